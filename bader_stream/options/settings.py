"""All that decides a run's draws, with the defaults filled in."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from bader_stream.base.errors import InputError
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.model.hyperparameters import HYPER_NAMES, HYPERPARAMETERS
from bader_stream.model.priors import MODELS, GammaPrior
from bader_stream.options.declared import (
    DEFAULT_DRAWS,
    DEFAULT_THIN,
    DEFAULT_WARMUP,
    MOST_DEFAULT_DRAWS,
    TRENDED_WARMUP,
    ChainOptions,
)

KEPT_VARIABLES = {"fold-change": ("gamma",), "all": ("gamma", "mu_a", "alpha_a", "alpha_b"), "none": ()}


def _fixed_value(name: str, text: Any) -> float:
    try:
        value = float(text)
    except (TypeError, ValueError):
        value = math.nan
    low, high = HYPERPARAMETERS[name].fixable
    if not low < value < high:
        raise InputError(f"{flag('fix')} needs {name} to be a number between {low} and {high}, not {quoted(text)}.")
    return value


def parse_fix(fix: str | Mapping[str, float] | None, known: tuple[str, ...]) -> dict[str, float]:
    """Read `pi=0.2,tau=0.8`, or a mapping of the same names."""
    if isinstance(fix, str):
        pairs: list[Any] = [part.partition("=")[::2] for part in fix.split(",") if part.strip()]
    else:
        pairs = list((fix or {}).items())
    values: dict[str, float] = {}
    for given, text in pairs:
        name = str(given).strip()
        if name not in known:
            raise InputError(
                f"{flag('fix')} does not know {quoted(name)}.{did_you_mean(name, known)} "
                f"It takes {listed(known, len(known))}, as in pi=0.2,tau=0.8."
            )
        if name in values:
            raise InputError(f"{flag('fix')} gives {name} twice. Give it once.")
        values[name] = _fixed_value(name, text)
    return values


@dataclass(frozen=True)
class Settings:
    model: str
    sampler: str
    chains: int
    warmup: int
    draws: int
    """Kept draws per chain that the run is now heading for."""
    most_draws: int
    """`draws` grows up to this while the hyperparameters have not converged."""
    thin: int
    seed: int
    keep: str
    dispersion: str
    fix: dict[str, float] = field(default_factory=dict)
    dispersions: int = 2
    """For each gene: one in each of two groups, or one for a design."""
    coefficients: int = 0
    """Those of a joint test."""
    learns_wide_share: bool = False
    """For usage, where features that switch on or off are no rarity."""
    stores_wide_share: bool = False
    """Wherever it is learned or fixed, but in runs that were begun in format 2."""

    @classmethod
    def of(cls, options: ChainOptions) -> "Settings":
        if options.dispersion == "trended" and options.sampler == "paper":
            raise InputError(
                f"The paper's sampler has no {flag('dispersion', 'trended')}. Leave out {flag('sampler', 'paper')}."
            )
        warmup = TRENDED_WARMUP if options.dispersion == "trended" else DEFAULT_WARMUP[options.sampler]
        fix = parse_fix(options.fix, (*HYPER_NAMES[options.dispersion], *MODELS[options.model].defaults))
        return cls(
            model=options.model,
            sampler=options.sampler,
            chains=options.chains,
            warmup=warmup if options.warmup is None else options.warmup,
            draws=options.draws or DEFAULT_DRAWS,
            most_draws=options.draws or MOST_DEFAULT_DRAWS[options.sampler],
            thin=options.thin or DEFAULT_THIN[options.sampler],
            seed=options.seed,
            keep=options.keep,
            dispersion=options.dispersion,
            fix=fix,
            stores_wide_share="wide_share" in fix,
        )

    @property
    def gamma_prior(self) -> GammaPrior:
        return MODELS[self.model]

    @property
    def samples_trend(self) -> bool:
        return self.dispersion == "trended"

    @cached_property
    def hyper_names(self) -> tuple[str, ...]:
        """The hyperparameters whose draws are stored and checked, fixed ones included."""
        names = [name for name in HYPER_NAMES[self.dispersion] if name != "rho" or self.dispersions == 2]
        if self.stores_wide_share:
            names.append("wide_share")
        return tuple(names)

    @cached_property
    def free_names(self) -> tuple[str, ...]:
        """The hyperparameters that are sampled."""
        names = [*self.hyper_names, "wide_share"] if self.learns_wide_share else self.hyper_names
        return tuple(name for name in dict.fromkeys(names) if name not in self.fix)

    @property
    def constants(self) -> dict[str, float]:
        """The values of hyperparameters, unless they are sampled."""
        return {**self.gamma_prior.defaults, **self.fix}

    @property
    def variables(self) -> tuple[str, ...]:
        """The per-gene variables whose draws are stored."""
        return KEPT_VARIABLES[self.keep] + self.coefficient_variables

    @property
    def coefficient_variables(self) -> tuple[str, ...]:
        if self.keep == "none":
            return ()
        return tuple(f"coefficient_{number + 1}" for number in range(self.coefficients))

    @property
    def iterations(self) -> int:
        return self.iterations_for(self.draws)

    def iterations_for(self, draws: int) -> int:
        return self.warmup + draws * self.thin

    def draws_after(self, iterations: int) -> int:
        return max(0, iterations - self.warmup) // self.thin

    def draw_kept_in(self, iteration: int) -> int | None:
        """The number of the draw that this iteration, counted from 0, gives; None if it gives none."""
        draws = self.draws_after(iteration + 1)
        return draws - 1 if draws > self.draws_after(iteration) else None
