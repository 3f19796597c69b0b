"""Making requests: again after a failure, side by side, and never so that a signal must wait for a server.

Obstore's `retry_config` makes only a few quick tries here (`bucket.py`), since it cannot do the rest:

- It retries within one call, which hears no signal, so Ctrl-C would wait until the outage ends.
- It retries a timeout only for requests that are safe to repeat, and always with the same time limit.
- It has no hook between tries, in which to check that a writer still holds the run, or to warn the user.
- It does not serve plain web addresses, which `web.py` reads with the package requests.
"""

import logging
import random
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

from bader_stream.base.background import in_background
from bader_stream.base.errors import RunError
from bader_stream.storage.faults import Silence, Transient

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Result = TypeVar("Result")

OUTAGE_SECONDS = 120.0
"""How long after its first failure a request is still tried. A judgement: longer reports a wrong address later."""
SILENCE_SECONDS = 20.0
"""How long a first try waits for the next byte. An upload counts as silence, so the limit doubles after each one."""
_FIRST_PAUSE = 0.1
_LONGEST_PAUSE = 5.0
# Brief failures are common, and no news.
_SECONDS_UNTIL_WARNING = 5.0
# Enough for a healthy store to release a lock.
_SECONDS_WHEN_STOPPING = 1.0
_POLL_SECONDS = 0.1
# A judgement: more requests hide more latency, and cost memory.
_REQUESTS_AT_ONCE = 8


class _Stops:
    """Plain counters, since a signal's handler must take no lock."""

    begun = 0
    ended = 0


@contextmanager
def hurrying() -> Iterator[None]:
    """The process is stopping. Requests that are under way, or start in this context, get one more second."""
    _Stops.begun += 1
    try:
        yield
    finally:
        _Stops.ended += 1


class _Waiter:
    """Waits on behalf of one request, and gives it up soon after the process starts to stop."""

    def __init__(self, url: object) -> None:
        self.url = url
        self.stops_before = _Stops.ended
        self.deadline: float | None = None

    def _check(self) -> None:
        if _Stops.begun == self.stops_before:
            return
        if self.deadline is None:
            self.deadline = time.monotonic() + _SECONDS_WHEN_STOPPING
        if time.monotonic() > self.deadline:
            raise RunError(f"A request for {self.url} was given up, in order to stop.")

    def call(self, attempt: Callable[[], Result]) -> Result:
        """On a thread of its own, since a call into obstore hears no signal until it returns."""
        future = in_background(attempt)
        while not wait([future], _POLL_SECONDS).done:
            self._check()
        return future.result()

    def sleep(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            time.sleep(min(left, _POLL_SECONDS))
            self._check()


class Patience:
    """The retries of one server. Time alone ends them: obstore's pauses hardly grow, so their number says little."""

    def __init__(self) -> None:
        self._warned = False
        self._spent_until = 0.0
        """Once a request has been given up, those that tidy up after it get one try, and not the whole time again."""

    def request(self, url: object, attempt: Callable[[float], Result]) -> Result:
        """`attempt` takes the seconds of silence that it may bear, and raises `Transient` to be called again."""
        waiter = _Waiter(url)
        silence = SILENCE_SECONDS
        pause = _FIRST_PAUSE
        first_failure = None
        while True:
            try:
                result = waiter.call(partial(attempt, silence))
            except Transient as failure:
                first_failure = first_failure or time.monotonic()
                self._bear(url, failure, time.monotonic() - first_failure)
                if isinstance(failure, Silence):
                    silence *= 2
                retry_after = failure.retry_after
            else:
                self._warned = False
                self._spent_until = 0.0
                return result
            # By chance, so that many workers do not come back at one moment.
            waiter.sleep(retry_after + pause * random.uniform(0.5, 1))
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _bear(self, url: object, failure: Transient, seconds: float) -> None:
        """Raises if the outage has lasted too long, or the server says that it will."""
        if seconds >= OUTAGE_SECONDS or time.monotonic() < self._spent_until:
            self._spent_until = time.monotonic() + 2 * SILENCE_SECONDS
            raise RunError(
                f"The server of {url} keeps failing ({failure}). Check the network and the address."
            ) from None
        seconds_at_next_try = seconds + failure.retry_after
        if seconds_at_next_try > OUTAGE_SECONDS:
            raise RunError(
                f"The server of {url} fails ({failure}), and asks for a pause of {failure.retry_after:,.0f} s. "
                "Try again after that."
            ) from None
        if not self._warned and (seconds_at_next_try >= _SECONDS_UNTIL_WARNING or isinstance(failure, Silence)):
            self._warned = True
            log.warning(f"The server of {url} fails ({failure}). Trying again for up to {OUTAGE_SECONDS:.0f} s.")


def at_once(request: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Requests spend their time waiting, so several share it."""
    pool = ThreadPoolExecutor(_REQUESTS_AT_ONCE)
    try:
        return list(pool.map(request, items))
    except KeyboardInterrupt:
        with hurrying():
            pool.shutdown(cancel_futures=True)
        raise
    finally:
        pool.shutdown(cancel_futures=True)
