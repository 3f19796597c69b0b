"""A run's methods paragraph and its references. With the counts and the sheet, it is enough to repeat the run."""

from collections.abc import Iterator

from bader_stream.base.wording import counted
from bader_stream.posterior.calling import CALL_LFSR, CALL_S_VALUE
from bader_stream.posterior.convergence import HIGHEST_R_HAT, LOWEST_ESS
from bader_stream.posterior.gene_sets import table as set_table
from bader_stream.posterior.table import Columns
from bader_stream.presentation.summary_text import converged
from bader_stream.store.metadata import RunMetadata
from bader_stream.store.normalisation import FROM_POOLS, FROM_POSITIVE_COUNTS, Offsets, SizeFactors
from bader_stream.store.records import Findings, Root

_REFERENCES = {
    "Katzfuss et al.": (
        "Katzfuss M, Neudecker A, Anders S, Gagneur J. BADER: Bayesian analysis of differential expression in RNA "
        "sequencing data."
    ),
    "Plummer 2015": "Plummer M (2015). Cuts in Bayesian graphical models. Statistics and Computing 25, 37–43.",
    "Stephens 2017": "Stephens M (2017). False discovery rates: a new deal. Biostatistics 18, 275–294.",
}
"""By the words with which the paragraph cites them."""


def _noun(metadata: RunMetadata) -> str:
    return "feature" if metadata.usage else "gene"


def _preparation(metadata: RunMetadata) -> Iterator[str]:
    prepared = metadata.preparation
    if prepared.layer:
        yield f"Counts were read from the layer {prepared.layer}."
    if prepared.strand:
        yield f"STAR's {prepared.strand} counts were used."
    units = "cells" if metadata.pseudobulk else "libraries"
    conditions = [f"{column} was {' or '.join(values)}" for column, values in prepared.where.items()]
    if conditions:
        yield f"Only {units} whose {' and whose '.join(conditions)} were used."
    if metadata.subset:
        yield f"The {units} whose {prepared.by or 'subset'} was {metadata.subset} were analysed on their own."
    if metadata.pseudobulk:
        yield f"Single cells were summed by {metadata.pseudobulk}."
    if prepared.min_cells > 1:
        yield f"Sums of fewer than {prepared.min_cells:,} cells were left out."
    if prepared.sum_lanes:
        yield f"Libraries with the same {prepared.sum_lanes} were summed."
    if prepared.sum_transcripts:
        yield "Transcripts were summed to genes."
    if prepared.sum_repeats:
        yield "Rows with the same ID were summed."


def _question(run: Root) -> Iterator[str]:
    metadata = run.metadata
    contrast = metadata.contrast
    what = "usage" if metadata.usage else "expression"
    sizes = f"{contrast.treatment} (n = {contrast.sides.count(1)}) and {contrast.reference}"
    between = f" between {sizes} (n = {contrast.sides.count(0)})" if contrast.reference else ""
    yield f"Differential {what}{between} was inferred with bader-stream {run.versions['bader-stream']}."
    if contrast.formula:
        yield f"The design {contrast.formula} was fitted to {counted(len(metadata.libraries), 'library', 'libraries')}."
        yield contrast.words
    if metadata.design.joint:
        yield (
            f"This was a joint test of {len(contrast.coefficients)} coefficients, so a call has no direction and "
            "says that at least one is not zero."
        )


def _model(run: Root) -> Iterator[str]:
    model = run.settings.model
    contrast = run.metadata.contrast
    noun = _noun(run.metadata)
    extension = ""
    if model.name == "robust":
        extension = ", extended by a wide slab for very large changes"
    elif model.adaptive:
        extension = (
            f", extended to a mixture of {len(model.gamma_prior.slabs)} normal slabs with learned weights (after "
            f"Stephens 2017) that widen with each {noun}'s dispersion"
        )
    yield (
        f'The model ("{model.name}") was the Bayesian Poisson-lognormal one of BADER (Katzfuss et al.), with a '
        f"spike-and-slab prior on the log fold change{extension}."
    )
    if contrast.blocks:
        yield f"Each {noun} had an effect for each level of {' and '.join(contrast.blocks)}."
    if contrast.random:
        yield (
            f"Each {noun} had a normal random intercept for {contrast.random} with its own variance, whose ratio to "
            f"the residual variance had a log-normal prior estimated from well-counted {noun}s."
        )
    if model.dispersion == "trended":
        correlated = ", and was correlated between the groups" if model.dispersions == 2 else ""
        yield f"The prior of the dispersions followed a smooth trend in mean expression{correlated}."
    for name, value in model.fix.items():
        yield f"{name} was fixed at {value}."


def _group_variances(run: Root) -> Iterator[str]:
    metadata = run.metadata
    if metadata.variances:
        factors = "; ".join(f"{group}: {factor:.2g}" for group, factor in metadata.variances.factors.items())
        column = metadata.preparation.variance_by
        each = f"Each level of {column}" if column else "Each group of libraries"
        yield (
            f"{each} had a factor on its variance, estimated from well-counted {_noun(metadata)}s "
            f"and shrunk toward 1 ({factors})."
        )
    elif run.settings.model.has_group_variances:
        yield "All groups of libraries had the same variance."


def _hidden_factors(metadata: RunMetadata) -> Iterator[str]:
    hidden = metadata.hidden
    if hidden is None:
        return
    if not hidden.fitted:
        yield "Hidden factors were sought, but could not be told from the treatment, and none was fitted."
    elif hidden.explained:
        yield (
            f"{counted(len(hidden.explained), 'hidden factor')}, estimated from the residuals of well-counted "
            f"{_noun(metadata)}s, entered the model with normal priors on their coefficients."
        )
        if metadata.preparation.chooses_factors:
            yield "Their number was chosen automatically."
    else:
        yield "Hidden factors were sought, and none was found."
    if hidden.count > len(hidden.explained):
        yield f"Variation that most {_noun(metadata)}s shared along the tested effect was allowed for as noise."


