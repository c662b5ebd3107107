"""The paper's baselines and its Section 6 algorithms, for one process. The service uses none."""
