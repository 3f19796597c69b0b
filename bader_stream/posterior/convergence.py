"""Whether the chains have converged, and what else about the hyperparameters deserves a warning."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.model.hyperparameters import HYPERPARAMETERS, Hyperparameter
from bader_stream.options.settings import Settings
from bader_stream.store.records import HyperSummary

HIGHEST_R_HAT = 1.05
LOWEST_ESS = 100
"""With so many effective draws, a mean's Monte Carlo error is a tenth of the posterior's sd."""
SLOW_GENES_ALLOWED = 0.01
"""The share of genes that may miss those two limits in a run that counts as converged."""

_ROUND_DRAWS = 50
_MOST_PI_ERROR = 0.0013
"""A Monte Carlo error in π moves every gene's `prob_de` alike. Genes' own errors set two seeds about 0.003 apart on
average, and with this much more, most pairs of seeds stay within 0.005."""
_MOST_DRAWS_FOR_PI = 1000
"""A judgement. On 3,000 genes of real experiments, a limit of 2,000 more than doubled the time of a run."""
_HIGH_PI = 0.8
"""Above this, a gene with no evidence at all has a `prob_de` that looks like a finding."""
_NEAR_BOUND = 0.05
"""A posterior leans on a bound if its 95% interval ends within this share of its width from it."""


def is_converged(r_hat: Any, ess: Any) -> Any:
    """Works on numbers and on arrays. An unknown ESS fails; an unknown R-hat alone does not."""
    return np.logical_not(r_hat > HIGHEST_R_HAT) & (ess >= LOWEST_ESS)


def _summarise(values: NDArray[np.float64], fixed: bool) -> HyperSummary:
    from bader_stream.posterior.diagnostics import diagnose, ess_of_mean

    found = diagnose((values - values.mean())[:, :, None])
    sd = 0.0 if fixed or values.size == 1 else values.std(ddof=1)
    low, high = np.quantile(values, [0.025, 0.975])
    numbers = {
        "mean": values.mean(),
        "sd": sd,
        "ci_low": low,
        "ci_high": high,
        "mcse": sd / math.sqrt(ess_of_mean(values)),
        "ess": found.ess[0],
        "r_hat": found.r_hat[0],
    }
    known: dict[str, Any] = {key: float(value) if math.isfinite(value) else None for key, value in numbers.items()}
    return HyperSummary(**known, fixed=fixed, converged=fixed or bool(is_converged(found.r_hat[0], found.ess[0])))


def summarise_hyper(draws: dict[str, NDArray[np.float64]], settings: Settings) -> dict[str, HyperSummary]:
    return {name: _summarise(values, name in settings.model.fixed_values) for name, values in draws.items()}


def draws_needed(table: dict[str, HyperSummary], draws: int) -> int:
    """A length at which a run that has not converged should do so: from a quarter more, to twice as much."""
    lowest = min(row.ess or 1.0 for row in table.values() if not row.converged)
    return _ROUND_DRAWS * math.ceil(draws * min(max(1.25 * LOWEST_ESS / lowest, 1.25), 2) / _ROUND_DRAWS)


def draws_for_steady_probabilities(table: dict[str, HyperSummary], settings: Settings) -> int:
    """For a run that has converged: a length at which π is precise enough, or the present one if it is."""
    error = table["pi"].mcse or 0.0
    if not settings.model.adaptive or error <= _MOST_PI_ERROR:
        return settings.draws
    growth = max((error / _MOST_PI_ERROR) ** 2, 1.25)
    needed = _ROUND_DRAWS * math.ceil(settings.draws * growth / _ROUND_DRAWS)
    return max(settings.draws, min(needed, _MOST_DRAWS_FOR_PI))


def _bound_warnings(hyperparameter: Hyperparameter, row: HyperSummary, any_calls: bool) -> list[str]:
    if row.fixed or hyperparameter.at_bounds is None:
        return []
    meanings = list(hyperparameter.at_bounds)
    if any_calls and hyperparameter.at_lower_bound_with_calls:
        meanings[0] = hyperparameter.at_lower_bound_with_calls
    ends = [hyperparameter.link.coordinate(end) for end in (row.ci_low, row.ci_high)]
    warnings = []
    for index, side in enumerate(("lower", "upper")):
        if abs(ends[index] - hyperparameter.coordinate_bounds[index]) < _NEAR_BOUND * (ends[1] - ends[0]):
            bound = hyperparameter.bounds[index]
            warnings.append(f"{hyperparameter.name} leans on its {side} bound of {bound:g}: {meanings[index]}.")
    return warnings


def hyper_warnings(table: dict[str, HyperSummary], any_calls: bool) -> list[str]:
    """Plain words for a posterior that leans on a bound of its prior, or that finds nearly every gene DE."""
    warnings = []
    for name, row in table.items():
        warnings += _bound_warnings(HYPERPARAMETERS[name], row, any_calls)
    if not table["pi"].fixed and table["pi"].mean > _HIGH_PI:
        warnings.append(
            f"About {table['pi'].mean:.0%} of genes seem to differ (pi), so prob_de is high for nearly all of them. "
            "Choose genes by call and the size of the change."
        )
    return warnings
