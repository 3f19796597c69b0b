"""When the data call for an option that the run did not use. Each suggestion can be added to the run as it stands."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.wording import quoted
from bader_stream.model.blocks import Span, indicators
from bader_stream.model.log_counts import WELL_COUNTED, log_counts
from bader_stream.options.settings import Settings
from bader_stream.posterior.table import Columns
from bader_stream.posterior.units import Units
from bader_stream.sheet.blocking import fault_in_column
from bader_stream.sheet.donors import fault_in_donors
from bader_stream.store.metadata import RunMetadata
from bader_stream.store.records import Advice

_FEWEST_GENES = 300
"""The fewest well-counted genes that advice rests on. A judgement: with fewer, its averages are noisy."""
_MOST_COLUMNS = 30
"""The most columns of the sheet that are tried. Each costs a regression, and an archive has very many."""
_SHARE_EXPLAINED = 0.2
"""Pasilla's type of library explains 23%, and doubles the calls as a block."""
_DISPERSION_RANGE = 0.4
"""In mean log dispersion, between thirds of the genes by count: a factor of 1.5. A judgement of what is worth a
second fit."""
_MOST_CHANGE = 0.5
"""The mean probability of a change above which "most genes differ" is true."""
_MANY_CALLED = 0.2
"""The share of genes called. A judgement: a shorter list needs no threshold to thin it."""


def _space_with_block(metadata: RunMetadata, name: str) -> Span | None:
    """The libraries' means with this column as a block; None if it adds nothing, or a run would refuse it."""
    design = metadata.design
    levels = metadata.sheet[name]
    if name in metadata.contrast.random_and_blocks or fault_in_column(name, levels):
        return None
    if design.random:
        with_block = np.hstack([design.fixed_space, indicators(levels)])
        if fault_in_donors(design.random.name, design.random.levels, with_block):
            return None
    space = Span.of(design.space, levels)
    added = space.rank - design.space.shape[1]
    hides_question = space.rank - Span.of(design.untested_space, levels).rank < design.tested.columns.shape[1]
    # A formula refuses most terms that are confounded even in part. Donors within groups get a random intercept.
    confounded = bool(metadata.contrast.formula) and added < len(set(levels)) - 1
    # Hidden factors of a given number need that many degrees of freedom, and one more.
    hidden_factors = len(metadata.hidden.explained) if metadata.hidden else 0
    degrees_of_freedom = design.libraries - space.rank
    if not added or hides_question or confounded or degrees_of_freedom <= hidden_factors:
        return None
    return space


def _space_with_donors(metadata: RunMetadata, name: str) -> Span | None:
    """The libraries' means with one for each of this column's levels; None if it is no column for a random term."""
    design = metadata.design
    levels = metadata.sheet[name]
    in_formula = re.search(rf"(?i)(?<!\w){re.escape(name)}(?!\w)", metadata.contrast.formula)
    is_fitted = in_formula or name in metadata.contrast.blocks
    if is_fitted or fault_in_column(name, levels) or fault_in_donors(name, levels, design.fixed_space):
        return None
    # A few libraries that share a label may be alike by chance.
    alone = sum(libraries == 1 for libraries in Counter(levels).values())
    if 2 * alone > len(levels):
        return None
    return Span.of(design.space, levels)


def _share_explained(logs: NDArray, before: NDArray, space: Span) -> float:
    """`before` is each gene's residual variance. Per degree of freedom, noise explains nothing on average."""
    varying = before > 0
    return float(1 - np.mean(space.residual_variance(logs)[varying] / before[varying]))


def _explains(name: str, share: float) -> str:
    return f"The column {quoted(name)} explains {share:.0%} of the variation between replicates"


def _blocks_and_donors(logs: NDArray, metadata: RunMetadata, settings: Settings) -> Iterator[Advice]:
    """Any column that can be a block; and of those that cannot, the best for the one random term."""
    design = metadata.design
    before = Span(design.space).residual_variance(logs)
    is_one_group = design.n_a == design.libraries and design.two_groups
    takes_random = not (design.random or is_one_group or "rho" in settings.model.fix)
    as_donors = {}
    for name in list(metadata.sheet)[:_MOST_COLUMNS]:
        if (space := _space_with_block(metadata, name)) is not None:
            share = _share_explained(logs, before, space)
            if share > _SHARE_EXPLAINED:
                yield Advice(f"{_explains(name, share)}. If it is a batch or a donor, add ", "block", name, ".")
        elif takes_random and (space := _space_with_donors(metadata, name)) is not None:
            as_donors[name] = _share_explained(logs, before, space)
    best = max(as_donors, key=as_donors.__getitem__, default=None)
    if best is not None and as_donors[best] > _SHARE_EXPLAINED:
        found = f"{_explains(best, as_donors[best])}, and repeats within groups, so libraries are not independent. "
        yield Advice(f"{found}If it names donors, add ", "random", best, ".")


def _threshold(sample: Columns, units: Units) -> Iterator[Advice]:
    most_differ = sample["prob_de"].mean() > _MOST_CHANGE and np.mean(sample["call"] != "none") > _MANY_CALLED
    if most_differ and units.twofold is not None:
        wish = f"To call only those that change more than twofold{units.twofold_where}, ask for the results with "
        yield Advice(f"Most genes differ. {wish}", "lfc_threshold", units.threshold(1), "; that needs no new fit.")


def _trend(log_dispersions: NDArray, mean_counts: NDArray) -> Iterator[Advice]:
    by_count = log_dispersions[np.argsort(mean_counts)]
    thirds = [part.mean() for part in np.array_split(by_count, 3)]
    if np.ptp(thirds) > _DISPERSION_RANGE:
        found = "Dispersion changes with expression here. "
        yield Advice(found, "dispersion", "trended", " would probably rank genes better.")


def suggestions(sample: Columns, metadata: RunMetadata, settings: Settings, units: Units) -> Iterator[Advice]:
    """`sample` is part of the results, with the normalised counts."""
    if "gamma" in settings.variables:
        yield from _threshold(sample, units)
    informative = sample["base_mean"] >= WELL_COUNTED
    # The paper's sampler has neither blocks nor a trend.
    if informative.sum() < _FEWEST_GENES or settings.sampler == "paper":
        return
    yield from _blocks_and_donors(log_counts(sample["counts"][informative]), metadata, settings)
    if settings.model.dispersion == "independent":
        yield from _trend(sample["log_dispersion_a"][informative], sample["base_mean"][informative])
