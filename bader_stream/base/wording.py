"""Help with wording messages."""

import difflib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from bader_stream.base.system.shell import quote

_in_shell = ContextVar("in_shell", default=False)


@contextmanager
def shell_words() -> Iterator[None]:
    """Within this, messages name flags and commands. Elsewhere they name keywords and calls."""
    token = _in_shell.set(True)
    try:
        yield
    finally:
        _in_shell.reset(token)


def in_shell() -> bool:
    return _in_shell.get()


def flag_name(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def flag(keyword: str, value: object = None) -> str:
    """An option as the user would type it, perhaps with a value. True switches it on, and False off."""
    value = str(value) if hasattr(value, "parent") else value
    if not in_shell():
        return f"`{keyword}`" if value is None else f"{keyword}={value!r}"
    if value is False:
        return flag_name(f"no_{keyword}")
    return flag_name(keyword) + ("" if value is None or value is True else f" {quote(str(value))}")


def resume_call(folder: object, **options: object) -> str:
    given = [flag(keyword, value) for keyword, value in options.items()]
    if in_shell():
        return " ".join(["bader-stream resume", quote(str(folder)), *given])
    return f"bader_stream.resume({', '.join([repr(str(folder)), *given])})"


def closest(given: object, known: Iterable[str]) -> str | None:
    """The known name that `given` is most likely a slip for."""
    by_key = {name.casefold(): name for name in known}
    return next((by_key[key] for key in difflib.get_close_matches(str(given).casefold(), by_key, 1, 0.65)), None)


def did_you_mean(given: object, known: Iterable[str], spell: Callable[[str], str] | None = None) -> str:
    """A sentence to append, with its leading space; empty if no name is close."""
    return "" if (name := closest(given, known)) is None else f" Did you mean {(spell or quoted)(name)}?"


def quoted(text: object, longest: int = 80) -> str:
    """A user's text for a message: in quotes, with control characters made visible, and not endless."""
    text = str(text)
    return repr(text if len(text) <= longest else text[:longest] + "…")


def listed(names: Iterable[object], most: int = 12) -> str:
    names = list(names)
    shown = ", ".join(quoted(name) for name in names[:most]) or "none"
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
