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


def _delimiter(sample: str) -> str:
    """A GMT file's rows differ in width, so it is the mark that most lines have."""
    lines = [line for line in re.sub(r'"[^"\t\n]*"', "x", sample).split("\n", 2000)[:2000] if line.strip()] or [""]
    lines = [line for line in lines if not line.startswith(("#", "!", ">"))] or lines
    shares = {mark: sum(mark in line for line in lines) / len(lines) for mark in "\t;,"}
    usual = [mark for mark, share in shares.items() if share > 0.8 * max(shares.values())]
    if usual == [";", ","]:
        # One of them parts the cells, and the other stands in a name or a list.
        firsts = [match[0] for line in lines if (match := re.search(r";|,(?! )", line))]
        return max(usual, key=firsts.count)
    if usual:
        return usual[0]
    return next((mark for mark in "| " if 2 * sum(mark in line.strip() for line in lines) > len(lines)), "\t")


def _records(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """Cells, each row with the lines before it. If quotes do not pair up, each line stands for itself."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    swallowed = re.compile("\t" if delimiter == "\t" else rf"\n.*{re.escape(delimiter)}")
    found, before = [], 0
    try:
        for cells in reader:
            found.append((before, cells))
            before = reader.line_num
        if '"' not in text or not any(swallowed.search(cell) for _, cells in found for cell in cells):
            return found
    except csv.Error:
        pass
    lines = text.removesuffix("\n").split("\n")
    if len(lines) == 1:
        return [(0, [cell.strip('"') for cell in lines[0].split(delimiter)])]
    return [(index, cells) for index, line in enumerate(lines) for _, cells in _records(line, delimiter)]


def text_rows(pieces: Iterable[Piece], sample: str, source: str) -> Iterator[Row]:
    """Only text with quotes or spaces for delimiters needs more patience than a table gets."""
    delimiter = _delimiter(sample)
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
    for piece in pieces:
        if delimiter != " " and b'"' not in piece.data:
            for plain_row in split_rows(piece, delimiter, source):
                # A gene stands in many sets, so its name is held once.
                yield plain_row._replace(cells=list(map(sys.intern, plain_row.cells)))
            continue
        for before, cells in _records(piece.data.decode(), delimiter):
            if row := make_row(piece.first_line + before, cells):
                yield row


def tidied(grid: Grid) -> Grid:
    """Without comments, titles, margins and row numbers. A header may be written as a comment."""
    rows = [row for row in grid.rows if not row.cells[0].startswith(("#", "!"))]
    if sum(len(row.cells) > 1 for row in rows) > (len(rows) > 5):
        rows = rows[next(index for index, row in enumerate(rows) if len(row.cells) > 1) :]
    if not rows:
        return Grid(grid.source, [])
    above = [row for row in grid.rows[:200] if row.line < rows[0].line][-1:]
    if above and above[0].is_comment and above[0].width == rows[0].width > 1 and any(map(names_genes, above[0].cells)):
        rows.insert(0, above[0])
    if len(rows) > 2 and all(row.width == rows[0].width + 1 and row.cells[0].isdigit() for row in rows[1:]):
        # R's write.table leaves out the name of the first column.
        rows[0] = Row(rows[0].line, ["", *rows[0].cells], rows[1].width)
    margin = next(index for index in count() if any(cell_of(row, index) for row in rows))
    numbers = [] if rows[0].cells[0] else [row.cells[0] for row in rows[1:]]
    if numbers and len(rows[0].cells) > 2 and all(map(str.isdigit, numbers)):
        margin = max(margin, len(set(numbers)) == len(numbers))
    if margin:
        rows = [Row(row.line, row.cells[margin:], row.width - margin) for row in rows if row.cells[margin:]]
    return Grid(grid.source, rows, grid.name, grid.ending)
