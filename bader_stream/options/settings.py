"""All that decides a run's draws, with the defaults filled in."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bader_stream.base.errors import InputError
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.model.priors import HYPER_NAMES
from bader_stream.options.declared import (
    DEFAULT_DRAWS,
    DEFAULT_THIN,
    DEFAULT_WARMUP,
    MOST_DEFAULT_DRAWS,
    TRENDED_WARMUP,
    ChainOptions,
)

KEPT_VARIABLES = {"fold-change": ("gamma",), "all": ("gamma", "mu_a", "alpha_a", "alpha_b"), "none": ()}


def parse_fix(fix: str | Mapping[str, float] | None, dispersion: str = "independent") -> dict[str, float]:
    """Read `pi=0.2,tau=0.8`, or a mapping of the same names."""
    if isinstance(fix, str):
        pairs: list[Any] = [part.partition("=")[::2] for part in fix.split(",") if part.strip()]
    else:
        pairs = list((fix or {}).items())
    values: dict[str, float] = {}
    for name, text in pairs:
        name = str(name).strip()
        if name not in (known := HYPER_NAMES[dispersion]):
            raise InputError(
                f"{flag('fix')} does not know {quoted(name)}.{did_you_mean(name, known)} "
                f"It takes {listed(known)}, as in pi=0.2,tau=0.8."
            )
        if name in values:
            raise InputError(f"{flag('fix')} gives {name} twice. Give it once.")
        try:
            value = float(text)
        except (TypeError, ValueError):
            value = math.nan
        # A fixed value needs no prior, so it may lie outside the prior's range.
        limits = {
            "pi": (0, 1),
            "psi0": (-30, 10),
            "rho": (-0.999, 0.999),
            "sigma_gamma": (1e-4, 100),
            "tau": (1e-4, 100),
        }
        low, high = limits.get(name, (-30, 30))
        if not low < value < high:
            raise InputError(f"{flag('fix')} needs {name} to be a number between {low} and {high}, not {quoted(text)}.")
        values[name] = value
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

    @classmethod
    def of(cls, options: ChainOptions) -> "Settings":
        if options.dispersion == "trended" and options.sampler == "paper":
            raise InputError(
                f"The paper's sampler has no {flag('dispersion', 'trended')}. Leave out {flag('sampler', 'paper')}."
            )
        warmup = TRENDED_WARMUP if options.dispersion == "trended" else DEFAULT_WARMUP[options.sampler]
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
            fix=parse_fix(options.fix, options.dispersion),
        )

    @property
    def hyper_names(self) -> tuple[str, ...]:
        return tuple(name for name in HYPER_NAMES[self.dispersion] if name != "rho" or self.dispersions == 2)

    @property
    def variables(self) -> tuple[str, ...]:
        """The per-gene variables whose draws are stored."""
        return KEPT_VARIABLES[self.keep] + self.coefficient_variables

    @property
    def coefficient_variables(self) -> tuple[str, ...]:
        return tuple(f"coefficient_{number + 1}" for number in range(self.coefficients * (self.keep != "none")))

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
