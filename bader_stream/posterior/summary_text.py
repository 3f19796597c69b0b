"""A finished run in plain words."""

from bader_stream.base.remote.path import Location
from bader_stream.base.wording import counted, flag, listed, quoted, resume_call
from bader_stream.posterior.calling import CALL_LFSR, CALL_S_VALUE
from bader_stream.posterior.convergence import HIGHEST_R_HAT, LOWEST_ESS, SLOW_GENES_ALLOWED, hyper_warnings
from bader_stream.posterior.factors import factor_lines
from bader_stream.posterior.units import Units
from bader_stream.store.metadata import RunMetadata
from bader_stream.store.records import Findings, Root

CALL_RULE = f"s-value at most {CALL_S_VALUE}, and the gene's own lfsr at most {CALL_LFSR}"


def converged(run: Root, found: Findings) -> bool:
    genes_agree = found.calls.not_converged <= SLOW_GENES_ALLOWED * run.metadata.genes_fitted
    return genes_agree and all(row.converged for row in run.progress.hyperparameters.values())


def comparison(metadata: RunMetadata) -> str:
    within = f", adjusting for {listed(metadata.blocks, len(metadata.blocks))}" if metadata.blocks else ""
    if question := metadata.question:
        design = f"The design is {quoted(question.formula, len(question.formula))}{within}"
        return f"{question.words} {design}, over {len(metadata.libraries):,} libraries."
    in_a, in_b = (counted(size, "library", "libraries") for size in metadata.design.sizes)
    treatment, reference = quoted(metadata.treatment), quoted(metadata.reference)
    return f"{treatment} ({in_b}) is compared with {reference} ({in_a}){within}; up means higher in {treatment}."


def _diagnostics(run: Root, found: Findings) -> str:
    free = [row for row in run.progress.hyperparameters.values() if not row.fixed]
    parts = []
    if any(row.ess is None for row in free):
        parts.append("too few draws to judge")
    elif free:
        r_hat, ess = max(row.r_hat or float("inf") for row in free), min(row.ess or 0 for row in free)
        parts.append(f"hyperparameters: highest R-hat {r_hat:.3f}, lowest effective sample size {ess:.0f}")
    if slow := found.calls.not_converged:
        parts.append(f"{counted(slow, 'gene')} flagged as slow in the status column")
    return f" ({'; '.join(parts)})" if parts else ""


def verdict(run: Root, found: Findings) -> str:
    return f"The chains {'converged' if converged(run, found) else 'have NOT converged'}{_diagnostics(run, found)}."


def unfinished_lines(run: Root) -> list[str]:
    done = f"{run.progress.committed_draws:,} of {run.settings.draws:,} draws in each chain are committed"
    return [comparison(run.metadata), f"The run has not finished: {done}."]


def summary_lines(run: Root, found: Findings, folder: Location, units: Units) -> list[str]:
    metadata, calls = run.metadata, found.calls
    called = (
        f"{calls.changed:,} are called as changed"
        if metadata.design.joint
        else f"{calls.up:,} up and {calls.down:,} down are called"
    )
    return [
        comparison(metadata),
        *factor_lines(metadata),
        f"{counted(metadata.genes_fitted, 'feature' if metadata.usage else 'gene')} fitted; "
        f"{metadata.genes - metadata.genes_fitted:,} left out, with fewer than {counted(metadata.min_total, 'read')}"
        f"{' or alone in their gene' * metadata.usage}.",
        f"{called}: {CALL_RULE}.",
        *filter(None, [units.explanation]),
        *[
            f"Changes are in a feature's share of its gene. Usage is called in {own[1]:,} of {counted(own[0], 'gene')}."
            for own in [found.usage]
            if own
        ],
        verdict(run, found),
        *(f"Warning: {line}" for line in warning_lines(run, found, folder)),
        *(f"Suggestion: {advice}" for advice in found.suggestions),
    ]


def warning_lines(run: Root, found: Findings, folder: Location) -> list[str]:
    """Those about the input come first, since they may explain the others."""
    settings = run.settings
    warnings = [*run.metadata.warnings, *found.library_warnings]
    if found.could_be_chance:
        other_sampler = f" and {flag('sampler', 'fast')}" if settings.sampler == "paper" else ""
        warnings.append(
            f"The {found.calls.total:,} calls could be chance: the groups differ overall no more than replicates do, "
            "as when an unrecorded batch lines up with them. See which calls remain with "
            f"{flag('hidden_factors', 'auto')}{other_sampler}."
        )
    warnings += hyper_warnings(run.progress.hyperparameters, any_calls=found.calls.total > 0)
    if not converged(run, found):
        warnings.append(
            f"The chains have not converged, so the numbers may be off: R-hat should be at most {HIGHEST_R_HAT} and "
            f"the effective sample size at least {LOWEST_ESS}. Extend the run: "
            f"{resume_call(folder, draws=max(4 * settings.draws, 500))}. "
            f"If that does not help, run again with {flag('warmup', max(4 * settings.warmup, 1000))}."
        )
    if settings.keep == "none":
        warnings.append(
            f"With {flag('keep', 'none')}, ci_low and ci_high are approximate: they take γ, where not zero, as normal."
        )
    return warnings
