"""When the data call for an option that the run did not use. Each suggestion can be added to the run as it stands."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.missing import Holds, is_missing
from bader_stream.base.wording import quoted
from bader_stream.experiment.blocking import fault_in_column
from bader_stream.model.blocks import indicators, orthonormal_basis, residual_variance
from bader_stream.options.settings import Settings
from bader_stream.posterior.table import Columns
from bader_stream.posterior.units import Units
from bader_stream.store.metadata import RunMetadata
from bader_stream.store.records import Advice

_INFORMATIVE_COUNT = 20
"""Below this mean count, counting noise hides most of the dispersion."""
_FEWEST_GENES = 300
"""Of those. A judgement: with fewer, smaller tables would get advice, but from noisier averages."""
_MOST_COLUMNS = 30
"""Of the sheet. Each costs a regression, and an archive's sheet may have very many."""
_SHARE_EXPLAINED = 0.2
"""Pasilla's type of library explains 23%, and doubles the calls as a block."""
_DISPERSION_RANGE = 0.4
"""In mean log dispersion, between thirds of the genes by count: a factor of 1.5. A judgement of what is worth a
second fit."""
_MOST_CHANGE = 0.5
"""The mean probability of a change above which "most genes differ" is true."""
_MANY_CALLED = 0.2
"""The share of genes called. A judgement: a shorter list needs no threshold to thin it."""


def _space_with_block(metadata: RunMetadata, name: str) -> NDArray | None:
    """The libraries' means with this column as a block; None if it adds nothing, or a run would refuse it."""
    design = metadata.design
    levels = metadata.sheet[name]
    if any(is_missing(level, Holds.LEVELS) for level in levels) or fault_in_column(name, levels):
        return None
    space = orthonormal_basis(np.hstack([design.space, indicators(levels)]))
    untested_space = orthonormal_basis(np.hstack([design.untested_space, indicators(levels)]))
    added = space.shape[1] - design.space.shape[1]
    hides_question = space.shape[1] - untested_space.shape[1] < design.tested.columns.shape[1]
    # A formula refuses a term that is confounded even in part.
    confounded = bool(metadata.contrast.formula) and added < len(set(levels)) - 1
    # Hidden factors of a given number need that many degrees of freedom, and one more.
    hidden_factors = len(metadata.hidden.explained) if metadata.hidden else 0
    degrees_of_freedom = design.libraries - space.shape[1]
    if not added or hides_question or confounded or degrees_of_freedom <= hidden_factors:
        return None
    return space


def _blocks(logs: NDArray, metadata: RunMetadata) -> Iterator[Advice]:
    before = residual_variance(logs, metadata.design.space)
    varying = before > 0
    for name in list(metadata.sheet)[:_MOST_COLUMNS]:
        space = _space_with_block(metadata, name)
        if space is None:
            continue
        # Both are per degree of freedom, so a column of noise explains nothing on average.
        after = residual_variance(logs, space)
        explained = 1 - np.mean(after[varying] / before[varying])
        if explained > _SHARE_EXPLAINED:
            found = f"The column {quoted(name)} explains {explained:.0%} of the variation between replicates. "
            yield Advice(f"{found}If it is a batch or a donor, add ", "block", name, ".")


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
    informative = sample["base_mean"] >= _INFORMATIVE_COUNT
    # The paper's sampler has neither blocks nor a trend.
    if informative.sum() < _FEWEST_GENES or settings.sampler == "paper":
        return
    yield from _blocks(np.log(sample["counts"][informative] + 0.5), metadata)
    if settings.dispersion == "independent":
        yield from _trend(sample["log_dispersion_a"][informative], sample["base_mean"][informative])
