"""The table of hyperparameters. Sampling, storage, `--fix`, warnings and plots all read it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from bader_stream.model.priors import MODELS


class Link(NamedTuple):
    """From a value to the coordinate in which the chain moves, and back."""

    coordinate: Callable[[float], float]
    value: Callable[[float], float]
    share_power: float = 0.0
    """For a share p: the value's derivative by the coordinate is a multiple of p·(1 − p) to this power."""


IDENTITY = Link(float, float)
LOG = Link(math.log, math.exp)
LOGIT = Link(lambda share: math.log(share / (1 - share)), lambda logit: 1 / (1 + math.exp(-logit)), 1.0)
ANGLE = Link(lambda share: math.asin(math.sqrt(share)), lambda angle: math.sin(angle) ** 2, 0.5)
"""For a share that may well be zero. Its logit would then have a long tail, which equal steps explore slowly."""
ARTANH = Link(math.atanh, math.tanh)

TREND_SD = 3.0
"""Of each coefficient of the trend. It lets the variance differ 400-fold between weak and strong genes."""
TREND = ("trend_1", "trend_2", "trend_3")


@dataclass(frozen=True)
class Hyperparameter:
    name: str
    meaning: str
    """For the report."""
    link: Link
    bounds: tuple[float, float]
    """The paper's priors are cut to these, on which the posterior is always proper."""
    fixable: tuple[float, float]
    """A fixed value needs no prior, so it may lie outside `bounds`."""
    starts: tuple[float, float]
    """Even chains start near the first and odd ones near the second, on either side of what most experiments give."""
    log_prior: Callable[[float], float] = lambda value: 0.0
    """The prior density of the coordinate, at a value. A share of genes has its prior in `priors.Split`."""
    is_fold_change: bool = False
    """If so, the report shows it in log2."""
    at_bounds: tuple[str, str] | None = None
    """What it means if the posterior leans on either bound."""
    at_lower_bound_with_calls: str | None = None

    @cached_property
    def coordinate_bounds(self) -> tuple[float, float]:
        low, high = self.bounds
        return self.link.coordinate(low), self.link.coordinate(high)


def _share(name: str, meaning: str, starts: tuple[float, float], link: Link = LOGIT) -> Hyperparameter:
    # The bounds only keep the logs finite.
    return Hyperparameter(name, meaning, link, bounds=(1e-13, 1 - 1e-13), fixable=(0, 1), starts=starts)


def _trend_coefficient(name: str, meaning: str) -> Hyperparameter:
    return Hyperparameter(
        name,
        meaning,
        IDENTITY,
        bounds=(-math.inf, math.inf),
        fixable=(-30, 30),
        starts=(0, 0),
        log_prior=lambda value: -0.5 * (value / TREND_SD) ** 2,
    )


def _adaptive_rows() -> Iterator[Hyperparameter]:
    """The sticks are sampled, and the weights that follow from them are stored."""
    prior = MODELS["adaptive"]
    for index, (split, weight, slab) in enumerate(zip(prior.splits, prior.weight_names, prior.slabs, strict=True)):
        assert slab.sd
        rarity = 4.0**-index
        yield _share(split.name, "", starts=(0.05 * rarity, 0.6 * rarity), link=ANGLE)
        yield _share(weight, f"share with changes of about {slab.sd / math.log(2):.1f}, log2", starts=(0, 0))


_TABLE = (
    _share("pi", "share of genes that change", starts=(0.05, 0.75)),
    Hyperparameter(
        "sigma_gamma",
        "typical size of a change, log2",
        LOG,
        bounds=(0.1, 10.0),
        fixable=(1e-4, 100),
        starts=(0.24, 1.5),
        is_fold_change=True,
        at_bounds=(
            "the groups differ little or not at all, so the data say little about how many genes are DE",
            "fold changes are larger than the model allows, or no gene informs it",
        ),
        # A few large changes sit in the wide slab, and leave the narrow one empty.
        at_lower_bound_with_calls="beyond the genes that are called, the data cannot say how many change slightly",
    ),
    Hyperparameter(
        "psi0",
        "mean dispersion, natural log",
        IDENTITY,
        bounds=(-15.0, 5.0),
        fixable=(-30, 10),
        starts=(-5.5, -1.5),
        at_bounds=(
            "the replicates vary no more than counting noise, as technical replicates do",
            "the replicates vary more than the model allows",
        ),
    ),
    Hyperparameter(
        "tau",
        "its sd over genes",
        LOG,
        bounds=(0.05, 10.0),
        fixable=(1e-4, 100),
        starts=(0.5, 2.0),
        at_bounds=(
            "the data cannot tell the genes' dispersions apart",
            "the genes' dispersions differ more than the model allows",
        ),
    ),
    Hyperparameter(
        "rho",
        "its correlation between the groups",
        ARTANH,
        # The upper bound leaves room for an outlier in one group alone.
        bounds=(0.0, 0.95),
        fixable=(-0.999, 0.999),
        starts=(0.2, 0.8),
        log_prior=lambda rho: math.log(1 - rho**2),
    ),
    _trend_coefficient("trend_1", "its trend with expression, linear term"),
    _trend_coefficient("trend_2", "quadratic term"),
    _trend_coefficient("trend_3", "cubic term"),
    _share("wide_share", "share of changes that are very large", starts=(0.01, 0.2)),
    *_adaptive_rows(),
)
HYPERPARAMETERS = {row.name: row for row in _TABLE}

HYPER_NAMES = {
    "independent": ("pi", "sigma_gamma", "psi0", "tau"),
    "trended": ("pi", "sigma_gamma", "psi0", "tau", "rho", *TREND),
}
"""Those that every run has, for each kind of dispersion."""
