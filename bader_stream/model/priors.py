"""The hyperparameters, their ranges, and the priors' constants."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple


class Hyper(NamedTuple):
    """What all genes share. Scales are standard deviations on the natural-log scale.

    Those after `tau` are zero unless dispersion is trended. α then has the mean ψ0 + Σ trend_k·xᵏ, where x is the
    gene's `trend_position`, and α_A and α_B have the correlation `rho`.
    """

    pi: float
    sigma_gamma: float
    psi0: float
    tau: float
    rho: float = 0.0
    trend_1: float = 0.0
    trend_2: float = 0.0
    trend_3: float = 0.0


HYPER_NAMES = {"independent": Hyper._fields[:4], "trended": Hyper._fields}

# The paper's priors, cut to ranges on which the posterior is always proper.
RANGES = {"pi": (0.0, 1.0), "sigma_gamma": (0.1, 10.0), "psi0": (-15.0, 5.0), "tau": (0.05, 10.0)}
HIGHEST_RHO = 0.95
PAIRED_RHO = 0.8
"""Pairs show only the sum of the two groups' variances, so ρ is held at what unpaired experiments tend to give."""
TREND_SD = 3.0

WIDE_SD = 3.0
WIDE_SHARE = {"robust": 0.01, "paper": 0.0}
"""For each model, the share of DE genes whose γ is N(0, WIDE_SD²) and not N(0, σγ²)."""

WIDE_SHARE_PRIOR = (1, 4)
"""Where that share is learned, its Beta prior."""

BLOCK_SD = 2.0
"""Of each level's effect. Two levels may well differ 50-fold."""


def trend_position(mean_count: Any) -> Any:
    """From −1 to 1, and 0 at a normalised mean count of 100. It levels off, so the trend has no wild ends."""
    root = (mean_count / 100) ** 0.5
    return (root - 1) / (root + 1)


def alpha_mean(hyper: Hyper, mean_count: Any) -> Any:
    x = trend_position(mean_count)
    return hyper.psi0 + x * (hyper.trend_1 + x * (hyper.trend_2 + x * hyper.trend_3))


def to_coordinates(hyper: Hyper) -> list[float]:
    """(logit π, log σγ, ψ0, log τ, artanh ρ, the trend), in which the chain moves."""
    pi, sigma_gamma, psi0, tau, rho, *trend = hyper
    return [math.log(pi / (1 - pi)), math.log(sigma_gamma), psi0, math.log(tau), math.atanh(rho), *trend]


def from_coordinates(x: Sequence[float]) -> Hyper:
    return Hyper(1 / (1 + math.exp(-x[0])), math.exp(x[1]), x[2], math.exp(x[3]), math.tanh(x[4]), *x[5:])


def log_prior(hyper: Hyper) -> float:
    """The prior density of the coordinates: π and ρ are uniform, the trend is normal, and the rest is flat."""
    trend = hyper.trend_1**2 + hyper.trend_2**2 + hyper.trend_3**2
    return math.log(hyper.pi * (1 - hyper.pi) * (1 - hyper.rho**2)) - trend / (2 * TREND_SD**2)


_LOWS, _HIGHS = zip(*list(RANGES.values())[1:], strict=True)
LOWEST = to_coordinates(Hyper._make((1e-13, *_LOWS, 0.0, *[-math.inf] * 3)))
HIGHEST = to_coordinates(Hyper._make((1 - 1e-13, *_HIGHS, HIGHEST_RHO, *[math.inf] * 3)))
