"""The paper's baselines and its Section 6 algorithms, for one process. The service uses none."""

import sys

from sievestream.algorithms import salsa

# A pickle of 0.3.0 names a module for each algorithm.
sys.modules[f"{__name__}.p_pass"] = salsa
