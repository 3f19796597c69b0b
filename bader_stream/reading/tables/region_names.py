"""Names like chr1:10200-10968, from a region's coordinates."""

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from bader_stream.base import arrow
from bader_stream.base.errors import InputError
from bader_stream.base.wording import quoted
from bader_stream.reading.text.summaries import is_total

# R writes 100000 as 1e+05, and a spreadsheet as 100,000.
_PLAIN = re.compile(r"[0-9]{1,15}(\.00?)?|[0-9](\.[0-9]+)?[eE]\+?(0?[0-9]|1[0-4])")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([,.'\s][0-9]{3}){1,4}")


def position(cell: str) -> int | None:
    """A cell as a coordinate on a chromosome, if it is one."""
    if _GROUPED.fullmatch(cell):
        return int(re.sub(r"\D", "", cell))
    return round(float(cell)) if _PLAIN.fullmatch(cell) else None


def _are_plain(chromosomes: pa.Array, starts: pa.Array, ends: pa.Array) -> bool:
    """Whether the cells can be joined as they stand."""
    has_chromosome = pc.binary_length(chromosomes).cast(pa.bool_())
    tests = (pc.ascii_is_decimal(starts), pc.ascii_is_decimal(ends), has_chromosome)
    return all(pc.all(test).as_py() for test in tests) and not is_total(chromosomes[-1].as_py())


def region_names(coordinates: Sequence[pa.Array], source: str, first_row: int, needed: bool) -> pa.Array:
    """A row with no coordinates gets an empty name, unless that is `needed` as its ID. A total keeps its name."""
    chromosomes, starts, ends = coordinates
    if _are_plain(chromosomes, starts, ends):
        spans = pc.binary_join_element_wise(starts, ends, arrow.text("-"))
        return pc.binary_join_element_wise(chromosomes, spans, arrow.text(":"))
    names = []
    rows = zip(*(texts.to_pylist() for texts in coordinates), strict=True)
    for row, (chromosome, start, end) in enumerate(rows, first_row):
        first, last = position(start), position(end)
        if is_total(chromosome):
            names.append(chromosome)
        elif chromosome and first is not None and last is not None:
            names.append(f"{chromosome}:{first}-{last}")
        elif needed:
            raise InputError(
                f"{source}, row {row:,} of the counts: {quoted(f'{chromosome}:{start}-{end}')} is no region. "
                "Give it a chromosome, and whole numbers for its start and end, or remove the row."
            )
        else:
            names.append("")
    return arrow.from_texts(names)