def _normalisation(metadata: RunMetadata) -> Iterator[str]:
    if metadata.offsets is Offsets.LENGTHS:
        yield "Average transcript lengths served as offsets (Soneson, Love and Robinson 2015)."
    if metadata.weighted:
        yield "Counts were scaled for mapping uncertainty (Baldoni et al. 2024)."
    alone = ", or alone in their gene," if metadata.usage else ""
    yield (
        f"{_noun(metadata).capitalize()}s with fewer than {counted(metadata.min_total, 'read')} in all{alone} were "
        f"left out, and {metadata.genes_fitted:,} of {metadata.genes:,} were fitted."
    )
    if metadata.usage:
        yield "Each feature's offset was its gene's total in that library."
    elif metadata.offsets is Offsets.GIVEN:
        yield "Each count had a given offset."
    elif metadata.size_factors is SizeFactors.NONE:
        yield "Counts were not normalised."
    elif metadata.size_factors is SizeFactors.SHEET:
        yield f"Size factors were taken from the sample sheet's column {metadata.size_factor_source}."
    else:
        yield _median_of_ratios(metadata)


def _median_of_ratios(metadata: RunMetadata) -> str:
    over = " over control genes" if metadata.size_factors is SizeFactors.CONTROL_GENES else ""
    variant = ""
    if any(FROM_POOLS in warning for warning in metadata.warnings):
        variant = ", after pooling consecutive genes, since most counts were a few reads"
    elif any(FROM_POSITIVE_COUNTS in warning for warning in metadata.warnings):
        variant = ", from the positive counts alone, since every gene had a zero"
    return f"Size factors were estimated by the median of ratios{over}{variant}."


def _sampling(run: Root, found: Findings) -> Iterator[str]:
    settings = run.settings
    noun = _noun(run.metadata)
    yield (
        f"The posterior was sampled by Markov chain Monte Carlo ({settings.sampler} sampler; chains: "
        f"{settings.chains}; warm-up: {settings.warmup:,} iterations; kept draws per chain: {settings.draws:,}; "
        f"thinning: {settings.thin}; seed: {settings.seed})."
    )
    if settings.one_pass:
        yield (
            f"The hyperparameters were learned from a pilot sample of {settings.pilot_genes:,} {noun}s, and all "
            f"{noun}s were then sampled in one pass, given the pilot's draws (a cut posterior; Plummer 2015)."
        )
    else:
        yield f"All {noun}s and the hyperparameters were sampled in one joint chain."
    outcome = "converged" if converged(run, found) else "did NOT converge"
    slow = found.calls.not_converged
    exceptions = f"; {counted(slow, noun)} fell short" if slow else ""
    yield (
        f"The chains {outcome} (criteria: R-hat at most {HIGHEST_R_HAT}, effective sample size at least "
        f"{LOWEST_ESS}{exceptions})."
    )


def _calls(metadata: RunMetadata, found: Findings) -> Iterator[str]:
    noun = _noun(metadata)
    own_error = "probability of no change" if metadata.design.joint else "local false sign rate"
    yield (
        f"{noun.capitalize()}s were called if their s-value was at most {CALL_S_VALUE} and their {own_error} at "
        f"most {CALL_LFSR} (Stephens 2017)."
    )
    if metadata.usage:
        yield (
            "A gene's probability of differential usage came from its features' Bayes factors, with one learned prior "
            "probability for all genes. A gene was called if that was over one half, and its s-value at most "
            f"{CALL_S_VALUE}."
        )
    if found.calls.significant is None:
        return
    what = "P-values" if metadata.design.joint else "P-values and unshrunk estimates"
    yield (
        f"{what} came from the same likelihood with a flat prior on the design's coefficients, integrating over each "
        f"{noun}'s dispersion under a prior about the trend in mean expression. P-values were adjusted over all "
        f"fitted {noun}s by Benjamini and Hochberg's method."
    )
    if metadata.usage:
        yield "A gene's p-value combined those of its features by Simes's method, and was adjusted over genes."


def _gene_sets(sets: Columns | None) -> Iterator[str]:
    if sets is None:
        return
    threshold = set_table.threshold_of(sets)
    changed = f"genes with a log2 fold change beyond {threshold:g}" if threshold else "changed genes"
    balance = ""
    if set_table.directional(sets):
        balance = " as was its balance of genes going up and down, allowing for correlation between its genes,"
    yield (
        f"Each gene set's expected number of {changed} was compared with that of random sets of the same size,"
        f"{balance} with Benjamini and Hochberg's adjustment."
    )


def paragraph(run: Root, found: Findings, sets: Columns | None) -> str:
    """The methods of a finished run, as plain text. `sets` is its table of gene sets, if it has one."""
    metadata = run.metadata
    sentences = [
        *_preparation(metadata),
        *_question(run),
        *_normalisation(metadata),
        *_model(run),
        *_group_variances(run),
        *_hidden_factors(metadata),
        *_sampling(run, found),
        *_calls(metadata, found),
        *_gene_sets(sets),
    ]
    return " ".join(sentences)


def references(text: str) -> list[str]:
    """The references of the model and its inference that a `paragraph` cites."""
    return [reference for citation, reference in _REFERENCES.items() if citation in text]
