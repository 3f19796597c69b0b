"""When the data call for an option that the run did not use."""

import shlex
from collections.abc import Iterator
from typing import Any

import numpy as np

from bader_stream.errors import quoted
from bader_stream.inputs.blocking import fault_in_blocks
from bader_stream.model.blocks import block_columns, residual_variance
from bader_stream.posterior.table import Columns

# Below this mean count, counting noise hides most of the dispersion.
_INFORMATIVE_COUNT = 20
_FEWEST_GENES = 300
_MOST_COLUMNS = 30
_EXPLAINED, _TREND = 0.2, 0.4


def suggestions(sample: Columns, attrs: dict[str, Any]) -> Iterator[str]:
    """`sample` is part of the results, with the normalised counts."""
    about, informative = attrs["input"], sample["base_mean"] >= _INFORMATIVE_COUNT
    if informative.sum() < _FEWEST_GENES:
        return
    logs, groups = np.log(sample["counts"][informative] + 0.5), [library["group"] for library in about["libraries"]]
    used = block_columns(about)
    for name, values in list(about["sheet"].items())[:_MOST_COLUMNS]:
        if name not in used and all(values) and not fault_in_blocks(used | {name: values}, groups):
            # Both are per degree of freedom, so a column of noise explains nothing on average.
            before, after = (residual_variance(logs, [groups, *used.values(), *more]) for more in ([], [values]))
            explained = 1 - np.mean(after[before > 0] / before[before > 0])
            if explained > _EXPLAINED:
                yield (
                    f"The column {quoted(name)} explains {explained:.0%} of the variation between replicates. "
                    f"If it is a batch or a donor, add --block {shlex.quote(name)}."
                )
    if attrs["settings"]["dispersion"] == "independent":
        by_count = sample["log_dispersion_a"][informative][np.argsort(sample["base_mean"][informative])]
        thirds = [part.mean() for part in np.array_split(by_count, 3)]
        if np.ptp(thirds) > _TREND:
            yield "Dispersion changes with expression here. --dispersion trended would probably rank genes better."
