"""What counts as a missing value, in every table that is read.

One rule: the words that programs and people write for "nothing" are missing, in any case, unless the word is also a
real name for what the column holds.
"""

from enum import Enum

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bader_stream.base import arrow

_SPREADSHEET_ERRORS = {"#n/a", "#div/0!", "#name?", "#null!", "#num!", "#ref!", "#value!"}
_WORDS = frozenset({"", "na", "n/a", "n.a.", "<na>", "nan", "null", "none", "-", "--", ".", "?", *_SPREADSHEET_ERRORS})


class Holds(Enum):
    """What a column holds. Each value is the words for "nothing" that are real names there, spelled exactly."""

    ANYTHING = frozenset[str]()
    """Numbers, or cells whose kind is not known yet."""
    LEVELS = frozenset({"none", "None", "NONE", "null", "Null", "NULL", "-", "--", "Na", "Nan"})
    """Groups, donors, cell types: no treatment, a null genotype, minus beside plus, sodium, a person."""
    GENES = frozenset({"na", "nan"})
    """IDs and symbols: the fly has narrow abdomen and nanchung."""


def is_missing(text: str, holds: Holds = Holds.ANYTHING) -> bool:
    text = text.strip()
    return text.lower() in _WORDS and text not in holds.value


def is_doubtful(text: str, holds: Holds) -> bool:
    """Whether it is taken for a name here, though it may have been written for "nothing"."""
    return text.strip() in holds.value


def are_missing(texts: pa.Array, holds: Holds = Holds.ANYTHING) -> NDArray[np.bool_]:
    """`is_missing` of each string. A null is missing too."""
    trimmed = pc.utf8_trim_whitespace(pc.coalesce(texts.cast(pa.string()), arrow.text("")))
    is_word = pc.is_in(pc.ascii_lower(trimmed), arrow.from_texts(_WORDS))
    is_name = pc.is_in(trimmed, arrow.from_texts(holds.value))
    return arrow.to_numbers(pc.and_not(is_word, is_name))
