"""The one record of a run's model: its priors, and which hyperparameters it has, fixes and learns."""

from dataclasses import dataclass, field
from functools import cached_property

from bader_stream.model.hyperparameters import HYPER_NAMES
from bader_stream.model.priors import MODELS, GammaPrior


@dataclass(frozen=True)
class Model:
    """What a posterior is of, given the counts and their `Design`. It says nothing of chains or files."""

    name: str
    """A key of `priors.MODELS`."""
    dispersion: str
    """Whether α's prior is "independent" of expression, or "trended"."""
    fix: dict[str, float] = field(default_factory=dict)
    """The hyperparameters that are held at given values."""
    dispersions: int = 2
    """For each gene: one in each of two groups, or one for all libraries."""
    coefficients: int = 0
    """The number that a joint test asks about; 0 if γ is one number."""
    learns_wide_share: bool = False
    """Whether the robust model learns its wide slab's share: in usage, features that switch on or off are no rarity."""
    trend: dict[str, float] = field(default_factory=dict)
    """The coefficients of α's trend that an adaptive model has estimated beforehand."""

    @property
    def gamma_prior(self) -> GammaPrior:
        return MODELS[self.name]

    @property
    def adaptive(self) -> bool:
        """Whether it learns its slabs' weights. A gene then has one α, about a trend that is estimated beforehand."""
        return self.gamma_prior.learns_weights

    @property
    def has_group_variances(self) -> bool:
        """Whether each group of libraries has a variance factor, which is estimated beforehand."""
        return self.name == "adaptive"

    @property
    def samples_trend(self) -> bool:
        return self.dispersion == "trended" and not self.adaptive

    @cached_property
    def hyper_names(self) -> tuple[str, ...]:
        """The hyperparameters as users see them, fixed ones included."""
        if self.adaptive:
            return (*HYPER_NAMES["independent"], *self.gamma_prior.weight_names)
        names = [name for name in HYPER_NAMES[self.dispersion] if name != "rho" or self.dispersions == 2]
        if self.learns_wide_share or "wide_share" in self.fix:
            names.append("wide_share")
        return tuple(names)

    @cached_property
    def fixed_values(self) -> dict[str, float]:
        """The values of `fix`, and those that follow from them."""
        prior = self.gamma_prior
        if prior.weight_names[0] not in self.fix:
            return self.fix
        sticks = prior.splits_for([self.fix[name] for name in prior.weight_names])
        return sticks | prior.summary(sticks) | self.fix

    @cached_property
    def free_names(self) -> tuple[str, ...]:
        """The hyperparameters that are sampled."""
        names = self.hyper_names
        if self.adaptive:
            names = (*(split.name for split in self.gamma_prior.splits), "psi0", "tau")
        return tuple(name for name in names if name not in self.fixed_values)

    @property
    def constants(self) -> dict[str, float]:
        """The values of the hyperparameters that are not sampled."""
        return {**self.gamma_prior.defaults, **self.trend, **self.fixed_values}
