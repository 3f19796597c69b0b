"""Find the header of a side table among its first rows, below any title and comments."""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from bader_stream.base.errors import InputError
from bader_stream.reading.text.rows import Row

# Further down, a word such as "sample" is likelier to be a value than a title.
_LOWEST_HEADER = 20


class Vocabulary(NamedTuple):
    """Tests of whether a cell is a title that is expected in one kind of table."""

    is_key: Callable[[str], bool]
    """Whether a title is that of the column that names the rows."""
    is_other: Callable[[str], bool]

    def knows(self, title: str) -> bool:
        return self.is_key(title) or self.is_other(title)


class Header(NamedTuple):
    """In a table with no header, this is its first row."""

    line: int
    titles: list[str]


def _commonest(numbers: list[int]) -> int:
    return Counter(numbers).most_common(1)[0][0]


def _header_row(rows: list[Row], wide: list[Row], vocabulary: Vocabulary) -> Row:
    """`wide` are those of `rows` with more than one cell."""
    usual_width = _commonest([len(row.cells) for row in wide])
    wide_enough = [row for row in wide if len(row.cells) >= usual_width - 1]
    full = [row for row in wide_enough if not row.is_comment]
    with_known_title = [row for row in wide_enough[:_LOWEST_HEADER] if any(map(vocabulary.knows, row.cells))]
    candidates = [row for row in with_known_title if not row.is_comment] or with_known_title
    if usual_width == 2:
        # R's write.table leaves out the name of the first column, so a header may be a single word.
        above = [row for row in rows if row.line < wide[0].line and not row.is_comment]
        if above and vocabulary.knows(above[-1].cells[0]):
            candidates.append(above[-1])
    header = (candidates or full or wide)[0]
    follows_a_full_row = bool(full) and full[0].line < header.line and len(full[0].cells) >= usual_width
    if follows_a_full_row and header.cells[0] and not vocabulary.knows(header.cells[0]):
        return full[0]
    return header


def _lacks_first_title(header: Row, body: list[Row], vocabulary: Vocabulary) -> bool:
    """Whether the header is R's, which has no cell above the row names."""
    if not any(len(row.cells) > len(header.cells) for row in body):
        return False
    if header.width == _commonest([row.width for row in body]) - 1:
        return True
    # A spreadsheet pads such a header at its end. A first row of data whose last cell is empty looks the same, but
    # has IDs, and so digits.
    one_short = len(header.cells) == _commonest([len(row.cells) for row in body]) - 1
    first = header.cells[0]
    if not one_short or not first or vocabulary.is_key(first):
        return False
    return any(map(vocabulary.knows, header.cells)) or not any(re.search(r"\d", cell) for cell in header.cells)


def find_header(rows: list[Row], source: str, vocabulary: Vocabulary) -> Header:
    """There is a title, perhaps empty, for each cell of the header's row."""
    wide = [row for row in rows if len(row.cells) > 1]
    if not wide:
        raise InputError(
            f"{source} needs at least two columns: names, and what is known of each. "
            "Separate them with commas, tabs or semicolons."
        )
    header = _header_row(rows, wide, vocabulary)
    body = [row for row in rows if row.line > header.line and not row.is_comment]
    titles = [header.cells[0].lstrip("# "), *header.cells[1:]]
    if _lacks_first_title(header, body, vocabulary):
        titles.insert(0, "")
    return Header(header.line, titles + [""] * (header.width - len(titles)))
