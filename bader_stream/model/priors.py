"""The four hyperparameters, their ranges, and the two slabs."""

from typing import NamedTuple


class Hyper(NamedTuple):
    """What all genes share. Both scales are standard deviations on the natural-log scale."""

    pi: float
    sigma_gamma: float
    psi0: float
    tau: float


# The paper's priors, cut to ranges on which the posterior is always proper.
RANGES = {"pi": (0.0, 1.0), "sigma_gamma": (0.1, 10.0), "psi0": (-15.0, 5.0), "tau": (0.05, 10.0)}

WIDE_SD = 3.0
WIDE_SHARE = {"robust": 0.01, "paper": 0.0}
"""For each model, the share of DE genes whose γ is N(0, WIDE_SD²) and not N(0, σγ²)."""
