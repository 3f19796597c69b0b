"""A finished run in plain words."""

import shlex
from pathlib import Path
from typing import Any

from bader_stream.errors import counted, listed, quoted
from bader_stream.posterior.convergence import HIGHEST_R_HAT, LOWEST_ESS, SLOW_GENES_ALLOWED, hyper_warnings
from bader_stream.posterior.table import CALL_S_VALUE


def converged(attrs: dict[str, Any]) -> bool:
    genes_agree = attrs["calls"]["not_converged"] <= SLOW_GENES_ALLOWED * attrs["genes_fitted"]
    return genes_agree and all(row["converged"] for row in attrs["hyperparameters"].values())


def comparison(attrs: dict[str, Any]) -> str:
    read = attrs["input"]
    sizes = [counted(n, "library", "libraries") for n in (len(read["libraries"]) - read["n_a"], read["n_a"])]
    treatment, reference = quoted(read["treatment"]), quoted(read["reference"])
    within = f", adjusting for {listed(read['blocks'])}" if read["blocks"] else ""
    return (
        f"{treatment} ({sizes[0]}) is compared with {reference} ({sizes[1]}){within}; up means higher in {treatment}."
    )


def _diagnostics(attrs: dict[str, Any]) -> str:
    free = [row for row in attrs["hyperparameters"].values() if not row["fixed"]]
    parts = []
    if any(row["ess"] is None for row in free):
        parts.append("too few draws to judge")
    elif free:
        r_hat, ess = max(row["r_hat"] or float("inf") for row in free), min(row["ess"] for row in free)
        parts.append(f"hyperparameters: highest R-hat {r_hat:.3f}, lowest effective sample size {ess:.0f}")
    if slow := attrs["calls"]["not_converged"]:
        parts.append(f"{counted(slow, 'gene')} flagged as slow in the status column")
    return f" ({'; '.join(parts)})" if parts else ""


def verdict(attrs: dict[str, Any]) -> str:
    return f"The chains {'converged' if converged(attrs) else 'have NOT converged'}{_diagnostics(attrs)}."


def summary_lines(attrs: dict[str, Any]) -> list[str]:
    if not attrs["tabulated"]:
        progress = f"{attrs['committed_draws']:,} of {attrs['settings']['draws']:,} draws in each chain are committed"
        return [comparison(attrs), f"The run has not finished: {progress}."]
    calls, left_out = attrs["calls"], attrs["genes_read"] - attrs["genes_fitted"]
    return [
        comparison(attrs),
        f"{counted(attrs['genes_fitted'], 'gene')} fitted; {left_out:,} left out, "
        f"with fewer than {counted(attrs['input']['min_total'], 'read')}.",
        f"{calls['up']:,} up and {calls['down']:,} down at s-value {CALL_S_VALUE}.",
        verdict(attrs),
        *(f"Suggestion: {line}" for line in attrs["suggestions"]),
    ]


def warning_lines(attrs: dict[str, Any], folder: Path) -> list[str]:
    settings, warnings = attrs["settings"], hyper_warnings(attrs["hyperparameters"])
    if not converged(attrs):
        warnings.append(
            f"The chains have not converged, so the numbers may be off: R-hat should be at most {HIGHEST_R_HAT} and "
            f"the effective sample size at least {LOWEST_ESS}. Extend the run: "
            f"bader-stream resume {shlex.quote(str(folder))} --draws {max(4 * settings['draws'], 500)}. "
            f"If that does not help, run again with --warmup {max(4 * settings['warmup'], 1000)}."
        )
    if settings["keep"] == "none":
        warnings.append("With --keep none, ci_low and ci_high are approximate: they take γ, where not zero, as normal.")
    return warnings
