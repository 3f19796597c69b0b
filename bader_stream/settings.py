"""A run's options, checked. `Settings` decide the draws; `Resources` decide only how they are computed."""

import math
import numbers
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from bader_stream.errors import InputError, listed, quoted
from bader_stream.model.priors import HYPER_NAMES, WIDE_SHARE

MODELS, DISPERSIONS = tuple(WIDE_SHARE), tuple(HYPER_NAMES)
KEPT_VARIABLES = {"fold-change": ("gamma",), "all": ("gamma", "mu_a", "alpha_a", "alpha_b"), "none": ()}
DEFAULT_WARMUP = {"fast": 300, "paper": 2000}
DEFAULT_THIN = {"fast": 3, "paper": 20}
SAMPLERS = tuple(DEFAULT_WARMUP)
DEFAULT_CHAINS = 2
DEFAULT_DRAWS = 500
MOST_DEFAULT_DRAWS = 2000
DEFAULT_SEED = 1
DEFAULT_MIN_TOTAL = 6


def whole_number(option: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"--{option} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def one_of(option: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"--{option} must be one of {listed(choices)}, not {quoted(value)}.")
    return value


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
            raise InputError(f"--fix does not know {quoted(name)}. It takes {listed(known)}, as in pi=0.2,tau=0.8.")
        if name in values:
            raise InputError(f"--fix gives {name} twice. Give it once.")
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
            raise InputError(f"--fix needs {name} to be a number between {low} and {high}, not {quoted(text)}.")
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
    """`draws` doubles up to this while the hyperparameters have not converged."""
    thin: int
    seed: int
    keep: str
    dispersion: str
    fix: dict[str, float] = field(default_factory=dict)

    @classmethod
    def checked(
        cls,
        *,
        model: str = "robust",
        sampler: str = "fast",
        chains: int = DEFAULT_CHAINS,
        warmup: int | None = None,
        draws: int | None = None,
        thin: int | None = None,
        seed: int = DEFAULT_SEED,
        keep: str = "fold-change",
        dispersion: str = "independent",
        fix: str | Mapping[str, float] | None = None,
    ) -> "Settings":
        one_of("sampler", sampler, SAMPLERS)
        if one_of("dispersion", dispersion, DISPERSIONS) == "trended" and sampler == "paper":
            raise InputError("The paper's sampler has no --dispersion trended. Leave out --sampler paper.")
        return cls(
            model=one_of("model", model, MODELS),
            sampler=sampler,
            chains=whole_number("chains", chains, 1),
            warmup=whole_number("warmup", DEFAULT_WARMUP[sampler] if warmup is None else warmup, 0),
            draws=whole_number("draws", DEFAULT_DRAWS if draws is None else draws, 1),
            most_draws=MOST_DEFAULT_DRAWS if draws is None else int(draws),
            thin=whole_number("thin", DEFAULT_THIN[sampler] if thin is None else thin, 1),
            seed=whole_number("seed", seed, 0),
            keep=one_of("keep", keep, KEPT_VARIABLES),
            dispersion=dispersion,
            fix=parse_fix(fix, dispersion),
        )

    @property
    def hyper_names(self) -> tuple[str, ...]:
        return HYPER_NAMES[self.dispersion]

    @property
    def variables(self) -> tuple[str, ...]:
        """The per-gene variables whose draws are stored."""
        return KEPT_VARIABLES[self.keep]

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


@dataclass(frozen=True)
class Resources:
    """None means: choose from the machine and the size of the table."""

    threads: int | None = None
    chunk_genes: int | None = None
    memory: str | int | None = None
    workers: int | None = None
    scheduler: str | None = None
    client: Any = None
    checkpoint_every: float | None = None

    def __post_init__(self) -> None:
        for name in ("threads", "chunk_genes", "workers"):
            if getattr(self, name) is not None:
                whole_number(name.replace("_", "-"), getattr(self, name), 1)
        if self.checkpoint_every is not None and not self.checkpoint_every > 0:
            raise InputError(f"--checkpoint-every must be a positive number of seconds, not {self.checkpoint_every!r}.")
        if sum(way is not None for way in (self.workers, self.scheduler, self.client)) > 1:
            raise InputError("Choose one of --workers, which starts a cluster here, --scheduler, and a client.")
        _ = self.memory_bytes

    @property
    def joins_cluster(self) -> bool:
        return self.scheduler is not None or self.client is not None

    @property
    def memory_bytes(self) -> int | None:
        if self.memory is None:
            return None
        from dask.utils import parse_bytes

        try:
            size = parse_bytes(self.memory)
        except (ValueError, OverflowError):
            size = 0
        if size < 10**6:
            raise InputError(f"--memory needs a size with its unit, such as 2GB or 800MB, not {quoted(self.memory)}.")
        return size
