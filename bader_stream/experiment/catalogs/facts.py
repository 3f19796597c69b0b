"""Columns with a value for each cell, as codes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.alike import one_spelling
from bader_stream.base.errors import InputError
from bader_stream.base.missing import Holds, is_missing
from bader_stream.reading.tables.sheet import Sheet, as_text


class Fact(NamedTuple):
    codes: NDArray[np.int32]
    """For each cell, its index among `levels`."""
    levels: list[str]
    """The last is empty, for cells of which this is not known."""
    fault: str = ""
    """Why it cannot be used, if the sheet contradicts itself in this column."""

    @classmethod
    def of(cls, codes: NDArray, values: list[Any]) -> "Fact":
        """The code −1 stands for no value. Values that look alike become one level."""
        texts = ["" if is_missing(text, Holds.LEVELS) else text for text in map(as_text, values)]
        respelled = one_spelling(texts)
        texts = [respelled.get(text, text) for text in texts]
        levels = {text: index for index, text in enumerate([*dict.fromkeys(filter(None, texts)), ""])}
        new_codes = np.array([levels[text] for text in [*texts, ""]], np.int32)
        return cls(new_codes[codes], list(levels))

    @property
    def is_known(self) -> NDArray[np.bool_]:
        return self.codes < len(self.levels) - 1


class Facts(NamedTuple):
    source: str
    columns: dict[str, Fact]
    orders: dict[str, list[str]]
    """See `Sheet.orders`."""

    @property
    def sheet(self) -> Sheet:
        """With no rows, for finding columns by name."""
        return Sheet(self.source, list(self.columns), [], [])

    def title(self, name: str, option: str) -> str:
        return self.sheet.columns[self.sheet.column(name, option)]

    def used(self, title: str) -> Fact:
        """A column on which the libraries depend."""
        fact = self.columns[title]
        if fact.fault:
            raise InputError(fact.fault)
        return fact
