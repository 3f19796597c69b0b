"""Ctrl-C and the other signals that ask a run to stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from bader_stream.base.system.shell import stop_signals
from bader_stream.storage.patience import hurrying


class Stopped(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        super().__init__(f"stopped by {signal.Signals(number).name}")
        self.number = number


class Stopper:
    """Turns a signal into `Stopped`. Within `patient`, the first one only sets `asked`."""

    def __init__(self) -> None:
        self.asked: int | None = None
        """The number of a signal that has been put off."""
        self._patient = False
        self._until_the_end = ExitStack()

    def _handle(self, number: int, _: Any) -> None:
        if not self._patient or self.asked:
            # Other threads may be waiting for a server, and the way out waits for them.
            self._until_the_end.enter_context(hurrying())
            raise Stopped(number)
        self.asked = number

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Python delivers signals to the main thread alone; on any other, this does nothing."""
        earlier_handlers = {}
        if threading.current_thread() is threading.main_thread():
            for number in stop_signals():
                earlier_handlers[number] = signal.signal(number, self._handle)
        try:
            yield
        finally:
            for number, handler in earlier_handlers.items():
                signal.signal(number, handler or signal.SIG_DFL)
            self._until_the_end.close()

    @contextmanager
    def patient(self) -> Iterator[None]:
        """Put off the first signal until the end of this context. A second one stops at once."""
        self._patient = True
        try:
            yield
        finally:
            self._patient = False
        self.check()

    def check(self) -> None:
        """Raise `Stopped` if a signal has been put off. Any thread may call this."""
        if self.asked:
            raise Stopped(self.asked)
