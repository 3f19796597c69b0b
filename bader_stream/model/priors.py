"""The four hyperparameters, their ranges, and the two slabs."""

import math
from collections.abc import Sequence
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


def to_coordinates(hyper: Hyper) -> list[float]:
    """(logit π, log σγ, ψ0, log τ), in which the chain moves."""
    return [math.log(hyper.pi / (1 - hyper.pi)), math.log(hyper.sigma_gamma), hyper.psi0, math.log(hyper.tau)]


def from_coordinates(x: Sequence[float]) -> Hyper:
    return Hyper(1 / (1 + math.exp(-x[0])), math.exp(x[1]), x[2], math.exp(x[3]))


def log_prior(hyper: Hyper) -> float:
    """The prior density of the coordinates. It is flat in all but the first."""
    return math.log(hyper.pi * (1 - hyper.pi))


LOWEST = to_coordinates(Hyper(1e-13, *(low for low, _ in list(RANGES.values())[1:])))
HIGHEST = to_coordinates(Hyper(1 - 1e-13, *(high for _, high in list(RANGES.values())[1:])))
