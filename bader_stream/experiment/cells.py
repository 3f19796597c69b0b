"""Notice single cells that stand in for replicates, and find the column that would sum them."""

import re
from collections import Counter
from statistics import median

from bader_stream.base.wording import flag, quoted
from bader_stream.reading.tables.columns import plain
from bader_stream.reading.tables.sheet import Sheet

_FEWEST_CELLS, _FEWEST_IN_A_SAMPLE = 12, 3
# No bulk design has so many libraries from one donor in one group, nor so many named by barcode alone.
_MANY_IN_A_SAMPLE, _MANY_BARCODES = 25, 400
_BARCODE = re.compile(r"[ACGT]{12}")
_DROPLET = re.compile(r"[ACGT]{16}([-._]\d+)?$")
_CELL_NAME = re.compile(r"(?i)(^|[^a-z])cell[-_. ]?\d+$")
_CELL_COLUMNS = re.compile(
    r"cell(id|name|barcode)?|n(count|feature)(rna|sct)|ngenes(bycounts)?|percent(mt|mito)|pctcountsmt"
    r"|leiden|louvain|seuratclusters|doubletscore"
)
_SUMMED_COLUMNS = re.compile(r"(n|num|psbulkn?|summed)?cells|cellcount")
# The likeliest first.
_SAMPLE_COLUMNS = [
    re.compile(rf"({words})(id|name)?")
    for words in (
        "donor|patient|individual|ind|subject|participant|mouse|animal|embryo",
        "(bio)?sample|origident|specimen",
        "(bio(logical)?)?rep(licate)?|library",
    )
]
_NO_SAMPLES = re.compile(r".*(type|cluster|leiden|louvain|phase|annotation|state|label|snnres).*|sex|gender")


def _sample_column(sheet: Sheet, rows: list[int], names: int, condition: int) -> tuple[int, int, float] | None:
    """The column that gathers cells into samples; how likely its title makes that; and the cells in a sample."""
    found = []
    for column, title in enumerate(map(plain, sheet.columns)):
        sizes = Counter((sheet.rows[row][column], sheet.rows[row][condition]) for row in rows)
        values = {value for value, _ in sizes}
        if column in (names, condition) or not title or len(sizes) < 3 or "" in values:
            continue
        rank = next((rank for rank, words in enumerate(_SAMPLE_COLUMNS) if words.fullmatch(title)), None)
        # Under any other title, only a column whose values each lie in one group looks like samples.
        if rank is None and len(values) == len(sizes) and not _NO_SAMPLES.fullmatch(title):
            rank = len(_SAMPLE_COLUMNS)
        if rank is not None and (size := median(sizes.values())) >= _FEWEST_IN_A_SAMPLE:
            found.append((column, rank, size))
    return min(found, key=lambda own: own[1], default=None)


def advice_on_cells(sheet: Sheet, rows: list[int], names: int, condition: int) -> str | None:
    """If these rows of the sheet look like single cells: why, and what to do."""
    titles = [plain(title) for title in sheet.columns]
    if len(rows) < _FEWEST_CELLS or any(map(_SUMMED_COLUMNS.fullmatch, titles)):
        return None

    def most_names(pattern: re.Pattern) -> bool:
        return 2 * sum(bool(pattern.search(sheet.rows[row][names])) for row in rows) > len(rows)

    column, rank, size = _sample_column(sheet, rows, names, condition) or (None, len(_SAMPLE_COLUMNS), 0)
    named = rank < len(_SAMPLE_COLUMNS)
    # A column called `cell` may hold cell lines, unless it names the libraries.
    marks = [i for i, title in enumerate(titles) if _CELL_COLUMNS.fullmatch(title) and (i == names or title[0] != "c")]
    if most_names(_DROPLET) or (most_names(_BARCODE) and (named or len(rows) > _MANY_BARCODES)):
        why = "they are named by barcodes"
    elif column is not None and most_names(_CELL_NAME):
        why = f"they have names such as {quoted(sheet.rows[rows[0]][names])}"
    elif column is not None and marks:
        why = f"{sheet.source} has the column {quoted(sheet.columns[marks[0]])}"
    elif column is not None and rank < 2 and size >= _MANY_IN_A_SAMPLE:
        why = f"about {size:.0f} of them share each {quoted(sheet.columns[column])}"
    else:
        return None
    if column is None:
        mend = f"Add a column that names each cell's sample, and sum by it with {flag('sum_lanes')}."
    else:
        pairs = {(sheet.rows[row][column], sheet.rows[row][condition]) for row in rows}
        paired = rank == 0 and len(pairs) == 2 * len({value for value, _ in pairs})
        block = f", and pair the sums with {flag('block', sheet.columns[column])}" if paired else ""
        mend = f"Sum each sample's cells with {flag('sum_lanes', sheet.columns[column])}{block}."
        mend += f" For many cells, {flag('pseudobulk')} does that in a stream."
    return (
        f"The {len(rows):,} libraries look like single cells: {why}. Cells of one sample are not replicates, and "
        f"taking them for such gives many false calls. {mend}"
    )
