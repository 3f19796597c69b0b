"""Cutting a range into pieces."""

from collections.abc import Iterator


def spans(start: int, stop: int, step: int) -> Iterator[slice]:
    return (slice(first, min(first + step, stop)) for first in range(start, stop, step))
