"""Text or a worksheet as rows of cells, each with its line number."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from bader_stream.base.errors import InputError
from bader_stream.reading.text.decoding import LONGEST_LINE, Piece, TextFile
from bader_stream.reading.text.names import clean

DELIMITERS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "space"}
# A file's layout is judged from its start. More would reach past a longer preamble, and slow the opening of each file.
SAMPLE_ROWS = 200
_SAMPLE_BYTES = 2**18
# However wide the table, the sample has a header and a few rows.
_FEWEST_SAMPLE_LINES = 4

# A delimiter's score is about the share of rows that it splits alike. These bounds are judgements.
_PLAUSIBLE_SCORE = 0.5
# Tabs seldom stand inside cells, so above this no other delimiter is tried.
_CONVINCING_TAB_SCORE = 0.7
# Bars and spaces often do, so they are tried only if nothing else is plausible.
_LAST_RESORTS = "| "


class Row(NamedTuple):
    """`cells` are trimmed, and end at the last that is not empty. `width` counts the empty ones too."""

    line: int
    cells: list[str]
    width: int

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith("#")


def make_row(line: int, cells: Iterable[str]) -> Row | None:
    """A row of the trimmed cells, or None if all are empty."""
    return _row_of(line, [cell.strip() if cell.isascii() else clean(cell) for cell in cells])


def _row_of(line: int, trimmed: list[str]) -> Row | None:
    width = len(trimmed)
    while trimmed and not trimmed[-1]:
        trimmed.pop()
    return Row(line, trimmed, width) if trimmed else None


def _plain_rows(piece: Piece, delimiter: str) -> Iterator[Row]:
    """The usual case, made quick: ASCII with no quotes."""
    for line, text in enumerate(io.StringIO(piece.data.decode()), piece.first_line):
        trimmed = list(map(str.strip, text.split(delimiter)))
        if row := _row_of(line, trimmed):
            yield row


def split_rows(piece: Piece, delimiter: str, source: str) -> Iterator[Row]:
    if delimiter != " " and piece.data.isascii() and b'"' not in piece.data:
        yield from _plain_rows(piece, delimiter)
        return
    text = piece.data.decode()
    if delimiter == " ":
        text = text.replace("\t", " ")
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = piece.first_line
    for cells in reader:
        following = piece.first_line + reader.line_num
        if following > line + 1:
            _refuse_swallowed_rows(cells, delimiter, f"{source}, line {line}")
        if row := make_row(line, cells):
            yield row
        line = following


def _refuse_swallowed_rows(cells: list[str], delimiter: str, location: str) -> None:
    """A cell may span lines, but one that holds what looks like another row comes from an unclosed quote."""
    for cell in cells:
        if cell.endswith("\n") or re.search(rf"\n.*{re.escape(delimiter)}|{re.escape(delimiter)}\d+\n", cell):
            raise InputError(
                f'{location}: a cell opens with a quote (") that is not closed on its line. Remove or close it.'
            )


def sample_of(file: TextFile) -> Piece:
    """The first lines, enough to tell how a file is laid out."""
    data = b""
    for piece in file.pieces(_SAMPLE_BYTES):
        data += piece.data
        if data.count(b"\n") >= _FEWEST_SAMPLE_LINES and len(data) > _SAMPLE_BYTES / 2:
            break
    if not data.strip():
        raise InputError(f"{file.name} is empty.")
    return Piece(1, data)


def _first_rows(sample: Piece, delimiter: str, source: str) -> list[Row]:
    return list(itertools.islice(split_rows(sample, delimiter, source), SAMPLE_ROWS))


def _score(rows: list[Row]) -> float:
    """From 0, if a delimiter splits none of these rows, to 1, if it splits them all to one width."""
    body = [row for row in rows if not row.is_comment] or rows
    widths = Counter(row.width for row in body if len(row.cells) > 1)
    of_usual_width = max(widths.values(), default=0)
    # Rows of any width count a little, so that a ragged table is reported as such.
    return (0.7 * of_usual_width + 0.3 * widths.total()) / max(len(body), 1)


def sniff(sample: Piece, source: str) -> tuple[str, list[Row]]:
    """The delimiter under which most rows have one width, and the first rows under it."""
    best_score = 0.0
    best = None
    first_failure = None
    for delimiter in DELIMITERS:
        if delimiter.encode() not in sample.data:
            continue
        if delimiter in _LAST_RESORTS and best_score > _PLAUSIBLE_SCORE:
            continue
        try:
            rows = _first_rows(sample, delimiter, source)
        except InputError as error:
            first_failure = first_failure or error
            continue
        score = _score(rows)
        if score > best_score:
            best_score = score
            best = (delimiter, rows)
        if delimiter == "\t" and score > _CONVINCING_TAB_SCORE:
            break
    if first_failure and best_score <= _PLAUSIBLE_SCORE:
        raise first_failure
    return best or ("\t", _first_rows(sample, "\t", source))
