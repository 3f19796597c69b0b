"""The priors of a gene's parameters. `hyperparameters.py` describes the numbers that they take."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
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
    bonus: tuple[float, ...] = ()
    """For each component, the spike first: the splits' priors count this share of the genes as if seen in it."""

    @property
    def learns_weights(self) -> bool:
        """Whether all slabs have given sds, so that only their weights are learned."""
        return all(slab.sd is not None for slab in self.slabs)

    @property
    def weight_names(self) -> tuple[str, ...]:
        return tuple(f"weight_{number}" for number in range(1, len(self.slabs) + 1))

    def beta_prior(self, split: Split, genes: int) -> tuple[float, float]:
        chosen, others = split.prior
        if self.bonus:
            chosen += genes * sum(self.bonus[component] for component in split.chosen)
            others += genes * sum(self.bonus[component] for component in split.others)
        return chosen, others

    def thinned(self, share: float) -> "GammaPrior":
        """This prior with its splits' priors counting for `share` times as many genes."""
        splits = [split._replace(prior=(share * split.prior[0], share * split.prior[1])) for split in self.splits]
        return replace(self, splits=tuple(splits))

    def splits_for(self, weights: list[float]) -> dict[str, float]:
        """The splits' values that give the slabs these probabilities."""
        probabilities = [1 - sum(weights), *weights]
        values = {}
        for split in self.splits:
            chosen = sum(probabilities[component] for component in split.chosen)
            others = sum(probabilities[component] for component in split.others)
            values[split.name] = chosen / (chosen + others)
        return values

    def summary(self, values: Mapping[str, float]) -> dict[str, float]:
        """Each slab's weight, their total, and the sd of a γ from the slabs."""
        weights = self.probabilities(values)[1:]
        variance = sum(weight * sd**2 for weight, sd in zip(weights, self.sds(values), strict=True)) / sum(weights)
        return dict(zip(self.weight_names, weights, strict=True), pi=sum(weights), sigma_gamma=math.sqrt(variance))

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

ADAPTIVE_SDS = (0.2, 0.7, 2.5)
"""For a typical gene. Real changes are mostly small, with a long tail, and a mixture on such a grid can take most
shapes with one mode (Stephens 2017)."""
WIDEST_SD = max(ADAPTIVE_SDS)
"""No slab widens beyond this. Where a group has no reads, the prior alone decides how large the change is taken to be,
and such genes look noisy."""


def _with_learned_weights(sds: tuple[float, ...], bonus: tuple[float, ...]) -> GammaPrior:
    """A Dirichlet(1 + bonus·genes) prior, broken from the widest slab down: `stick_k` is slab k's share of 0 to k."""
    splits = [Split(f"stick_{slab}", (slab,), tuple(range(slab)), (1, slab)) for slab in range(1, len(sds) + 1)]
    return GammaPrior(tuple(map(Slab, sds)), tuple(splits), noncentred_slabs=2, bonus=bonus)


ADAPTIVE_BONUS = (0.08, 0.05, 0.015, 0.0025)
"""Genes share their noise, so thousands of them say far less about the weights than independent ones would. Without
the spike's bonus, a hidden batch buys many calls. Without the slabs', their weights fall to nothing where the counts
show little, and every gene is then surely unchanged. The scoreboard holds these values."""

MODELS = {
    "adaptive": _with_learned_weights(ADAPTIVE_SDS, ADAPTIVE_BONUS),
    "adaptive-0.3": _with_learned_weights(ADAPTIVE_SDS, (0.015, 0, 0, 0)),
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
