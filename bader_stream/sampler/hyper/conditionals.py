"""Draws from each hyperparameter's full conditional (section 2.2 of the paper), cut to its range."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bader_stream.model.hyperparameters import HYPERPARAMETERS, LOGIT

OVERRELAXATION = -0.9
"""A step's correlation with the value before it. Nearer −1, a step would hardly change its distance from the mode."""


class Conditional(NamedTuple):
    """A log-concave density on [low, high], with the mode and sd that it would have if uncut."""

    log_density: Callable[[float], float]
    low: float
    high: float
    mode: float
    sd: float

    @property
    def nearly_normal(self) -> bool:
        return self.sd < 0.25 and self.low < self.mode - 4 * self.sd and self.mode + 4 * self.sd < self.high


def overrelaxation_for(slowness: float) -> float:
    """The slower a coordinate, the more noise the genes give it, and the less its step need add."""
    return -1 + (1 + OVERRELAXATION) * 2 / min(max(slowness, 2), 10)


def update(current: float, target: Conditional, rng: np.random.Generator, overrelaxation: float) -> float:
    """One step that leaves `target` invariant. Its correlation with `current` is `overrelaxation`, from 0 to −1."""
    if overrelaxation and target.nearly_normal:
        return _overrelaxed_step(current, target, rng, overrelaxation)
    return _slice_step(current, target, rng)


def _overrelaxed_step(current: float, target: Conditional, rng: np.random.Generator, overrelaxation: float) -> float:
    """Jump to the far side of the mode (Adler 1981), with a Metropolis correction for non-normality.

    The genes hold each conditional near the current value, so a Gibbs draw creeps; this moves twice as far.
    """
    z = (current - target.mode) / target.sd
    new_z = overrelaxation * z + math.sqrt(1 - overrelaxation**2) * rng.standard_normal()
    new = target.mode + target.sd * new_z
    if not target.low < new < target.high:
        return current
    log_ratio = target.log_density(new) - target.log_density(current) + (new_z**2 - z**2) / 2
    return new if log_ratio > -rng.standard_exponential() else current


def _slice_step(current: float, target: Conditional, rng: np.random.Generator) -> float:
    """Slice sampling (Neal 2003), shrinking from the whole range. It works however far out a bound lies."""
    level = target.log_density(current) - rng.standard_exponential()
    low, high = min(target.low, current), max(target.high, current)
    while True:
        new = low + (high - low) * rng.random()
        if target.log_density(new) >= level:
            return new
        if new < current:
            low = new
        else:
            high = new


def share(name: str, a: float, b: float) -> Conditional:
    """A share of genes ~ Beta(a, b), in its coordinate."""
    row = HYPERPARAMETERS[name]
    link = row.link
    a_power, b_power = a - 1 + link.share_power, b - 1 + link.share_power

    def log_density(x: float) -> float:
        value = link.value(x)
        return a_power * math.log(value) + b_power * math.log1p(-value)

    mode = a_power / (a_power + b_power)
    sd = math.sqrt(1 / a + 1 / b) if link is LOGIT else 0.5 / math.sqrt(a_power + b_power)
    return Conditional(log_density, *row.coordinate_bounds, link.coordinate(mode), sd)


def log_scale(name: str, count: float, squares: float) -> Conditional:
    """σ² ~ InvGamma(count/2, squares/2), on the scale of log σ."""
    informed = count > 0 and squares > 0
    return Conditional(
        lambda x: -count * x - squares * math.exp(-2 * x) / 2,
        *HYPERPARAMETERS[name].coordinate_bounds,
        mode=math.log(squares / count) / 2 if informed else 0.0,
        sd=math.sqrt(0.5 / count) if informed else math.inf,
    )


def location(name: str, mean: float, sd: float) -> Conditional:
    """N(mean, sd²), as for ψ0 given the α."""
    return Conditional(lambda x: -(((x - mean) / sd) ** 2) / 2, *HYPERPARAMETERS[name].coordinate_bounds, mean, sd)
