"""Several runs in one folder, as users hold them."""

import html
from collections.abc import Iterator, Mapping

from bader_stream.api.fit import Fit
from bader_stream.base.errors import InputError
from bader_stream.base.remote.path import Location
from bader_stream.base.wording import did_you_mean, in_shell, listed, quoted
from bader_stream.store.several import Index


class _OneRunOnly(InputError, AttributeError, KeyError):
    __str__ = ValueError.__str__


class Fits(Mapping[str, Fit]):
    """What `fit`, `resume` and `open` give for several questions: each one's `Fit`, by its folder's name."""

    def __init__(self, path: Location, index: Index) -> None:
        self.path, self._index = path, index
        self.left_out = index.left_out
        """What could not be fitted, and why."""

    def __getitem__(self, name: str) -> Fit:
        found = (
            name
            if name in self._index.runs
            else next((own for own, title in self._index.runs.items() if title == name), None)
        )
        if found is None:
            raise _OneRunOnly(
                f"{self.path} has no run {quoted(name)}.{did_you_mean(name, self)} It has {listed(self, 30)}."
            )
        return Fit(self.path / found)

    def __iter__(self) -> Iterator[str]:
        return iter(self._index.runs)

    def __len__(self) -> int:
        return len(self._index.runs)

    def __getattr__(self, name: str) -> None:
        if name.startswith("_") or not (hasattr(Fit, name) or name == "store"):
            raise AttributeError(name)
        first = next(iter(self))
        how = f"its folder, such as {self.path / first}" if in_shell() else f"it by name, as in fits[{first!r}]"
        raise _OneRunOnly(f"{self.path} holds {len(self)} runs: {listed(self, 30)}. For one of them, give {how}.")

    @property
    def converged(self) -> bool:
        return all(fit.converged for fit in self.values())

    def summary(self) -> str:
        parts = [f"{name}:\n{fit.summary()}" for name, fit in self.items()]
        return "\n\n".join(parts + [f"Not fitted: {quoted(title)}. {why}" for title, why in self.left_out.items()])

    def report(self) -> Location:
        """Write each run's report, and the page that links them. Returns its path."""
        from bader_stream.api import outputs

        for fit in self.values():
            fit.report()
        return outputs.write_overview(self.path, self._index)

    def __repr__(self) -> str:
        return f"<{len(self)} bader-stream runs in {self.path}>\n{self.summary()}"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
