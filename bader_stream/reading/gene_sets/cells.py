"""Cut a file of gene sets into cells. Unlike a table's, its rows differ in width and its quotes may not pair up."""

import csv
import io
import re
import sys
from collections.abc import Iterable, Iterator
from itertools import count

from bader_stream.reading.gene_sets.grid import Grid, cell_of, names_genes
from bader_stream.reading.text.decoding import LONGEST_LINE, Piece
from bader_stream.reading.text.rows import Row, make_row, split_rows

# The delimiter is told from this many lines, which bounds the time for a file of short ones.
_SAMPLED_LINES = 2000
# A mark is a candidate if it is in more than this share as many lines as the commonest. A judgement: it lets a tab win
# over the commas in descriptions though a few lines, such as titles, lack it.
_NEARLY_AS_COMMON = 0.8
# A header that is written as a comment is sought only in this many first rows, to save time.
_ROWS_FOR_HEADER = 200
# Up to this many rows, one row of several cells shows that a file is more than a list. Beyond, it may be an accident.
_FEW_ROWS = 5


def _sampled_lines(sample: str) -> list[str]:
    """The first lines that are not blank, with quoted text masked. Comments count only if there is nothing else."""
    masked = re.sub(r'"[^"\t\n]*"', "x", sample)
    first_lines = masked.split("\n", _SAMPLED_LINES)[:_SAMPLED_LINES]
    filled = [line for line in first_lines if line.strip()]
    not_comments = [line for line in filled if not line.startswith(("#", "!", ">"))]
    return not_comments or filled or [""]


def _delimiter(sample: str) -> str:
    """A GMT file's rows differ in width, so it is the mark that most lines have."""
    lines = _sampled_lines(sample)
    shares = {mark: sum(mark in line for line in lines) / len(lines) for mark in "\t;,"}
    usual = [mark for mark, share in shares.items() if share > _NEARLY_AS_COMMON * max(shares.values())]
    if usual == [";", ","]:
        # One of them parts the cells, and the other stands in a name or a list.
        matches = [re.search(r";|,(?! )", line) for line in lines]
        first_marks = [match[0] for match in matches if match]
        return max(usual, key=first_marks.count)
    if usual:
        return usual[0]
    for mark in "| ":
        if 2 * sum(mark in line.strip() for line in lines) > len(lines):
            return mark
    return "\t"


def _records(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """For each row, the number of lines before it and its cells. If quotes do not pair up, each line is a row."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    # What a cell holds when a stray quote has swallowed the cells or lines after it.
    swallowed = re.compile("\t" if delimiter == "\t" else rf"\n.*{re.escape(delimiter)}")
    records = []
    lines_before = 0
    try:
        for cells in reader:
            records.append((lines_before, cells))
            lines_before = reader.line_num
        if '"' not in text or not any(swallowed.search(cell) for _, cells in records for cell in cells):
            return records
    except csv.Error:
        pass
    lines = text.removesuffix("\n").split("\n")
    if len(lines) == 1:
        return [(0, [cell.strip('"') for cell in lines[0].split(delimiter)])]
    return [(index, cells) for index, line in enumerate(lines) for _, cells in _records(line, delimiter)]


def text_rows(pieces: Iterable[Piece], sample: str, source: str) -> Iterator[Row]:
    """Text is split as a table's is, unless it has quotes, or spaces for delimiters."""
    delimiter = _delimiter(sample)
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
    for piece in pieces:
        if delimiter != " " and b'"' not in piece.data:
            for plain_row in split_rows(piece, delimiter, source):
                # A gene stands in many sets, so its name is held once.
                yield plain_row._replace(cells=list(map(sys.intern, plain_row.cells)))
            continue
        for lines_before, cells in _records(piece.data.decode(), delimiter):
            row = make_row(piece.first_line + lines_before, cells)
            if row:
                yield row


def _without_titles(rows: list[Row]) -> list[Row]:
    """The rows from the first that has several cells on; or all rows, if the file is a plain list."""
    wide_rows = [index for index, row in enumerate(rows) if len(row.cells) > 1]
    needed = 1 if len(rows) <= _FEW_ROWS else 2
    if len(wide_rows) < needed:
        return rows
    return rows[wide_rows[0] :]


def _commented_header(grid: Grid, first_row: Row) -> Row | None:
    """The comment just above the first row, if it is as wide and has a title for genes."""
    above = [row for row in grid.rows[:_ROWS_FOR_HEADER] if row.line < first_row.line]
    if not above:
        return None
    header = above[-1]
    if header.is_comment and header.width == first_row.width > 1 and any(map(names_genes, header.cells)):
        return header
    return None


def _margin(rows: list[Row]) -> int:
    """How many columns on the left are empty, or only number the rows."""
    empty_columns = next(index for index in count() if any(cell_of(row, index) for row in rows))
    header = rows[0].cells
    if empty_columns or header[0] or len(header) <= 2:
        return empty_columns
    first_cells = [row.cells[0] for row in rows[1:]]
    are_row_numbers = all(map(str.isdigit, first_cells)) and len(set(first_cells)) == len(first_cells)
    return 1 if are_row_numbers else 0


def tidied(grid: Grid) -> Grid:
    """The grid without comments, titles, margins and row numbers. A header may be written as a comment."""
    rows = _without_titles([row for row in grid.rows if not row.cells[0].startswith(("#", "!"))])
    if not rows:
        return Grid(grid.source, [])
    header = _commented_header(grid, rows[0])
    if header is not None:
        rows.insert(0, header)
    if len(rows) > 2 and all(row.width == rows[0].width + 1 and row.cells[0].isdigit() for row in rows[1:]):
        # R's write.table leaves out the name of the first column.
        rows[0] = Row(rows[0].line, ["", *rows[0].cells], rows[1].width)
    margin = _margin(rows)
    if margin:
        rows = [Row(row.line, row.cells[margin:], row.width - margin) for row in rows if row.cells[margin:]]
    return Grid(grid.source, rows, grid.name, grid.ending)
