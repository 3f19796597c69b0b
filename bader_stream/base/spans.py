"""Cutting a range into pieces."""

from collections.abc import Iterator


def spans(start: int, stop: int, step: int) -> Iterator[slice]:
    """Consecutive slices of `step` items from `start` to `stop`. The last may be shorter."""
    return (slice(first, min(first + step, stop)) for first in range(start, stop, step))
