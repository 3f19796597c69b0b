"""All that decides a run's draws, with the defaults filled in."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from bader_stream.base.errors import InputError
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.model.hyperparameters import HYPER_NAMES, HYPERPARAMETERS
from bader_stream.model.priors import MODELS
from bader_stream.model.specification import Model
from bader_stream.options.declared import (
    DEFAULT_DRAWS,
    DEFAULT_THIN,
    DEFAULT_WARMUP,
    MOST_DEFAULT_DRAWS,
    TRENDED_WARMUP,
    ChainOptions,
)

ADAPTIVE = "adaptive"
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
                f"It takes {listed(known, len(known))}, as in {'pi=0.2,' if 'pi' in known else ''}tau=0.8."
            )
        if name in values:
            raise InputError(f"{flag('fix')} gives {name} twice. Give it once.")
        values[name] = _fixed_value(name, text)
    return values


def _model_name(options: ChainOptions) -> str:
    if options.model is None:
        return "robust" if options.defaults_to_robust else ADAPTIVE
    is_adaptive = MODELS[options.model].learns_weights
    if is_adaptive and options.sampler == "paper":
        raise InputError(f"The paper's sampler has no {flag('model', options.model)}. Leave out one of the two.")
    if is_adaptive and options.dispersion == "independent":
        raise InputError(
            f"With {flag('model', options.model)}, dispersion always follows expression. Leave out "
            f"{flag('dispersion', 'independent')}, or choose {flag('model', 'robust')}."
        )
    return options.model


def _adaptive_fix(given: str | Mapping[str, float] | None) -> dict[str, float]:
    names = MODELS[ADAPTIVE].weight_names
    fix = parse_fix(given, ("psi0", "tau", *names))
    weights = [fix[name] for name in names if name in fix]
    if weights and (len(weights) < len(names) or sum(weights) >= 1):
        raise InputError(f"{flag('fix')} needs all of {listed(names)} or none, and their sum below 1.")
    return fix


def _pilot_genes(options: ChainOptions) -> int | None:
    """As `Settings.pilot_genes`. The shell gives a number as text."""
    given = options.pilot_genes
    if given == "all" or (given is None and options.sampler == "paper"):
        return 0
    if given is None:
        return None
    if options.sampler == "paper":
        raise InputError(f"The paper's sampler has no pilot. Leave out {flag('pilot_genes')} or {flag('sampler')}.")
    if not str(given).isdecimal() or int(given) < 1:
        raise InputError(f"{flag('pilot_genes')} takes a whole number of genes, or 'all', not {quoted(given)}.")
    return int(given)


def _asked_model(options: ChainOptions) -> Model:
    """The model as far as the options give it. `api.specifying` completes it for a run's design."""
    if options.dispersion == "trended" and options.sampler == "paper":
        raise InputError(
            f"The paper's sampler has no {flag('dispersion', 'trended')}. Leave out {flag('sampler', 'paper')}."
        )
    name = _model_name(options)
    if MODELS[name].learns_weights:
        return Model(name, "trended", _adaptive_fix(options.fix))
    dispersion = options.dispersion or "independent"
    return Model(name, dispersion, parse_fix(options.fix, (*HYPER_NAMES[dispersion], *MODELS[name].defaults)))


@dataclass(frozen=True)
class Settings:
    """A run's model, how its chains sample that, and which draws it stores."""

    model: Model

    sampler: str
    chains: int
    warmup: int
    draws: int
    """Kept draws per chain that the run is now heading for."""
    most_draws: int
    """`draws` grows up to this while the hyperparameters have not converged."""
    thin: int
    seed: int
    starts: dict[str, list[float]] = field(default_factory=dict)
    """Where low and high chains start, for the hyperparameters that do not start at `Hyperparameter.starts`."""
    pilot_genes: int | None = 0
    """The genes from which one pass learns the hyperparameters. 0 is the joint chain over all genes. None leaves the
    choice to the memory, and lasts only until that is known."""
    pilot_for_memory: bool = False
    """Whether it was the memory that chose one pass."""

    keep: str = "fold-change"
    stores_wide_share: bool = True
    """Whether the store has an array for that hyperparameter, should the model have it."""

    @classmethod
    def of(cls, options: ChainOptions) -> "Settings":
        model = _asked_model(options)
        warmup = TRENDED_WARMUP if model.samples_trend else DEFAULT_WARMUP[options.sampler]
        return cls(
            model=model,
            sampler=options.sampler,
            chains=options.chains,
            warmup=warmup if options.warmup is None else options.warmup,
            draws=options.draws or DEFAULT_DRAWS,
            most_draws=options.draws or MOST_DEFAULT_DRAWS[options.sampler],
            thin=options.thin or DEFAULT_THIN[options.sampler],
            seed=options.seed,
            pilot_genes=_pilot_genes(options),
            keep=options.keep,
        )

    def as_dict(self) -> dict[str, Any]:
        """The root's `settings`, in which the model's fields stand beside the others."""
        plain = asdict(self)
        model = plain.pop("model")
        return {"model": model.pop("name")} | plain | model

    @classmethod
    def from_dict(cls, plain: dict[str, Any]) -> "Settings":
        others = dict(plain)
        described = {member.name: others.pop(member.name) for member in fields(Model) if member.name != "name"}
        model = Model(others.pop("model"), **described)
        return cls(model, **others)

    @property
    def one_pass(self) -> bool:
        return bool(self.pilot_genes)

    @property
    def hyper_names(self) -> tuple[str, ...]:
        """The hyperparameters whose draws are stored and checked."""
        return tuple(name for name in self.model.hyper_names if name != "wide_share" or self.stores_wide_share)

    @property
    def chain_variables(self) -> tuple[str, ...]:
        """The per-gene variables whose draws the joint chain stores. A pilot stores none."""
        return () if self.one_pass else self.variables

    @property
    def variables(self) -> tuple[str, ...]:
        """The per-gene variables whose draws are stored."""
        return KEPT_VARIABLES[self.keep] + self.coefficient_variables

    @property
    def coefficient_variables(self) -> tuple[str, ...]:
        if self.keep == "none":
            return ()
        return tuple(f"coefficient_{number + 1}" for number in range(self.model.coefficients))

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
