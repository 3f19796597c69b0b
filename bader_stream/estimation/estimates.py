"""All that a run estimates from the sample of genes, in the order in which each needs the others."""

from dataclasses import replace

from bader_stream.base.console import collecting_warnings
from bader_stream.estimation import hidden, noise_trend, variance_ratio
from bader_stream.model.log_counts import GeneCounts
from bader_stream.model.specification import Model
from bader_stream.options.inputs import InputOptions
from bader_stream.store.metadata import RunMetadata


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
    trend = noise_trend.estimate(sample, design.fitted_space)
    metadata = replace(metadata, noise=trend)
    if design.random:
        prior = variance_ratio.estimate(sample, design.fixed_space, design.random.levels, trend)
        metadata = replace(metadata, ratio_prior=prior)
    return metadata


def with_estimates(metadata: RunMetadata, sample: GeneCounts, model: Model, options: InputOptions) -> RunMetadata:
    """One run's metadata with all that its model takes as known, beside the size factors."""
    metadata = _with_hidden_factors(metadata, sample, model, options)
    return _with_priors(metadata, sample)
