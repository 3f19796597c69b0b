"""Help with wording messages."""

import difflib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from bader_stream.base.system.shell import quote

_in_shell = ContextVar("in_shell", default=False)
# Difflib's ratio. A judgement, just above its default of 0.6: lower suggests unrelated names, and higher misses slips.
_LEAST_SIMILARITY = 0.65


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
    if hasattr(value, "parent"):
        # A path or a URL.
        value = str(value)
    if not in_shell():
        if value is None:
            return f"`{keyword}`"
        return f"{keyword}={value!r}"
    if value is False:
        return flag_name(f"no_{keyword}")
    if value is None or value is True:
        return flag_name(keyword)
    return f"{flag_name(keyword)} {quote(str(value))}"


def resume_call(folder: object, **options: object) -> str:
    given = [flag(keyword, value) for keyword, value in options.items()]
    if in_shell():
        return " ".join(["bader-stream resume", quote(str(folder)), *given])
    return f"bader_stream.resume({', '.join([repr(str(folder)), *given])})"


def closest(given: object, known: Iterable[str]) -> str | None:
    """The known name that `given` is most likely a slip for."""
    by_key = {name.casefold(): name for name in known}
    matches = difflib.get_close_matches(str(given).casefold(), by_key, n=1, cutoff=_LEAST_SIMILARITY)
    return by_key[matches[0]] if matches else None


def did_you_mean(given: object, known: Iterable[str], spell: Callable[[str], str] | None = None) -> str:
    """A sentence to append, with its leading space; empty if no name is close."""
    name = closest(given, known)
    if name is None:
        return ""
    spell = spell or quoted
    return f" Did you mean {spell(name)}?"


def quoted(text: object, longest: int = 80) -> str:
    """A user's text for a message: in quotes, with control characters made visible, and not endless."""
    text = str(text)
    if len(text) > longest:
        text = text[:longest] + "…"
    return repr(text)


def listed(names: Iterable[object], most: int = 12) -> str:
    names = list(names)
    shown = ", ".join(quoted(name) for name in names[:most]) or "none"
    if len(names) <= most:
        return shown
    return f"{shown} and {len(names) - most:,} more"


def counted(number: int, noun: str, plural: str = "") -> str:
    if number == 1:
        return f"{number:,} {noun}"
    plural = plural or f"{noun}s"
    return f"{number:,} {plural}"
