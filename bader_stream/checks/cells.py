"""Notice single cells that stand in for replicates, and find the column that would sum them."""

import re
from collections import Counter
from enum import IntEnum
from statistics import median
from typing import NamedTuple

from bader_stream.base.wording import flag, quoted
from bader_stream.reading.tables.columns import plain
from bader_stream.reading.tables.sheet import Sheet
from bader_stream.sheet.grouping import Grouping

# Four samples of three cells. Fewer libraries, or pairs of them, are far likelier to be bulk replicates or lanes.
_FEWEST_CELLS = 12
_FEWEST_IN_A_SAMPLE = 3
# No bulk design has so many libraries from one donor in one group, nor so many named by barcode alone.
_MANY_IN_A_SAMPLE = 25
_MANY_BARCODES = 400
_BARCODE = re.compile(r"[ACGT]{12}")
_DROPLET = re.compile(r"[ACGT]{16}([-._]\d+)?$")
_CELL_NAME = re.compile(r"(?i)(^|[^a-z])cell[-_. ]?\d+$")
_CELL_COLUMNS = re.compile(
    r"cell(id|name|barcode)?|n(count|feature)(rna|sct)|ngenes(bycounts)?|percent(mt|mito)|pctcountsmt"
    r"|leiden|louvain|seuratclusters|doubletscore"
)
_SUMMED_COLUMNS = re.compile(r"(n|num|psbulkn?|summed)?cells|cellcount")
_NO_SAMPLES = re.compile(r".*(type|cluster|leiden|louvain|phase|annotation|state|label|snnres).*|sex|gender")


class _Title(IntEnum):
    """What a column's title says that it holds. The likeliest to name samples come first."""

    DONOR = 0
    SAMPLE = 1
    REPLICATE = 2
    OTHER = 3


_TITLE_WORDS = {
    _Title.DONOR: "donor|patient|individual|ind|subject|participant|mouse|animal|embryo",
    _Title.SAMPLE: "(bio)?sample|origident|specimen",
    _Title.REPLICATE: "(bio(logical)?)?rep(licate)?|library",
}


class _SampleColumn(NamedTuple):
    """A column that gathers cells into samples."""

    column: int
    kind: _Title
    cells: float
    """In the median sample."""
    is_paired: bool
    """Whether it has twice as many samples as values, as when each value is in both groups."""


def _kind_of(title: str) -> _Title:
    for kind, words in _TITLE_WORDS.items():
        if re.fullmatch(rf"({words})(id|name)?", title):
            return kind
    return _Title.OTHER


def _sample_column(sheet: Sheet, rows: list[int], names: int, grouping: Grouping) -> _SampleColumn | None:
    candidates = []
    for column, title in enumerate(map(plain, sheet.columns)):
        sizes = Counter((sheet.rows[row][column], grouping.of(sheet.rows[row])) for row in rows)
        values = {value for value, _ in sizes}
        if column in (names, grouping.condition) or not title or len(sizes) < 3 or "" in values:
            continue
        kind = _kind_of(title)
        # Under any other title, only a column whose values each lie in one group looks like samples.
        if kind is _Title.OTHER and (len(values) != len(sizes) or _NO_SAMPLES.fullmatch(title)):
            continue
        cells = median(sizes.values())
        if cells >= _FEWEST_IN_A_SAMPLE:
            candidates.append(_SampleColumn(column, kind, cells, is_paired=len(sizes) == 2 * len(values)))
    return min(candidates, key=lambda candidate: candidate.kind, default=None)


def _evidence(sheet: Sheet, rows: list[int], names: int, samples: _SampleColumn | None) -> str | None:
    """In words, why these rows look like single cells."""

    def most_names(pattern: re.Pattern) -> bool:
        matching = [row for row in rows if pattern.search(sheet.rows[row][names])]
        return 2 * len(matching) > len(rows)

    has_sample_title = samples is not None and samples.kind is not _Title.OTHER
    if most_names(_DROPLET) or (most_names(_BARCODE) and (has_sample_title or len(rows) > _MANY_BARCODES)):
        return "they are named by barcodes"
    if samples is None:
        return None
    if most_names(_CELL_NAME):
        return f"they have names such as {quoted(sheet.rows[rows[0]][names])}"
    for column, title in enumerate(map(plain, sheet.columns)):
        # A column called `cell` may hold cell lines, unless it names the libraries.
        if _CELL_COLUMNS.fullmatch(title) and (column == names or not title.startswith("cell")):
            return f"{sheet.source} has the column {quoted(sheet.columns[column])}"
    if samples.kind in (_Title.DONOR, _Title.SAMPLE) and samples.cells >= _MANY_IN_A_SAMPLE:
        return f"about {samples.cells:.0f} of them share each {quoted(sheet.columns[samples.column])}"
    return None


def _mend(sheet: Sheet, samples: _SampleColumn | None) -> str:
    if samples is None:
        return f"Add a column that names each cell's sample, and sum by it with {flag('sum_lanes')}."
    title = sheet.columns[samples.column]
    mend = f"Sum each sample's cells with {flag('sum_lanes', title)}"
    if samples.kind is _Title.DONOR and samples.is_paired:
        mend += f", and pair the sums with {flag('block', title)}"
    return f"{mend}. For many cells, {flag('pseudobulk')} does that in a stream."


def single_cell_warning(sheet: Sheet, rows: list[int], names: int, grouping: Grouping) -> str | None:
    """If these rows of the sheet look like single cells: why, and what to do. `names` is a column."""
    if len(rows) < _FEWEST_CELLS or any(_SUMMED_COLUMNS.fullmatch(plain(title)) for title in sheet.columns):
        return None
    samples = _sample_column(sheet, rows, names, grouping)
    evidence = _evidence(sheet, rows, names, samples)
    if evidence is None:
        return None
    return (
        f"The {len(rows):,} libraries look like single cells: {evidence}. Cells of one sample are not replicates, and "
        f"taking them for such gives many false calls. {_mend(sheet, samples)}"
    )
