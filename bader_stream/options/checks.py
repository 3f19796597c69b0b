"""Checks of single values. Each takes the keyword under which the value was given."""

import numbers
import re
from collections.abc import Collection, Mapping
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


def pairs_in(option: str, given: Any) -> list[tuple[str, Any]]:
    """From 'a=x,b=y', a mapping, or several of these. A comma that no name and `=` follow is part of the value."""
    if given is None:
        return []
    if isinstance(given, Mapping):
        return [(str(name), value) for name, value in given.items()]
    items = [given] if isinstance(given, str) else given
    pairs = []
    for item in items:
        if isinstance(item, Mapping):
            pairs += pairs_in(option, item)
        else:
            pairs += [_pair(option, text) for text in re.split(r",(?=[^,=]+=)", str(item))]
    return pairs


def _pair(option: str, text: str) -> tuple[str, str]:
    name, equals, value = (piece.strip() for piece in text.partition("="))
    if not (name and equals and value):
        raise InputError(f"{flag(option)} takes COLUMN=VALUE, not {quoted(text)}.")
    return name, value


def assignments(option: str, given: Any) -> dict[str, Any]:
    """As `pairs_in`, with one value for each name."""
    pairs = pairs_in(option, given)
    names = [name for name, _ in pairs]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{flag(option)} gives {quoted(name)} twice. Give it once.")
    return dict(pairs)
