"""The sample sheet, as text."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from bader_stream.base.alike import alike, one_spelling
from bader_stream.base.errors import InputError
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.reading.tables.columns import plain
from bader_stream.reading.text.names import Names, clean

log = logging.getLogger(__name__)

SAMPLE_WORDS = ("sample", "sampleid", "samplename", "samples", "library", "run")
CELL_WORDS = ("barcode", "barcodes", "cell", "cellid", "cellname", "cellbarcode", "obsnames")
# What archives call the samples that several runs belong to.
_ARCHIVE_WORDS = {"sourcename", "biosample", "experiment", "geoaccessionexp", "libraryname", "sampleaccession"}
_SDRF_TITLE = re.compile(r"(?:characteristics|factor ?value|comment) ?\[(.*)\]", re.IGNORECASE)


@dataclass(frozen=True)
class Sheet:
    source: str
    columns: list[str]
    rows: list[list[str]]
    row_locations: list[str]
    """For messages: where each row stands."""
    header_line: int | None = None
    """Where `columns` stand, if they came from a row that might be a sample."""
    key: int | None = None
    """The column that names the libraries, if the sheet was made together with the counts."""
    orders: dict[str, list[str]] = field(default_factory=dict)
    """By title, the levels of each categorical column of a DataFrame, in the user's order; empty if none was given."""

    def values(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def names(self) -> Names:
        """The cells of every column that could name the samples: its values mostly differ, or its title says so."""
        names: set[str] = set()
        for column, title in enumerate(map(plain, self.columns)):
            values = set(self.values(column))
            mostly_differ = 2 * len(values) > len(self.rows)
            titled_as_samples = title in SAMPLE_WORDS or title in _ARCHIVE_WORDS
            is_first_and_text = column == 0 and len(values) > 2 and not any(map(str.isdigit, values))
            if mostly_differ or titled_as_samples or is_first_and_text:
                names |= values
        return Names(names)

    def with_one_spelling(self, but: int) -> "Sheet":
        """In each column other than `but`, values that look alike are spelled alike."""
        respellings = [
            {} if column == but else one_spelling(self.values(column)) for column in range(len(self.columns))
        ]
        if not any(respellings):
            return self
        respelled = dict.fromkeys(text for spelling in respellings for text in spelling)
        log.info(f"In {self.source}, these count as the values that they look like: {listed(respelled, 3)}.")
        rows = []
        for row in self.rows:
            rows.append([spelling.get(cell, cell) for spelling, cell in zip(respellings, row, strict=True)])
        return replace(self, rows=rows)

    def name_column(self) -> int | None:
        """For when the counts have no names to look for: a column called `sample` or the like, or an index."""
        for column, name in enumerate(self.columns):
            if (not name or plain(name) in SAMPLE_WORDS) and len(set(self.values(column))) == len(self.rows):
                return column
        return None

    def find(self, name: str) -> int | None:
        """The column of this title: as it is spelled, or else in any case."""
        for key in (str, lambda text: alike(text).casefold()):
            found = [index for index, column in enumerate(self.columns) if key(column) == key(name)]
            if len(found) > 1:
                raise InputError(f"{self.source} has {len(found)} columns called {quoted(name)}. Rename all but one.")
            if found:
                return found[0]
        return self._find_in_sdrf(name)

    def _find_in_sdrf(self, name: str) -> int | None:
        """An SDRF's `Factor Value[genotype]` answers to `genotype`, as does a characteristic that says the same."""
        found = []
        for column, title in enumerate(self.columns):
            match = _SDRF_TITLE.fullmatch(title)
            if match and match[1] and plain(match[1]) == plain(name):
                found.append(column)
        contents = {tuple(self.values(column)) for column in found}
        return found[0] if len(contents) == 1 else None

    def column(self, name: str, option: str, keywords: Sequence[str] = ()) -> int:
        """The column that `option` names. `keywords` are the other values that it takes."""
        index = self.find(name)
        if index is None:
            others = f" It also takes {listed(keywords)}." if keywords else ""
            raise InputError(
                f"{self.source} has no column {quoted(name)} for {flag(option)}."
                f"{did_you_mean(name, [*self.columns, *keywords])}{others} The columns are {listed(self.columns, 30)}."
            )
        return index

    def cell(self, row: int, column: int) -> str:
        """A cell that must be filled."""
        if not self.rows[row][column]:
            raise InputError(f"{self.location(row, column)}: the cell is empty. Fill it in, or remove the row.")
        return self.rows[row][column]

    def location(self, row: int, column: int) -> str:
        return f"{self.source}, {self.row_locations[row]}, column {quoted(self.columns[column])}"


def as_text(value: Any) -> str:
    """A cell of a typed table as its owner sees it: 1.0 is `1`, and a missing value is empty."""
    if isinstance(value, float):
        if math.isnan(value):
            return ""
        if value.is_integer():
            return str(int(value))
        return repr(float(value))
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    # Pandas' missing values go by their names, so that it need not be imported.
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    return clean(str(value))
