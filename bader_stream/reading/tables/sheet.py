"""The sample sheet, as text."""

import logging
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from bader_stream.base.alike import alike, one_spelling
from bader_stream.base.errors import InputError
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.reading.tables.columns import plain
from bader_stream.reading.text.names import Names, clean
from bader_stream.reading.text.rows import Row

log = logging.getLogger(__name__)

SAMPLE_WORDS = ("sample", "sampleid", "samplename", "samples", "library", "run")
_HEADER_WORDS = {*SAMPLE_WORDS, "condition", "group"}
# What archives call the samples that several runs belong to.
_ARCHIVE_WORDS = {"sourcename", "biosample", "experiment", "geoaccessionexp", "libraryname", "sampleaccession"}
_SDRF_TITLE = re.compile(r"(?:characteristics|factor ?value|comment) ?\[(.*)\]", re.IGNORECASE)


@dataclass(frozen=True)
class Sheet:
    source: str
    columns: list[str]
    rows: list[list[str]]
    places: list[str]
    """For messages: where each row stands."""
    header_place: str | None = None
    """Where `columns` stand, if they came from a row that might be a sample."""

    def values(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def names(self) -> Names:
        """The cells of every column that could name the samples: its values mostly differ, or its title says so."""
        names: set[str] = set()
        for column, title in enumerate(map(plain, self.columns)):
            values = set(self.values(column))
            leading = column == 0 and len(values) > 2 and not any(map(str.isdigit, values))
            if 2 * len(values) > len(self.rows) or title in SAMPLE_WORDS or title in _ARCHIVE_WORDS or leading:
                names |= values
        return Names(names)

    def with_one_spelling(self, but: int) -> "Sheet":
        """In each column other than `but`, values that look alike are spelled alike."""
        changes = [{} if column == but else one_spelling(self.values(column)) for column in range(len(self.columns))]
        if not any(changes):
            return self
        spelled = listed(dict.fromkeys(text for own in changes for text in own), 3)
        log.info(f"In {self.source}, these count as the values that they look like: {spelled}.")
        rows = [[own.get(cell, cell) for own, cell in zip(changes, row, strict=True)] for row in self.rows]
        return replace(self, rows=rows)

    def name_column(self) -> int | None:
        """For when the counts have no names to look for: a column called `sample` or the like, or an index."""
        for column, name in enumerate(self.columns):
            if (not name or plain(name) in SAMPLE_WORDS) and len(set(self.values(column))) == len(self.rows):
                return column
        return None

    def find(self, name: str) -> int | None:
        for key in (str, lambda text: alike(text).casefold()):
            found = [index for index, column in enumerate(self.columns) if key(column) == key(name)]
            if len(found) > 1:
                raise InputError(f"{self.source} has {len(found)} columns called {quoted(name)}. Rename all but one.")
            if found:
                return found[0]
        # An SDRF's `Factor Value[genotype]` answers to `genotype`, as does a characteristic that says the same.
        inner = [(match[1] if (match := _SDRF_TITLE.fullmatch(title)) else "") for title in self.columns]
        found = [index for index, title in enumerate(inner) if title and plain(title) == plain(name)]
        return found[0] if len({tuple(self.values(index)) for index in found}) == 1 else None

    def column(self, name: str, option: str, keywords: Sequence[str] = ()) -> int:
        """The column that `option` names. `keywords` are the other values that it takes."""
        if (index := self.find(name)) is None:
            others = f" It also takes {listed(keywords)}." if keywords else ""
            raise InputError(
                f"{self.source} has no column {quoted(name)} for {flag(option)}."
                f"{did_you_mean(name, [*self.columns, *keywords])}{others} The columns are {listed(self.columns, 30)}."
            )
        return index

    def cell(self, row: int, column: int) -> str:
        """A cell that must be filled."""
        if not self.rows[row][column]:
            raise InputError(f"{self.place(row, column)}: the cell is empty. Fill it in, or remove the row.")
        return self.rows[row][column]

    def place(self, row: int, column: int) -> str:
        return f"{self.source}, {self.places[row]}, column {quoted(self.columns[column])}"

    def without_header(self) -> "Sheet":
        """The same sheet, with its first row taken as a sample."""
        columns = [f"column {index + 1}" for index in range(len(self.columns))]
        return Sheet(self.source, columns, [self.columns, *self.rows], [self.header_place or "", *self.places])


def sheet_from_rows(rows: list[Row], source: str, condition: str | None) -> Sheet:
    words = _HEADER_WORDS | {plain(condition or "condition")}
    wide = [row for row in rows if sum(map(bool, row.cells)) > 1 or len(row.cells) > 1]
    if not wide:
        raise InputError(
            f"{source} needs a header and at least two columns: the samples' names and their groups. "
            "Separate them with commas, tabs or semicolons."
        )
    width = Counter(len(row.cells) for row in wide).most_common(1)[0][0]
    full = [row for row in wide if len(row.cells) >= width - 1 and not row.is_comment]
    known = [row for row in wide[:20] if len(row.cells) >= width - 1 and words & set(map(plain, row.cells))]
    known = [row for row in known if not row.is_comment] or known
    # R's write.table leaves out the name of the first column, so a header may be a single word.
    known += [row for row in rows[:1] if width == 2 and len(row.cells) == 1 and plain(row.cells[0]) in words]
    header = (known or full or wide)[0]
    if (
        full
        and full[0].line < header.line
        and len(full[0].cells) >= width
        and plain(header.cells[0]) not in words | {""}
    ):
        header = full[0]
    columns = [""] * (len(header.cells) == width - 1) + [header.cells[0].lstrip("# "), *header.cells[1:]]
    body = [row for row in rows if row.line > header.line and not row.is_comment]
    for row in body:
        if len(row.cells) > len(columns):
            raise InputError(
                f"{source}, line {row.line}, column {len(columns) + 1}: the row has {len(row.cells)} cells where the "
                f"header has {len(columns)}. Look for a delimiter inside a cell."
            )
    if not body:
        raise InputError(f"{source} has a header and no samples.")
    cells = [row.cells + [""] * (len(columns) - len(row.cells)) for row in body]
    return Sheet(source, columns, cells, [f"line {row.line}" for row in body], f"line {header.line}")


def as_text(value: Any) -> str:
    """A cell of a typed table as its owner sees it: 1.0 is `1`, and a missing value is empty."""
    if isinstance(value, float):
        return "" if math.isnan(value) else str(int(value)) if value.is_integer() else repr(float(value))
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None or type(value).__name__ in ("NAType", "NaTType") else clean(str(value))


def sheet_from_frame(frame: Any, source: str) -> Sheet:
    """From a pandas DataFrame. Its index is one more column, unless it only counts the rows."""
    counting = type(frame.index).__name__ == "RangeIndex" and frame.index.name is None
    names = [] if counting else [name if name not in frame.columns else None for name in frame.index.names]
    columns = [as_text(name) for name in (*names, *frame.columns)]
    table = frame if counting else frame.rename_axis([None] * len(names)).reset_index(allow_duplicates=True)
    rows = [[as_text(value) for value in row] for row in table.itertuples(index=False, name=None)]
    if not rows:
        raise InputError(f"{source} has no samples.")
    return Sheet(source, columns, rows, [f"row {index + 1}" for index in range(len(rows))])
