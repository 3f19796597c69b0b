"""A stored run, as users hold it."""

import html
import logging
from collections.abc import Iterable
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.api.same_run import confirming_its_run
from bader_stream.base.console import speaking
from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag
from bader_stream.posterior import queries, selection
from bader_stream.posterior.counts import count_batches
from bader_stream.posterior.executor import ALL_CORES, Executor
from bader_stream.posterior.gene_sets import table as set_table
from bader_stream.posterior.labels import find_fitted, finder, stored_labels
from bader_stream.posterior.table import column_names
from bader_stream.posterior.units import units_of
from bader_stream.posterior.usage import gene_table
from bader_stream.presentation import set_summary, summary_text
from bader_stream.presentation.factors import factors
from bader_stream.storage.location import Location
from bader_stream.storage.urls import as_location
from bader_stream.store.folder import STORE
from bader_stream.store.records import Findings
from bader_stream.store.watched import WatchedStore

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

log = logging.getLogger(__name__)

_NOTEBOOK_COLUMNS = (
    "gene_id",
    "gene_name",
    "base_mean",
    "log2_fold_change",
    "ci_low",
    "ci_high",
    "stat",
    "s_value",
    "call",
)


@confirming_its_run
class Fit:
    """The result of `bader_stream.fit` or `bader_stream.open`. It reads from the store only when asked.

    Thresholds are log2 fold changes: for a slope, per unit of its column; for a joint test, the largest between two
    libraries. A `direction` is "up", "down" or "either". Genes go by ID or by name.

    Queries read the draws on the threads or the dask client that the run was fitted or opened with. A method's `client`
    takes their place for that call. The answers are the same.

    Examples
    --------
    The methods' examples use this run.

    >>> import bader_stream as bs
    >>> data = bs.simulate(genes=300, replicates=3, out="data")
    >>> fit = bs.fit(data / "counts.tsv", data / "samples.csv", reference="A")
    """

    def __init__(self, path: Path | Location, executor: Executor = ALL_CORES) -> None:
        self._executor = executor
        self._folder = as_location(path)
        self.path = self._folder.for_users
        """The run's folder."""
        self.store = WatchedStore(self._folder / STORE)

    @cached_property
    def draws(self) -> "xr.Dataset":
        """The committed draws as lazy xarray. All are in natural logs, unless their name starts with `log2`."""
        from bader_stream.posterior.draws import lazy_draws

        return lazy_draws(self.store)

    def results(
        self,
        *,
        genes: Iterable[str] | None = None,
        top: int | None = None,
        min_lfc: float | None = None,
        names: str = "bader-stream",
        lfc_threshold: float = 0.0,
        unchanged_within: float | None = None,
    ) -> "pd.DataFrame":
        """The table of results.tsv.

        Parameters
        ----------
        genes : iterable of str, optional
            IDs or names of the genes to keep. By default, all.
        top : int, optional
            Keep only this many of the most certain genes.
        min_lfc : float, optional
            Add the probability of a change beyond this log2 fold change, and rank by it. Without `genes`, also drop the
            genes whose estimate is smaller.
        names : {"bader-stream", "deseq2"}, default "bader-stream"
            With "deseq2", columns that mean the same in DESeq2 get its names, and the IDs are the index.
        lfc_threshold : float, default 0
            `lfsr`, `s_value`, `call`, `p_value` and `p_adjusted` are for a change beyond this log2 fold change.
        unchanged_within : float, optional
            Test whether the log2 fold change surely lies within plus and minus this. Adds `p_unchanged`,
            `p_unchanged_adjusted`, and `unchanged`, which is true at a false discovery rate of 5%.

        Returns
        -------
        pandas.DataFrame
            One row for each input gene, in input order, unless the options pick or rank rows.

        Examples
        --------
        >>> table = fit.results()
        >>> large = fit.results(top=20, min_lfc=1)
        """
        import pandas as pd

        wishes = selection.Wishes(genes, top, min_lfc, names, lfc_threshold, unchanged_within)
        table = pd.DataFrame(selection.joined(selection.select(self.store, wishes, self._executor)), copy=False)
        return table.set_index("gene_id") if column_names(names) else table

    def table(self, *, lfc_threshold: float = 0.0, unchanged_within: float | None = None) -> "pd.DataFrame":
        """The results indexed by gene, so that the answers of `prob_above` and `interval` line up with them.

        Parameters
        ----------
        lfc_threshold : float, default 0
            `lfsr`, `s_value`, `call`, `p_value` and `p_adjusted` are for a change beyond this log2 fold change.
        unchanged_within : float, optional
            Test whether the log2 fold change surely lies within plus and minus this. Adds `p_unchanged`,
            `p_unchanged_adjusted`, and `unchanged`, which is true at a false discovery rate of 5%.

        Returns
        -------
        pandas.DataFrame
            The table of `results`, with `gene_id` as its index.

        Examples
        --------
        >>> table = fit.table()
        >>> table["over_twofold"] = fit.prob_above(1)
        """
        return self.results(lfc_threshold=lfc_threshold, unchanged_within=unchanged_within).set_index("gene_id")

    def normalized_counts(
        self, log: bool = False, genes: Iterable[str] | None = None, *, remove_blocks: bool = False
    ) -> "pd.DataFrame":
        """The counts, scaled for each library's depth.

        Parameters
        ----------
        log : bool, default False
            Use a log2 scale whose variance depends little on the mean m: it steadies a variance of m + exp(ψ0)·m². In a
            usage run it is log2(count + 0.5), so that differences are changes of share.
        genes : iterable of str, optional
            IDs or names of the genes to keep. By default, all.
        remove_blocks : bool, default False
            Take out what blocks and hidden factors add. That is for plots, never for another test.

        Returns
        -------
        pandas.DataFrame
            Genes by libraries, indexed by `gene_id`.

        Examples
        --------
        >>> logs = fit.normalized_counts(log=True)
        """
        import pandas as pd

        rows = None if genes is None else selection.rows_of(self.store, genes)
        id_batches, value_batches = zip(*count_batches(self.store, rows, log, remove_blocks), strict=True)
        index = pd.Index(np.concatenate(id_batches), name="gene_id")
        return pd.DataFrame(np.concatenate(value_batches), index, self._library_names)

    def ranked(self, *, symbols: bool = False) -> "pd.Series":
        """The ranked list of genes that GSEA and fgsea take.

        Parameters
        ----------
        symbols : bool, default False
            Index by symbol, with one gene for each, and not by ID.

        Returns
        -------
        pandas.Series
            Each fitted gene's `stat`, highest first.

        Examples
        --------
        >>> fit.ranked().to_csv("genes.rnk", sep="\\t", header=False)
        """
        import pandas as pd

        columns = selection.ranked(self.store, symbols)
        label = "gene_name" if symbols else "gene_id"
        return pd.Series(columns["stat"], pd.Index(columns[label], name=label), name="stat")

    def name_genes(self, gene_names: Any, *, encoding: str | None = None, quiet: bool = False) -> None:
        """Store the genes' symbols in the run, and write its tables and any report again.

        Parameters
        ----------
        gene_names : path, pandas.DataFrame or dict
            A table of IDs and symbols, a GTF, or a dict from ID to symbol.
        encoding : str, optional
            The file's text encoding, if it is not detected.
        quiet : bool, default False
            Log only warnings.

        Examples
        --------
        >>> fit.name_genes("genes.gtf")  # doctest: +SKIP
        """
        from bader_stream.api.naming import name_genes

        with speaking(quiet):
            name_genes(self._folder, gene_names, encoding)
        self.store = WatchedStore(self.store.path)

    def top(self, count: int = 10, *, lfc_threshold: float = 0.0) -> "pd.DataFrame":
        """The most certain genes. Those that are all but certain are ordered by the size of `stat`.

        Parameters
        ----------
        count : int, default 10
            How many genes to give.
        lfc_threshold : float, default 0
            `lfsr`, `s_value`, `call`, `p_value` and `p_adjusted` are for a change beyond this log2 fold change.

        Returns
        -------
        pandas.DataFrame
            Rows of `results`, the most certain first.

        Examples
        --------
        >>> len(fit.top(5))
        5
        """
        return self.results(top=count, lfc_threshold=lfc_threshold)

    def hyperparameters(self) -> "pd.DataFrame":
        """Summarise the values that all genes share.

        Returns
        -------
        pandas.DataFrame
            A row for each hyperparameter: mean, sd, 95% interval, Monte Carlo error, ESS and R-hat.

        Examples
        --------
        >>> share_changed = fit.hyperparameters().loc["pi", "mean"]
        """
        import pandas as pd

        self.store.require(self.store.progress.summarised)
        rows = {name: asdict(row) for name, row in self.store.progress.hyperparameters.items()}
        return pd.DataFrame.from_dict(rows, orient="index")

    def gene_usage(self) -> "pd.DataFrame":
        """The table of genes.tsv, which only a usage run has.

        Returns
        -------
        pandas.DataFrame
            A row for each gene whose exons or transcripts were tested, indexed by `gene_id`.

        Examples
        --------
        >>> genes = bs.open("usage_run").gene_usage()  # doctest: +SKIP
        """
        import pandas as pd

        if not self.store.metadata.usage:
            raise InputError(f"This run did not test usage. Fit exons or transcripts with {flag('usage', True)}.")
        return pd.DataFrame(gene_table(self.store)).set_index("gene_id")

    def hidden_factors(self) -> "pd.DataFrame":
        """Each library's score on each hidden factor.

        Returns
        -------
        pandas.DataFrame
            Libraries by factors, with no columns if the run has no factors. For each factor, `attrs["explained"]` has
            how much it explains, and `attrs["follows"]` what it follows.

        Examples
        --------
        >>> scores = fit.hidden_factors()
        >>> explained = scores.attrs["explained"]
        """
        import pandas as pd

        hidden = factors(self.store.metadata)
        scores = {f"factor_{number}": factor.scores for number, factor in enumerate(hidden, 1)}
        table = pd.DataFrame(scores, pd.Index(self._library_names, name="library"))
        table.attrs = {
            "explained": [factor.explained for factor in hidden],
            "follows": [list(factor.follows) for factor in hidden],
        }
        return table

    def prob_above(self, threshold: float, direction: str = "either", *, client: Any = None) -> "pd.Series":
        """For each fitted gene, the probability of a change beyond `threshold`.

        Parameters
        ----------
        threshold : float
            The size of a log2 fold change.
        direction : {"either", "up", "down"}, default "either"
            Which changes count.
        client : distributed.Client, optional
            Its workers read the draws for this call.

        Returns
        -------
        pandas.Series
            The share of draws with such a change, indexed by `gene_id`.

        Examples
        --------
        >>> doubled = fit.prob_above(1, "up")
        """
        probabilities = queries.prob_above(self.store, threshold, direction, self._executor.with_client(client))
        return self._by_gene(prob_above=probabilities).prob_above

    def interval(self, level: float = 0.95, *, client: Any = None) -> "pd.DataFrame":
        """For each fitted gene, the central interval of its log2 fold change.

        Parameters
        ----------
        level : float, default 0.95
            The posterior probability that the interval holds.
        client : distributed.Client, optional
            Its workers read the draws for this call.

        Returns
        -------
        pandas.DataFrame
            The columns `ci_low` and `ci_high`, indexed by `gene_id`.

        Examples
        --------
        >>> list(fit.interval(0.8))
        ['ci_low', 'ci_high']
        """
        low, high = queries.interval(self.store, level, self._executor.with_client(client))
        return self._by_gene(ci_low=low, ci_high=high)

    def de_count(self, threshold: float = 0.0, direction: str = "either", *, client: Any = None) -> "xr.DataArray":
        """In each draw, the number of genes that change by more than `threshold`.

        Parameters
        ----------
        threshold : float, default 0
            The size of log2 fold change that a gene must exceed.
        direction : {"either", "up", "down"}, default "either"
            Which changes count.
        client : distributed.Client, optional
            Its workers read the draws for this call.

        Returns
        -------
        xarray.DataArray
            The numbers of genes, by `chain` and `draw`.

        Examples
        --------
        >>> low, high = fit.de_count(1).quantile([0.025, 0.975])
        """
        counts = queries.count_above(self.store, threshold, direction, self._executor.with_client(client))
        return self._by_draw("de_count", counts)

    def prob_all(self, genes: Iterable[str], direction: str = "up", threshold: float = 0.0) -> float:
        """The joint probability that every one of `genes` changes in `direction`.

        Parameters
        ----------
        genes : iterable of str
            IDs or names of fitted genes.
        direction : {"up", "down", "either"}, default "up"
            Which changes count.
        threshold : float, default 0
            The size of log2 fold change that a gene must exceed.

        Returns
        -------
        float
            The share of draws in which all of them do.

        Examples
        --------
        >>> both_up = fit.prob_all(["gene001", "gene002"], "up")
        """
        return queries.prob_all(self.store, self._fitted_indices(genes), threshold, direction, self._executor)

    def rank(self, gene: str, direction: str = "either", *, client: Any = None) -> "xr.DataArray":
        """In each draw, the gene's rank by size of change; 1 is the largest. Ties share the best rank.

        Parameters
        ----------
        gene : str
            The ID or name of a fitted gene.
        direction : {"either", "up", "down"}, default "either"
            Which changes count.
        client : distributed.Client, optional
            Its workers read the draws for this call.

        Returns
        -------
        xarray.DataArray
            The ranks, by `chain` and `draw`.

        Examples
        --------
        >>> in_top_ten = (fit.rank("gene001") <= 10).mean()
        """
        index = self._fitted_indices(gene)[0]
        return self._by_draw("rank", queries.rank(self.store, index, direction, self._executor.with_client(client)))

    def enrich(
        self,
        gene_sets: Any,
        *,
        lfc_threshold: float = 0.0,
        save: bool = False,
        encoding: str | None = None,
        quiet: bool = False,
        client: Any = None,
    ) -> "pd.DataFrame":
        """Test whether gene sets change more than the other genes do.

        Parameters
        ----------
        gene_sets : path, pandas.DataFrame or dict
            A file such as a GMT, a table of sets and genes, or a dict of lists of genes.
        lfc_threshold : float, default 0
            Only a change beyond this log2 fold change counts.
        save : bool, default False
            Write the table to enrichment.tsv, and show it in the report.
        encoding : str, optional
            The file's text encoding, if it is not detected.
        quiet : bool, default False
            Log only warnings.
        client : distributed.Client, optional
            Its workers read the draws for this call.

        Returns
        -------
        pandas.DataFrame
            The table of enrichment.tsv, with a row for each set.

        Examples
        --------
        >>> sets = fit.enrich("data/sets.gmt", quiet=True)
        """
        import pandas as pd

        from bader_stream.api import outputs
        from bader_stream.posterior.gene_sets.enrichment import enrich
        from bader_stream.reading.gene_sets import read_gene_sets

        executor = self._executor.with_client(client)
        with speaking(quiet):
            sets = read_gene_sets(gene_sets, encoding, finder(lambda: stored_labels(self.store)))
            if save:
                return pd.DataFrame(outputs.replace_enrichment(self._folder, sets, lfc_threshold, executor))
            table = enrich(self.store, sets, lfc_threshold, executor=executor)
            for line in set_summary.summary_lines(table, units_of(self.store)):
                log.info(line)
            return pd.DataFrame(table)

    def report(self) -> Path | Location:
        """Write report.html in the run's folder.

        Returns
        -------
        pathlib.Path or Location
            The report's path, or its URL for a run in a bucket.

        Examples
        --------
        >>> page = fit.report()  # doctest: +SKIP
        """
        from bader_stream.api import outputs

        return outputs.write_report(self.store).for_users

    def to_arviz(self, genes: Iterable[str] | None = None) -> Any:
        """Load the draws into memory for ArviZ, which the extra `arviz` installs.

        Parameters
        ----------
        genes : iterable of str, optional
            IDs or names of the fitted genes to include. By default, all.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            What the installed ArviZ takes: InferenceData before version 1, then a DataTree.

        Examples
        --------
        >>> posterior = fit.to_arviz(["gene001"]).posterior  # doctest: +SKIP
        """
        from bader_stream.posterior.export import to_arviz

        chosen = slice(None) if genes is None else self._fitted_indices(genes)
        return to_arviz(self.store, self.draws.isel(gene=chosen))

    def to_netcdf(self, path: str | Path, genes: Iterable[str] | None = None) -> None:
        """Save the draws as a file that `arviz.from_netcdf` reads. This needs the extra `arviz`.

        Parameters
        ----------
        path : str or pathlib.Path
            The file to write.
        genes : iterable of str, optional
            IDs or names of the fitted genes to include. By default, all.

        Examples
        --------
        >>> fit.to_netcdf("draws.nc", genes=["gene001"])  # doctest: +SKIP
        """
        self.to_arviz(genes).to_netcdf(str(path))

    def annotate(self, data: Any, key: str = "bader") -> None:
        """Add the results to an AnnData's `var`, and the comparison to its `uns`.

        Parameters
        ----------
        data : anndata.AnnData
            The object to change in place.
        key : str, default "bader"
            The prefix of the new columns, and the key in `uns`.

        Examples
        --------
        >>> fit.annotate(adata)  # doctest: +SKIP
        >>> adata.var["bader_prob_de"]  # doctest: +SKIP
        """
        from bader_stream.posterior.export import annotate

        metadata = self.store.metadata
        table = self.results()
        comparison = {
            "condition": metadata.contrast.along,
            "reference": metadata.contrast.reference,
            "treatment": metadata.contrast.treatment,
            "converged": self.converged,
        }
        annotate(data, table, comparison, key)

    @property
    def converged(self) -> bool:
        """Whether R-hat and the effective sample size pass, for all hyperparameters and 99% of genes."""
        return summary_text.converged(self.store.root, self._findings)

    @property
    def warnings(self) -> list[str]:
        """The warnings about the input, the libraries and the chains, as the summary and the report show them."""
        return summary_text.warning_lines(self.store.root, self._findings, self.path)

    def summary(self) -> str:
        """What the command prints at its end, or how far an unfinished run has come.

        Returns
        -------
        str
            Lines of plain text.

        Examples
        --------
        >>> text = fit.summary()
        """
        if not self.store.progress.tabulated:
            return "\n".join(summary_text.unfinished_lines(self.store))
        sets = set_table.stored_enrichment(self._folder)
        units = units_of(self.store)
        lines = summary_text.summary_lines(self.store.root, self._findings, self.path, units)
        if sets:
            lines += set_summary.summary_lines(sets, units)
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<bader-stream run in {self.path}>\n{self.summary()}"

    def _repr_html_(self) -> str:
        lines = [html.escape(line) for line in self.summary().splitlines()]
        table = ""
        if self.store.progress.tabulated:
            top_genes = self.top(5).filter(_NOTEBOOK_COLUMNS)
            table = top_genes.to_html(index=False, float_format="{:.3g}".format)
        heading = f"<strong>bader-stream run in {html.escape(str(self.path))}</strong>"
        return f"<p>{'<br>'.join([heading, *lines])}</p>{table}"

    @property
    def _library_names(self) -> list[str]:
        return [library.name for library in self.store.metadata.libraries]

    def _fitted_indices(self, genes: Iterable[str]) -> list[int | None]:
        """Each gene's index among the fitted genes, which is its index in the draws."""
        return [match.gene for match in find_fitted(self.store, genes)]

    @cached_property
    def _findings(self) -> Findings:
        from bader_stream.api import outputs

        return outputs.findings(self.store)

    def _by_gene(self, **columns: NDArray) -> "pd.DataFrame":
        import pandas as pd

        ids = self.store.read("posterior/gene").astype(object)
        return pd.DataFrame(columns, pd.Index(ids, name="gene_id"))

    def _by_draw(self, name: str, values: NDArray) -> "xr.DataArray":
        import xarray as xr

        by_chain = values.reshape(self.store.settings.chains, -1)
        chains, draws = by_chain.shape
        return xr.DataArray(by_chain, {"chain": range(chains), "draw": range(draws)}, name=name)
