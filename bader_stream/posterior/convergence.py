"""Whether the chains have converged, and what else about the hyperparameters deserves a warning."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.model.priors import RANGES
from bader_stream.options.settings import Settings
from bader_stream.store.records import HyperSummary

HIGHEST_R_HAT = 1.05
LOWEST_ESS = 100
SLOW_GENES_ALLOWED = 0.01
"""The share of genes that may miss those two limits in a run that counts as converged."""

_ROUND_DRAWS = 50
_HIGH_PI = 0.8
_BOUND_MEANINGS = {
    ("sigma_gamma", 0): "the groups differ little or not at all, so the data say little about how many genes are DE",
    ("sigma_gamma", 1): "fold changes are larger than the model allows, or no gene informs it",
    ("psi0", 0): "the replicates vary no more than counting noise, as technical replicates do",
    ("psi0", 1): "the replicates vary more than the model allows",
    ("tau", 0): "the data cannot tell the genes' dispersions apart",
    ("tau", 1): "the genes' dispersions differ more than the model allows",
}

# A few large changes sit in the wide slab, and leave the narrow one empty.
_BESIDE_CALLS = {("sigma_gamma", 0): "beyond the genes that are called, the data cannot say how many change slightly"}


def is_converged(r_hat: Any, ess: Any) -> Any:
    """Works on numbers and on arrays. An unknown ESS fails; an unknown R-hat alone does not."""
    return np.logical_not(r_hat > HIGHEST_R_HAT) & (ess >= LOWEST_ESS)


def summarise_hyper(draws: dict[str, NDArray[np.float64]], settings: Settings) -> dict[str, HyperSummary]:
    from bader_stream.posterior.diagnostics import diagnose, ess_of_mean

    table = {}
    for name, values in draws.items():
        found = diagnose((values - values.mean())[:, :, None])
        fixed = name in settings.fix
        sd = 0.0 if fixed or values.size == 1 else values.std(ddof=1)
        low, high = np.quantile(values, [0.025, 0.975])
        numbers = {"mean": values.mean(), "sd": sd, "ci_low": low, "ci_high": high}
        numbers |= {"mcse": sd / math.sqrt(ess_of_mean(values)), "ess": found.ess[0], "r_hat": found.r_hat[0]}
        known: dict[str, Any] = {key: float(value) if math.isfinite(value) else None for key, value in numbers.items()}
        converged = fixed or bool(is_converged(found.r_hat[0], found.ess[0]))
        table[name] = HyperSummary(**known, fixed=fixed, converged=converged)
    return table


def draws_needed(table: dict[str, HyperSummary], draws: int) -> int:
    """A length at which a run that has not converged should do so: from a quarter more, to twice as much."""
    lowest = min(row.ess or 1.0 for row in table.values() if not row.converged)
    return _ROUND_DRAWS * math.ceil(draws * min(max(1.25 * LOWEST_ESS / lowest, 1.25), 2) / _ROUND_DRAWS)


def hyper_warnings(table: dict[str, HyperSummary], any_calls: bool) -> list[str]:
    """Plain words for a posterior that leans on a bound of its prior, or that finds nearly every gene DE."""
    warnings = []
    for (name, side), meaning in (_BOUND_MEANINGS | (_BESIDE_CALLS if any_calls else {})).items():
        row, bound = table[name], RANGES[name][side]
        near, far = (row.ci_high, row.ci_low) if side else (row.ci_low, row.ci_high)
        if name != "psi0":
            near, far, bound = math.log(near), math.log(far), math.log(bound)
        if not row.fixed and abs(near - bound) < 0.05 * abs(far - near):
            limit = f"{'upper' if side else 'lower'} bound of {RANGES[name][side]:g}"
            warnings.append(f"{name} leans on its {limit}: {meaning}.")
    if not table["pi"].fixed and table["pi"].mean > _HIGH_PI:
        warnings.append(
            f"About {table['pi'].mean:.0%} of genes seem to differ (pi), so prob_de is high for nearly all of them. "
            "Choose genes by call and the size of the change. If the groups should be alike, suspect a batch effect."
        )
    return warnings
