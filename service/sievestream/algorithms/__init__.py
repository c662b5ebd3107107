"""The paper's baselines and its Section 6 algorithms, for one process. The service uses none."""

import sys

from sievestream.algorithms import preemption, robust, sets, sieve
from sievestream.sieves import sieves

# A pickle of 0.3.0 names a module for each algorithm, and one for the thresholds.
_FORMER = dict.fromkeys(["streak", "sample_one", "salsa", "p_pass"], sieve)
_FORMER |= {"robust_stream": robust, "star_t": robust, "two_stage": preemption, "greedy": sets}
sys.modules.update({f"{__name__}.{name}": module for name, module in _FORMER.items()})
sys.modules["sievestream.sieves.thresholds"] = sieves
