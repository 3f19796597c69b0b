"""A store that is read without its lock, so that another command may replace or extend it at any time."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numpy.typing import NDArray

from bader_stream.base.errors import InputError, StoreError
from bader_stream.base.wording import resume_call
from bader_stream.storage.location import Location
from bader_stream.store.records import Root, read_root
from bader_stream.store.run_store import RunStore

_SUMMARY_VALUES = "summary/value"
_REMADE_BY_EXTENSION = (_SUMMARY_VALUES, "summary/statistic")


def replaced(folder: Location) -> StoreError:
    return StoreError(
        f"The run in {folder} has been replaced, moved or removed since it was opened. "
        "Open the folder again to see what it holds now."
    )


class WatchedStore(RunStore):
    """Gives the numbers of the run that was opened, or an error.

    A run's root goes before any of its files is replaced, and its identity never comes back. So if the root has that
    identity after a read, what was read is that run's. On a disk, every read is checked. In a bucket, a check costs a
    request, so only a batch of summaries and a failed read are; callers put `confirming` around all others.
    """

    def __init__(self, path: Location, root: Root | None = None) -> None:
        super().__init__(path, root)
        self._latest = (b"", self.root)
        """The root's file as it was last seen, and what it says."""
        self._summary_draws = self.progress.committed_draws
        """The number of draws behind the summary that is being read."""

    def __reduce__(self) -> tuple[Any, ...]:
        return WatchedStore, (self.path, self.root)

    def _confirm(self) -> Root:
        """The root as it is now, which must be this run's."""
        seen, root = self._latest
        try:
            content = (self.path / "zarr.json").read_bytes()
            if content != seen:
                root = read_root(self.path)
        except (FileNotFoundError, NotADirectoryError, StoreError) as error:
            raise replaced(self.path.parent) from error
        if root.identity != self.root.identity:
            raise replaced(self.path.parent) from None
        self._latest = (content, root)
        return root

    def _take_up_summary(self, root: Root) -> bool:
        """Go over to the summary of a finished extension. Returns whether there was one."""
        is_new = root.progress.summarised and root.progress.committed_draws != self._summary_draws
        if is_new:
            self._summary_draws = root.progress.committed_draws
            self.forget_shapes()
        return is_new

    def _confirm_read(self, name: str) -> None:
        root = self._confirm()
        if name not in _REMADE_BY_EXTENSION or not self.progress.summarised:
            return
        folder = self.path.parent
        if not root.progress.summarised:
            raise StoreError(
                f"The run in {folder} is being extended, and has no results until that ends. "
                f"If it was stopped, finish it: {resume_call(folder)}"
            ) from None
        if self._take_up_summary(root):
            raise StoreError(f"The run in {folder} was extended while it was being read. Ask again.") from None

    def read(self, name: str, selection: Any = slice(None)) -> NDArray:
        try:
            values = super().read(name, selection)
        except (InputError, OSError, ValueError):
            self._confirm_read(name)
            raise
        if self.path.on_disk or name == _SUMMARY_VALUES:
            self._confirm_read(name)
        return values

    @contextmanager
    def confirming(self, *, before: bool = False) -> Iterator[None]:
        if before:
            self._take_up_summary(self._confirm())
        try:
            yield
        except Exception:
            self._confirm()
            raise
        self._confirm()
