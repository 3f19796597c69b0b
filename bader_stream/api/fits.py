"""Several runs in one folder, as users hold them."""

import html
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from bader_stream.api.fit import Fit
from bader_stream.base.errors import InputError
from bader_stream.base.wording import did_you_mean, in_shell, listed, quoted
from bader_stream.posterior import selection
from bader_stream.posterior.executor import ALL_CORES, Executor
from bader_stream.posterior.table import column_names
from bader_stream.storage.location import Location
from bader_stream.storage.urls import as_location
from bader_stream.store.several import Index

if TYPE_CHECKING:
    import pandas as pd


class _OneRunOnly(InputError, AttributeError, KeyError):
    """Bad input, which `hasattr`, `in` and `get` must also take for a missing attribute or key."""

    # KeyError would put the message in quotes.
    __str__ = ValueError.__str__


class Fits(Mapping[str, Fit]):
    """What `fit`, `resume` and `open` give for several questions: each one's `Fit`, by its folder's name.

    Examples
    --------
    >>> fits = bs.fit("counts.tsv", "samples.csv", reference="untreated", by="tissue")
    >>> best = {name: fit.top(5) for name, fit in fits.items()}
    """

    def __init__(self, path: Path | Location, index: Index, executor: Executor = ALL_CORES) -> None:
        self._executor = executor
        self._folder = as_location(path)
        self.path = self._folder.for_users
        self._index = index
        self.left_out = index.left_out
        """What could not be fitted, and why."""

    def __getitem__(self, name: str) -> Fit:
        """A run, by its folder's name or else by its title."""
        if name in self._index.runs:
            return Fit(self.path / name, self._executor)
        for folder_name, title in self._index.runs.items():
            if title == name:
                return Fit(self.path / folder_name, self._executor)
        raise _OneRunOnly(
            f"{self.path} has no run {quoted(name)}.{did_you_mean(name, self)} It has {listed(self, 30)}."
        )

    def __iter__(self) -> Iterator[str]:
        return iter(self._index.runs)

    def __len__(self) -> int:
        return len(self._index.runs)

    def one_run_error(self) -> InputError:
        """Make the error for a request that only one run can answer.

        Returns
        -------
        InputError
            An error whose message lists the runs, and says how to choose one.

        Examples
        --------
        >>> print(fits.one_run_error())
        """
        first = next(iter(self))
        how = f"its folder, such as {self.path / first}" if in_shell() else f"it by name, as in fits[{first!r}]"
        return _OneRunOnly(f"{self.path} holds {len(self)} runs: {listed(self, 30)}. For one of them, give {how}.")

    # Hidden from type checkers, which would take it to mean that every attribute exists.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            belongs_to_fit = hasattr(Fit, name) or name == "store"
            if name.startswith("_") or not belongs_to_fit:
                raise AttributeError(name)
            raise self.one_run_error()

    @property
    def converged(self) -> bool:
        """Whether every fit has converged."""
        return all(fit.converged for fit in self.values())

    def summary(self) -> str:
        """Each fit's summary, and what was left out.

        Returns
        -------
        str
            Plain text, with a paragraph for each fit under its name.

        Examples
        --------
        >>> print(fits.summary())
        """
        fitted = [f"{name}:\n{fit.summary()}" for name, fit in self.items()]
        not_fitted = [f"Not fitted: {quoted(title)}. {reason}" for title, reason in self.left_out.items()]
        return "\n\n".join(fitted + not_fitted)

    def table(
        self,
        *,
        genes: Iterable[str] | None = None,
        top: int | None = None,
        min_lfc: float | None = None,
        names: str = "bader-stream",
        lfc_threshold: float = 0.0,
    ) -> "pd.DataFrame":
        """All fits' results in one long table. The options apply to each fit.

        Parameters
        ----------
        genes : iterable of str, optional
            IDs or names of the genes to keep. By default, all.
        top : int, optional
            Keep only this many of each fit's most certain genes.
        min_lfc : float, optional
            Add the probability of a change beyond this log2 fold change, and rank by it. Without `genes`, also drop the
            genes whose estimate is smaller.
        names : {"bader-stream", "deseq2"}, default "bader-stream"
            With "deseq2", columns that mean the same in DESeq2 get its names.
        lfc_threshold : float, default 0
            The columns `lfsr`, `s_value` and `call` are for a change beyond this log2 fold change.

        Returns
        -------
        pandas.DataFrame
            The columns of `Fit.results`, and last `question`, which has each fit's name. A column that only some fits
            have is NaN in the others' rows. Genes repeat, so `gene_id` is a column and not the index.

        Examples
        --------
        >>> fits.table(top=5).groupby("question").gene_id.agg(list)
        """
        import pandas as pd

        renamed = column_names(names)
        stores = {name: fit.store for name, fit in self.items()}
        batches = selection.select_from_each(stores, genes, top, min_lfc, lfc_threshold, self._executor)
        return pd.DataFrame(selection.joined(batches), copy=False).rename(columns=renamed)

    def report(self) -> Path | Location:
        """Write each run's report, and the page that links them.

        Returns
        -------
        pathlib.Path or Location
            The linking page's path, or its URL for runs in a bucket.

        Examples
        --------
        >>> page = fits.report()
        """
        from bader_stream.api import outputs

        for fit in self.values():
            fit.report()
        return outputs.write_overview(self._folder, self._index).for_users

    def __repr__(self) -> str:
        return f"<{len(self)} bader-stream runs in {self.path}>\n{self.summary()}"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
