"""A finished run in plain words."""

from pathlib import Path

from bader_stream.base.wording import counted, flag, quoted, resume_call
from bader_stream.posterior.calling import CALL_LFSR, CALL_S_VALUE, FALSE_DISCOVERY_RATE
from bader_stream.posterior.convergence import HIGHEST_R_HAT, LOWEST_ESS, SLOW_GENES_ALLOWED, hyper_warnings
from bader_stream.posterior.units import Units
from bader_stream.presentation.factors import factor_lines
from bader_stream.storage.location import Location
from bader_stream.store.metadata import RunMetadata
from bader_stream.store.records import Calls, Findings, Root
from bader_stream.store.run_store import RunStore
from bader_stream.store.summaries import genes_summarised

CALL_RULE = f"s-value at most {CALL_S_VALUE}, and the gene's own lfsr at most {CALL_LFSR}"
_NOTABLE_VARIANCE_RATIO = 1.5
"""Between the noisiest group and the quietest. Chance alone often gives a little less."""
_FEWEST_TO_LOSE = 10
"""Genes. A shorter list may halve by chance."""
_SMALL_PILOT = 1000
"""With fewer genes, the share that changes is uncertain by several hundredths even if each gene's change is clear."""


def converged(run: Root, found: Findings) -> bool:
    genes_agree = found.calls.not_converged <= SLOW_GENES_ALLOWED * run.metadata.genes_fitted
    return genes_agree and all(row.converged for row in run.progress.hyperparameters.values())


def _diagnostics(run: Root, found: Findings) -> str:
    sampled = [row for row in run.progress.hyperparameters.values() if not row.fixed]
    parts = []
    if any(row.ess is None for row in sampled):
        parts.append("too few draws to judge")
    elif sampled:
        r_hat = max(row.r_hat or float("inf") for row in sampled)
        ess = min(row.ess or 0 for row in sampled)
        parts.append(f"hyperparameters: highest R-hat {r_hat:.3f}, lowest effective sample size {ess:.0f}")
    if found.calls.not_converged:
        parts.append(f"{counted(found.calls.not_converged, 'gene')} flagged as slow in the status column")
    return f" ({'; '.join(parts)})" if parts else ""


def convergence_line(run: Root, found: Findings) -> str:
    outcome = "converged" if converged(run, found) else "have NOT converged"
    return f"The chains {outcome}{_diagnostics(run, found)}."


def unfinished_lines(store: RunStore) -> list[str]:
    run = store.root
    if run.progress.pilot_finished:
        done = f"{genes_summarised(store):,} of {store.genes:,} genes are sampled"
    elif run.settings.one_pass:
        done = f"its pilot has {run.progress.pilot_draws:,} of {run.settings.draws:,} draws in each chain"
    else:
        done = f"{run.progress.committed_draws:,} of {run.settings.draws:,} draws in each chain are committed"
    return [run.metadata.contrast.description, f"The run has not finished: {done}."]


def _method_line(run: Root) -> str:
    settings = run.settings
    if not settings.one_pass:
        return "Sampled by the joint chain: all of them inform the hyperparameters."
    line = f"Sampled in one pass: only a pilot of {settings.pilot_genes:,} of them informs the hyperparameters."
    if settings.pilot_for_memory:
        line += (
            f" The joint chain did not fit in memory; {flag('pilot_genes', settings.pilot_genes)} gives the same "
            "draws with any memory."
        )
    return line


def _fitted_line(metadata: RunMetadata) -> str:
    noun = "gene"
    reason = f"with fewer than {counted(metadata.min_total, 'read')}"
    if metadata.usage:
        noun = "feature"
        reason += " or alone in their gene"
    left_out = metadata.genes - metadata.genes_fitted
    return f"{counted(metadata.genes_fitted, noun)} fitted; {left_out:,} left out, {reason}."


def _calls_line(metadata: RunMetadata, found: Findings) -> str:
    if metadata.design.joint:
        return f"{found.calls.changed:,} are called as changed: {CALL_RULE}."
    return f"{found.calls.up:,} up and {found.calls.down:,} down are called: {CALL_RULE}."


def _p_value_lines(calls: Calls) -> list[str]:
    if calls.significant is None:
        return []
    without = calls.significant_without_factors
    ending = "." if without is None else f" with the hidden factors, and {without:,} without them."
    return [f"By the counts alone, {calls.significant:,} pass p_adjusted at {FALSE_DISCOVERY_RATE}{ending}"]


def variance_lines(metadata: RunMetadata) -> list[str]:
    """A sentence on the groups' variances, if they differ much."""
    variances = metadata.variances
    if variances is None or variances.spread < _NOTABLE_VARIANCE_RATIO:
        return []
    noisiest_first = sorted(variances.factors.items(), key=lambda group: -group[1])
    factors = "; ".join(f"{quoted(group)} {factor:.2g}" for group, factor in noisiest_first)
    return [
        f"Replicates vary more in some groups, which is allowed for. Variances, relative to the average: {factors}."
    ]


def _loses_to_factors(calls: Calls) -> bool:
    without = calls.significant_without_factors or 0
    return without >= _FEWEST_TO_LOSE and (calls.significant or 0) < without / 2


def summary_lines(run: Root, found: Findings, folder: Path | Location, units: Units) -> list[str]:
    metadata = run.metadata
    lines = [
        metadata.contrast.description,
        *factor_lines(metadata),
        *variance_lines(metadata),
        _fitted_line(metadata),
        _method_line(run),
        _calls_line(metadata, found),
    ]
    lines += _p_value_lines(found.calls)
    if units.explanation:
        lines.append(units.explanation)
    if found.usage:
        tested, called = found.usage
        lines.append(
            f"Changes are in a feature's share of its gene. Usage is called in {called:,} of {counted(tested, 'gene')}."
        )
    lines.append(convergence_line(run, found))
    lines += [f"Warning: {line}" for line in warning_lines(run, found, folder)]
    lines += [f"Suggestion: {advice}" for advice in found.suggestions]
    return lines


def warning_lines(run: Root, found: Findings, folder: Path | Location) -> list[str]:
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
    if _loses_to_factors(found.calls):
        warnings.append(
            f"The hidden factors cut the genes that pass p_adjusted from {found.calls.significant_without_factors:,} "
            f"to {found.calls.significant:,}. Either a batch made those, or the factors have taken up the treatment; "
            "the counts cannot tell which. See what the factors follow, and compare a run without "
            f"{flag('hidden_factors')}."
        )
    warnings += hyper_warnings(run.progress.hyperparameters, any_calls=found.calls.total > 0)
    if not converged(run, found):
        warnings.append(
            f"The chains have not converged, so the numbers may be off: R-hat should be at most {HIGHEST_R_HAT} and "
            f"the effective sample size at least {LOWEST_ESS}. Extend the run: "
            f"{resume_call(folder, draws=max(4 * settings.draws, 500))}. "
            f"If that does not help, run again with {flag('warmup', max(4 * settings.warmup, 1000))}."
        )
    if settings.model.free_names and 0 < (settings.pilot_genes or 0) < _SMALL_PILOT:
        warnings.append(
            f"A pilot of {counted(settings.pilot_genes or 0, 'gene')} says little about the hyperparameters, so every "
            f"gene's numbers may be off. Raise {flag('pilot_genes')} to several thousand, or leave it out."
        )
    if settings.keep == "none":
        warnings.append(
            f"With {flag('keep', 'none')}, ci_low and ci_high are approximate: they take γ, where not zero, as normal."
        )
    return warnings
