"""All that a run estimates from the sample of genes, in the order in which each needs the others."""

import logging
from dataclasses import replace

from bader_stream.base.console import collecting_warnings
from bader_stream.base.wording import quoted
from bader_stream.estimation import group_variances, hidden, noise_trend, variance_ratio
from bader_stream.model.log_counts import GeneCounts
from bader_stream.model.specification import Model
from bader_stream.options.inputs import InputOptions
from bader_stream.store.metadata import RunMetadata

log = logging.getLogger(__name__)


def _with_hidden_factors(metadata: RunMetadata, sample: GeneCounts, model: Model, options: InputOptions) -> RunMetadata:
    if str(options.hidden_factors).lstrip("0") in ("None", ""):
        return metadata
    wanted = None if options.hidden_factors == "auto" else int(str(options.hidden_factors))
    with collecting_warnings() as warnings:
        factors = hidden.estimate(sample, metadata.design, wanted, model.adaptive)
    return replace(metadata, hidden=factors, warnings=metadata.warnings + warnings)


def _with_priors(metadata: RunMetadata, sample: GeneCounts) -> RunMetadata:
    """With the trend of the noise, and a random intercept's prior."""
    design = metadata.design
    trend = noise_trend.estimate(sample, design.fitted_span, design.variance_factors)
    metadata = replace(metadata, noise=trend)
    if design.random:
        prior = variance_ratio.estimate(sample, design.fixed_space, design.random.levels, trend)
        metadata = replace(metadata, ratio_prior=prior)
    return metadata


def _with_variances(metadata: RunMetadata, sample: GeneCounts, groups: list[str], options: InputOptions) -> RunMetadata:
    variances = group_variances.estimate(sample, metadata.design.fitted_span, groups)
    if variances is None and groups and options.variance_by is not None:
        log.info(f"The counts show no difference in variance between the groups of {quoted(options.variance_by)}.")
    return replace(metadata, variances=variances)


def with_estimates(
    runs: list[RunMetadata], sample: GeneCounts, model: Model, variance_groups: list[str], options: InputOptions
) -> list[RunMetadata]:
    """The metadata of one design's questions, with all that their model takes as known, beside the size factors.

    Every question leaves the same residuals, so only hidden factors, and what follows from them, are each one's own.
    """
    first = runs[0]
    if model.has_group_variances:
        first = _with_variances(first, sample, variance_groups, options)
    first = _with_priors(first, sample)
    estimated = []
    for run in runs:
        run = _with_hidden_factors(replace(run, variances=first.variances), sample, model, options)
        if run.hidden and run.hidden.count:
            run = _with_priors(replace(run, noise_without_factors=first.noise), sample)
        else:
            run = replace(run, noise=first.noise, ratio_prior=first.ratio_prior)
        estimated.append(run)
    return estimated
