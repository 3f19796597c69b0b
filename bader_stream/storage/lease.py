"""A lock for stores that have none: an object that the writing process keeps rewriting, by conditional writes.

No clocks are compared. Another process takes over once it has itself watched the object stay the same for long enough.
"""

import hashlib
import json
import logging
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

from bader_stream.base.errors import InputError, RunError, StoreError
from bader_stream.storage.faults import Changed
from bader_stream.storage.server import Server

log = logging.getLogger(__name__)

# How long a lease outlives its last renewal. A judgement: longer survives a longer outage, and delays a takeover.
SECONDS = 30.0
# Within that time, so that several in a row may fail.
_RENEWALS = 15

_held: list["Lease"] = []


def _machine() -> str:
    """An ID of this machine, which two processes share only if process numbers mean the same to both."""
    pid_namespace = Path("/proc/self/ns/pid")
    marks = (
        socket.gethostname(),
        round(psutil.boot_time()),
        pid_namespace.readlink() if pid_namespace.is_symlink() else "",
    )
    return hashlib.sha256(repr(marks).encode()).hexdigest()[:16]


def _is_dead(data: bytes) -> bool:
    """Whether the process that wrote this lease is known to be gone, which saves the wait."""
    try:
        record = json.loads(data)
        if record["machine"] != _machine():
            return False
        if record["process"] == os.getpid():
            return all(lease.name != record["name"] for lease in _held)
        return psutil.Process(record["process"]).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
    except (ValueError, KeyError, TypeError, psutil.Error):
        return False


class Lease:
    """Held on `folder`, through the object `key`, within a context. Raises TimeoutError if another holds it."""

    def __init__(self, server: Server, folder: str, key: str) -> None:
        self.server = server
        self.folder = server.url(folder)
        self.key = key
        self.name = os.urandom(8).hex()
        self._renewing = threading.Lock()
        self._released = threading.Event()
        self._beats = 0
        self._renewed_at = 0.0
        try:
            self._write(self._abandoned())
        except Changed:
            raise TimeoutError from None
        _held.append(self)
        threading.Thread(target=self._keep, daemon=True).start()

    def _abandoned(self) -> str | None:
        """The tag of a lock whose process has gone, or None if there is no lock."""
        try:
            data, tag = self.server.read_tagged(self.key)
        except FileNotFoundError:
            return None
        if _is_dead(data):
            return tag
        log.info(f"{self.folder} is locked. Watching for up to {SECONDS:.0f} s whether its writer still lives.")
        deadline = time.monotonic() + SECONDS
        while time.monotonic() < deadline:
            time.sleep(SECONDS / _RENEWALS / 4)
            current_tag = self.server.tag(self.key)
            if current_tag is None:
                return None
            if current_tag != tag:
                raise TimeoutError
        return tag

    def _write(self, tag: str | None) -> None:
        started = time.monotonic()
        record = {"name": self.name, "machine": _machine(), "process": os.getpid()}
        # After a failure the same bytes are sent again, so a write that did arrive is recognised.
        self._tag = self.server.put_if(self.key, json.dumps(record | {"beat": self._beats}).encode(), tag)
        self._beats += 1
        self._renewed_at = started

    def confirm(self, within: float = 0.0) -> None:
        """Renew, unless that was done `within` the last seconds."""
        if time.monotonic() - self._renewed_at < within:
            return
        with self._renewing:
            try:
                if not self._released.is_set():
                    self._write(self._tag)
            except Changed:
                raise taken_over(self.folder) from None

    def _keep(self) -> None:
        while not self._released.wait(SECONDS / _RENEWALS):
            # A failure shows at the next write.
            with suppress(InputError, RunError):
                self.confirm()

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        with self._renewing:
            self._released.set()
        _held.remove(self)
        # A lock that cannot be removed runs out.
        with suppress(InputError, RunError):
            if self.server.tag(self.key) == self._tag:
                self.server.delete([self.key], before=lambda: None)


def taken_over(folder: object) -> StoreError:
    return StoreError(f"Another process has taken over {folder}, so this one writes no more.")


def confirm(url: str, *, now: bool = False) -> None:
    """Before a write: any lease of ours that covers `url` must be far from running out."""
    for lease in list(_held):
        if f"{url}/".startswith(f"{lease.folder}/"):
            lease.confirm(within=0 if now else SECONDS / 3)


def commit(server: Server, key: str, data: bytes) -> None:
    """A write that can never land on top of a later writer's, however long this process stalls."""
    tag = server.tag(key)
    confirm(server.url(key), now=True)
    try:
        server.put_if(key, data, tag)
    except Changed:
        raise taken_over(server.url(key.rpartition("/")[0])) from None
