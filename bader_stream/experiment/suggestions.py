"""When the data call for an option that the run did not use."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.wording import quoted
from bader_stream.experiment.blocking import fault_in_column
from bader_stream.model.blocks import indicators, residual_variance, span
from bader_stream.model.design import Design
from bader_stream.options.settings import Settings
from bader_stream.posterior.table import Columns
from bader_stream.store.about import About
from bader_stream.store.records import Advice

# Below this mean count, counting noise hides most of the dispersion.
_INFORMATIVE_COUNT = 20
_FEWEST_GENES = 300
_MOST_COLUMNS = 30
_EXPLAINED, _TREND = 0.2, 0.4
_MOST, _MANY = 0.5, 0.2


def _with_block(design: Design, levels: list[str]) -> NDArray | None:
    """The libraries' means with one more block; None if it adds nothing, or hides the question or the noise."""
    space, untested = (span(np.hstack([own, indicators(levels)])) for own in (design.space, design.untested_space))
    answerable = space.shape[1] - untested.shape[1] == design.tested_columns.shape[1]
    return space if answerable and design.space.shape[1] < space.shape[1] < design.libraries else None


def suggestions(sample: Columns, about: About, settings: Settings) -> Iterator[Advice]:
    """`sample` is part of the results, with the normalised counts."""
    if "gamma" in settings.variables and sample["prob_de"].mean() > _MOST and np.mean(sample["call"] != "none") > _MANY:
        found = "Most genes differ. To call only those that change more than twofold, ask for the results with "
        yield Advice(found, "lfc_threshold", 1, "; that needs no new fit.")
    informative = sample["base_mean"] >= _INFORMATIVE_COUNT
    if informative.sum() < _FEWEST_GENES:
        return
    logs, design = np.log(sample["counts"][informative] + 0.5), about.design
    for name, values in list(about.sheet.items())[:_MOST_COLUMNS]:
        if all(values) and not fault_in_column(name, values) and (wider := _with_block(design, values)) is not None:
            # Both are per degree of freedom, so a column of noise explains nothing on average.
            before, after = (residual_variance(logs, space) for space in (design.space, wider))
            explained = 1 - np.mean(after[before > 0] / before[before > 0])
            if explained > _EXPLAINED:
                found = f"The column {quoted(name)} explains {explained:.0%} of the variation between replicates. "
                yield Advice(f"{found}If it is a batch or a donor, add ", "block", name, ".")
    if settings.dispersion == "independent":
        by_count = sample["log_dispersion_a"][informative][np.argsort(sample["base_mean"][informative])]
        thirds = [part.mean() for part in np.array_split(by_count, 3)]
        if np.ptp(thirds) > _TREND:
            found = "Dispersion changes with expression here. "
            yield Advice(found, "dispersion", "trended", " would probably rank genes better.")
