"""Numbers that name batches, donors or dates, and should not be fitted as a slope."""

import re
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

_CODE_STEMS = re.compile(r"(?i)batch|donor|patient|subject|individual|lane|plate|group|flowcell")
_CODE_WORDS = re.compile(
    r"(?i)rep|replicate|run|id|date|code|barcode|lot|kit|pool|chip|site|cent(er|re)|cage|litter|mouse|animal|operator"
)
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
# By the number of digits. A spreadsheet drops the zero before a day or a month, which leaves one fewer.
_DATE_FORMATS = {8: ("%Y%m%d", "%d%m%Y", "%m%d%Y"), 6: ("%y%m%d", "%d%m%y", "%m%d%y", "%Y%m")}
# Wider than the years of sequencing, since dates of birth are written so too.
_YEARS = range(1900, 2100)


def _is_date(digits: str, form: str) -> bool:
    try:
        date = datetime.strptime(digits, form)
    except ValueError:
        return False
    return date.year in _YEARS and date.strftime(form) == digits


def _are_dates(values: NDArray) -> bool:
    width = len(str(int(values.max())))
    texts = [str(int(value)).zfill(width) for value in values]
    return any(all(_is_date(text, form) for text in texts) for form in _DATE_FORMATS.get(width, ()))


def look_like_codes(title: str, cells: list[str], numbers: NDArray) -> bool:
    """Two values are never worth a warning: as a slope and as levels they give the same fit."""
    values = np.unique(numbers)
    words = [word.lower() for word in _WORD.findall(title)]
    if len(values) < 3:
        return False
    if (values % 1).any():
        return "date" in words
    counting = values[0] in (0, 1) and (np.diff(values) == 1).all()
    padded = any(re.fullmatch(r"0\d+", cell) for cell in cells)
    titled = _CODE_STEMS.search(title) or any(map(_CODE_WORDS.fullmatch, words))
    return bool(counting or padded or titled or _are_dates(values))
