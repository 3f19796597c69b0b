"""Read counts and a sheet to the end, check them, and normalise."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.errors import InputError, listed
from bader_stream.inputs.design import Comparison, compare
from bader_stream.inputs.options import InputOptions
from bader_stream.inputs.size_factors import median_ratio
from bader_stream.inputs.sources import open_inputs
from bader_stream.inputs.spool import Spool
from bader_stream.inputs.summary_rows import without_summary_rows
from bader_stream.inputs.table import Block, Table

log = logging.getLogger(__name__)


@dataclass
class Experiment:
    """Counts that are known to be usable. Their libraries are in the order of `design`."""

    table: Table
    design: Comparison
    options: InputOptions
    spool: Spool
    size_factors: NDArray[np.float64]
    totals: list[int]
    fitted: int
    labels: list[str]
    dropped_rows: list[str]

    @property
    def rows(self) -> int:
        return self.spool.rows

    def blocks(self) -> Iterator[Block]:
        return iter(self.spool)

    def is_fitted(self, counts: NDArray) -> NDArray[np.bool_]:
        return counts.sum(axis=1) >= self.options.min_total

    def description(self) -> dict[str, Any]:
        """How the input was read, in plain types."""
        design = self.design
        libraries = zip(design.libraries, design.groups, self.totals, self.size_factors.tolist(), strict=True)
        return {
            "source": self.table.source,
            "format": self.table.format,
            "genes": self.rows,
            "genes_fitted": self.fitted,
            "min_total": int(self.options.min_total),
            "condition": design.condition,
            "reference": design.reference,
            "treatment": design.treatment,
            "n_a": design.n_a,
            "libraries": [dict(zip(("name", "group", "total", "size_factor"), row, strict=True)) for row in libraries],
            "size_factors": "control genes" if self.options.control_genes is not None else self.options.size_factors,
            "labels": self.labels,
            "sheet": design.sheet,
            "dropped": {
                "rows": self.dropped_rows,
                "columns": list(self.table.annotation),
                "libraries": design.left_out,
            },
        }


@contextmanager
def read_experiment(counts: Any, samples: Any, options: InputOptions, scratch: Path | None) -> Iterator[Experiment]:
    with ExitStack() as stack:
        table, sheet = open_inputs(counts, samples, options, scratch)
        design = compare(table, sheet, options)
        spool = stack.enter_context(closing(Spool(scratch)))
        dropped: list[str] = []
        totals, fitted, labels = np.zeros(len(design.libraries), object), 0, []
        for block in without_summary_rows(table.blocks([lanes[0] for lanes in design.columns]), dropped):
            values = np.rint(block.values).astype(np.int64)
            spool.append(Block(block.labels, values))
            totals, labels = totals + values.sum(axis=0).astype(object), list(block.labels)
            fitted += int(np.sum(values.sum(axis=1) >= options.min_total))
        if empty := [name for name, total in zip(design.libraries, totals, strict=True) if not total]:
            raise InputError(f"{table.source} has no reads at all in {listed(empty)}. Remove that from the sheet.")
        if not fitted:
            raise InputError(f"No gene in {table.source} has {options.min_total} reads or more. Lower --min-total.")
        size_factors = design.given_size_factors
        if size_factors is None:
            size_factors = median_ratio(spool.counts, design.libraries, spool.rows)
        yield Experiment(table, design, options, spool, size_factors, totals.tolist(), fitted, labels, dropped)
