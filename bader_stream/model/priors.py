"""The priors of a gene's parameters. `hyperparameters.py` describes the numbers that they take."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

SPIKE = 0
"""The components of γ's prior are numbered: the spike at zero, then the slabs from 1."""


class Slab(NamedTuple):
    """A normal component of γ's prior, with mean zero."""

    sd: float | None
    """None if it is the hyperparameter `sigma_gamma`."""


class Split(NamedTuple):
    """The hyperparameter `name` is the probability that a gene is in `chosen`, given that it is there or in `others`.

    Its prior is Beta(*prior), so its full conditional is a Beta too. Together, splits break a stick into the
    components' probabilities.
    """

    name: str
    chosen: tuple[int, ...]
    others: tuple[int, ...]
    prior: tuple[float, float]


@dataclass(frozen=True)
class GammaPrior:
    """A spike and slab prior (Mitchell and Beauchamp 1988), with any number of slabs."""

    slabs: tuple[Slab, ...]
    splits: tuple[Split, ...]
    noncentred_slabs: int
    """How many slabs, from the first, exchange genes with the spike in a non-centred update. It only affects mixing."""
    defaults: Mapping[str, float] = field(default_factory=dict)
    """Splits that stay at these values, unless a run learns or fixes them."""

    def probabilities(self, values: Mapping[str, float]) -> list[float]:
        """Of each component, the spike first."""
        probabilities = [1.0] * (1 + len(self.slabs))
        for split in self.splits:
            for component in split.chosen:
                probabilities[component] *= values[split.name]
            for component in split.others:
                probabilities[component] *= 1 - values[split.name]
        return probabilities

    def sds(self, values: Mapping[str, float]) -> list[float]:
        return [values["sigma_gamma"] if slab.sd is None else slab.sd for slab in self.slabs]


WIDE_SD = 3.0
"""Of the robust model's second slab. Two sds are a 400-fold change, as in a gene that is switched off."""

MODELS = {
    "paper": GammaPrior(slabs=(Slab(None),), splits=(Split("pi", (1,), (SPIKE,), (1, 1)),), noncentred_slabs=1),
    "robust": GammaPrior(
        slabs=(Slab(None), Slab(WIDE_SD)),
        splits=(Split("pi", (1, 2), (SPIKE,), (1, 1)), Split("wide_share", (2,), (1,), (1, 4))),
        noncentred_slabs=1,
        defaults={"wide_share": 0.01},
    ),
}
MOST_SLABS = max(len(model.slabs) for model in MODELS.values())

PAIRED_RHO = 0.8
"""Pairs show only the sum of the two groups' variances, so ρ is held at what unpaired experiments tend to give."""

BLOCK_SD = 2.0
"""Of each level's effect. Two levels may well differ 50-fold."""


class Hyper(NamedTuple):
    """The paper's hyperparameters and those of the trend, to simulate from. Scales are sds of natural logs.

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

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> "Hyper":
        return cls(**{name: values[name] for name in cls._fields if name in values})


def trend_position(mean_count: Any) -> Any:
    """From −1 to 1, and 0 at a normalised mean count of 100. It levels off, so the trend has no wild ends."""
    root = (mean_count / 100) ** 0.5
    return (root - 1) / (root + 1)


def alpha_mean(hyper: Hyper, mean_count: Any) -> Any:
    x = trend_position(mean_count)
    return hyper.psi0 + x * (hyper.trend_1 + x * (hyper.trend_2 + x * hyper.trend_3))
