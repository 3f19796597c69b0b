"""What the user sees while a command works: messages and progress, both on standard error."""

import functools
import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

log = logging.getLogger("bader_stream")

# A judgement: often enough to show that a run is alive, and at most 360 lines an hour in a job's log.
_SECONDS_BETWEEN_LINES = 10.0


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        tqdm.write(prefix + record.getMessage(), file=sys.stderr, nolock=True)


@contextmanager
def speaking(quiet: bool) -> Iterator[None]:
    """Show the package's messages, or only its warnings. A program that set up logging keeps its handlers."""
    level = log.level
    printer = _Printer()
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    if not log.hasHandlers():
        log.addHandler(printer)
    try:
        yield
    finally:
        log.removeHandler(printer)
        log.setLevel(level)


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.thread = threading.get_ident()
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self.thread and record.getMessage() not in self.lines:
            self.lines.append(record.getMessage())


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """The warnings that this thread gives are shown as usual, and kept."""
    collector = _Collector()
    log.addHandler(collector)
    try:
        yield collector.lines
    finally:
        log.removeHandler(collector)


@functools.cache
def warn_once(message: str) -> None:
    log.warning(message)


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    if seconds < 7200:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"


class _Progress:
    """Work done and time left: a bar on a terminal, and a plain line now and then elsewhere."""

    def __init__(self, done: int, total: int, unit: str) -> None:
        self.done_at_start = done
        self.total = total
        self.unit = unit
        self.started = time.monotonic()
        self.last_line_at = -_SECONDS_BETWEEN_LINES
        self.bar: Any = None
        if log.isEnabledFor(logging.INFO) and sys.stderr.isatty():
            from tqdm import tqdm

            layout = "{desc} {percentage:3.0f}%|{bar}| {n:,}/{total:,} {unit}s, {remaining} left"
            self.bar = tqdm(total=total, initial=done, unit=unit, bar_format=layout, leave=False, file=sys.stderr)

    def _show(self, done: int, phase: str) -> None:
        elapsed = time.monotonic() - self.started
        if self.bar is not None:
            self.bar.set_description_str(phase, refresh=False)
            self.bar.update(done - self.bar.n)
        elif done == self.total:
            log.info(f"Sampled {done - self.done_at_start:,} {self.unit}s in {elapsed:.2f} s.")
        elif elapsed > 1 and elapsed - self.last_line_at >= _SECONDS_BETWEEN_LINES and done > self.done_at_start:
            self.last_line_at = elapsed
            left = elapsed / (done - self.done_at_start) * (self.total - done)
            log.info(f"{phase}: {done:,} of {self.total:,} {self.unit}s, about {duration(left)} left.")

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()


class IterationProgress(_Progress):
    """The joint chain's progress."""

    def __init__(self, done: int, total: int, warmup: int, is_pilot: bool) -> None:
        super().__init__(done, total, "pilot iteration" if is_pilot else "iteration")
        self.warmup = warmup

    def show(self, done: int) -> None:
        self._show(done, "Warming up" if done < self.warmup else "Sampling")


class GeneProgress(_Progress):
    """The progress of one pass. Any thread may add to it."""

    def __init__(self, done: int, total: int) -> None:
        super().__init__(done, total, "gene")
        self.done = done
        self._lock = threading.Lock()

    def add(self, genes: int) -> None:
        with self._lock:
            self.done += genes
            self._show(self.done, "Sampling")
