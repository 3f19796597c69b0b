"""Several runs in one folder, as users hold them."""

import html
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from bader_stream.api.fit import Fit
from bader_stream.api.same_run import identities
from bader_stream.base.errors import InputError, StoreError
from bader_stream.base.wording import did_you_mean, in_shell, listed, quoted
from bader_stream.posterior import selection
from bader_stream.posterior.executor import ALL_CORES, Executor
from bader_stream.storage.location import Location
from bader_stream.storage.urls import as_location
from bader_stream.store.several import Index, read_index
from bader_stream.store.watched import replaced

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
        self._identities = identities(self._folder, index)
        self.left_out = index.left_out
        """What could not be fitted, and why."""

    def __getitem__(self, name: str) -> Fit:
        """A run, by its folder's name or else by its title."""
        if name in self._index.runs:
            return self._open(name)
        for folder_name, title in self._index.runs.items():
            if title == name:
                return self._open(folder_name)
        raise _OneRunOnly(
            f"{self.path} has no run {quoted(name)}.{did_you_mean(name, self)} It has {listed(self, 30)}."
        )

    def _open(self, name: str) -> Fit:
        identity = self._identities[name]
        try:
            fit = Fit(self._folder / name, self._executor)
        except StoreError as error:
            if identity is None:
                raise
            raise replaced(self._folder / name) from error
        if fit.store.root.identity != identity:
            raise replaced(self._folder / name)
        return fit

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
        unchanged_within: float | None = None,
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
            `lfsr`, `s_value`, `call`, `p_value` and `p_adjusted` are for a change beyond this log2 fold change.
        unchanged_within : float, optional
            Test whether the log2 fold change surely lies within plus and minus this. Adds `p_unchanged`,
            `p_unchanged_adjusted`, and `unchanged`, which is true at a false discovery rate of 5%.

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

        stores = {name: fit.store for name, fit in self.items()}
        wishes = selection.Wishes(genes, top, min_lfc, names, lfc_threshold, unchanged_within)
        return pd.DataFrame(selection.joined(selection.select_from_each(stores, wishes, self._executor)), copy=False)

    def pattern(self, pattern: Mapping[str, str], *, unchanged_within: float | None = None) -> "pd.DataFrame":
        """Test several things of each gene at once, such as "up in one fit, and unchanged in another".

        It rests on the counts alone, as `p_value` does. A gene's p-value is the largest of its parts'.

        Parameters
        ----------
        pattern : mapping of str to {"up", "down", "changed", "unchanged"}
            What is asked of each fit, by its name or title. Fits that it does not name play no part.
        unchanged_within : float, optional
            For "unchanged": the log2 fold change must surely lie within plus and minus this.

        Returns
        -------
        pandas.DataFrame
            Indexed by `gene_id`: `p_value`, `p_adjusted` (Benjamini and Hochberg's), and each part's `p_value[name]`.
            A gene that one of the fits left out has NaN.

        Examples
        --------
        >>> found = fits.pattern({"B_vs_A": "up", "C_vs_A": "unchanged"}, unchanged_within=1)
        >>> found.query("p_adjusted <= 0.05")
        """
        from bader_stream.posterior.unshrunk.patterns import pattern_table

        if not isinstance(pattern, Mapping) or not pattern:
            raise InputError(f"A pattern says what is asked of each fit, as in {{{next(iter(self))!r}: 'up'}}.")
        stores = {name: self[name].store for name in pattern}
        return pattern_table(stores, pattern, unchanged_within, self._executor)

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
        index = read_index(self._folder) or self._index
        overview = outputs.write_overview(self._folder, index)
        outputs.link_reports(self._folder, index)
        return overview.for_users

    def __repr__(self) -> str:
        return f"<{len(self)} bader-stream runs in {self.path}>\n{self.summary()}"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
