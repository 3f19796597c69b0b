"""Checks of single values. Each takes the keyword under which the value was given."""

import numbers
from collections.abc import Collection
from typing import Any

from bader_stream.base.errors import InputError
from bader_stream.base.wording import did_you_mean, flag, listed, quoted


def whole_number(option: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{flag(option)} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def one_of(option: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"{flag(option)} must be one of {listed(choices)}, not {quoted(value)}.{did_you_mean(value, choices)}"
        )
    return value
