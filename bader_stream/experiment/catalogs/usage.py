"""Usage: each feature's count, with its gene's total in that library as the offset, so that λ is its log share."""

import logging
import tempfile
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.base.errors import InputError
from bader_stream.base.missing import Holds, are_missing
from bader_stream.base.wording import counted, flag, quoted
from bader_stream.experiment.catalogs.transcripts import say_dropped
from bader_stream.reading.bootstraps import overdispersion
from bader_stream.reading.id_maps import read_gene_map
from bader_stream.reading.id_matching import codes_of
from bader_stream.reading.joined import JoinedTable
from bader_stream.reading.tables.columns import PARENT
from bader_stream.reading.tables.spool import Spool
from bader_stream.reading.tables.table import Context, RowBatch, Table

log = logging.getLogger(__name__)

# As in chr1:1000:1100:clu_1_+. LeafCutter calls that cluster chr1:clu_1_+.
_JUNCTION = r"^(.+):\d+:\d+:(clu_\d+[^:]*)(?::.*)?$"


class _Parents(NamedTuple):
    """The genes that features belong to."""

    codes: NDArray
    """Each feature's index among `genes`, or −1."""
    genes: pa.Array
    symbols: pa.Array | None
    origin: str
    """For messages: how they are known."""


def _all_match(ids: pa.Array, pattern: str) -> bool:
    return pc.all(pc.match_substring_regex(ids, pattern)).as_py()


def _often_repeated(names: pa.Array) -> bool:
    """Over a tenth are repeats, which is taken to be more than a table of genes has by accident."""
    return 10 * len(pc.unique(names)) < 9 * len(names)


def _from_labels(spool: Spool, source: str) -> tuple[pa.Array, str]:
    """Each feature's gene, and how that is known."""
    if PARENT in spool.labels:
        return spool.texts(PARENT), "the table's column of genes"
    ids = spool.texts("input_id" if "input_id" in spool.labels else "gene")
    if _all_match(ids, _JUNCTION):
        return pc.replace_substring_regex(ids, _JUNCTION, r"\1:\2"), "LeafCutter's clusters"
    if _all_match(ids, r".:E?\d+$") and "region" not in spool.labels:
        return pc.replace_substring_regex(ids, r":E?\d+$", ""), "the IDs before their last colon"
    if "input_id" in spool.labels and _often_repeated(ids):
        return ids, "the IDs that rows share"
    if _all_match(ids, r"^[^|]+\|ENS[A-Z]*G[^|]+\|"):
        return pc.replace_substring_regex(ids, r"^[^|]+\|([^|]+)\|.*", r"\1"), "GENCODE's IDs"
    if "gene_name" in spool.labels and _often_repeated(spool.texts("gene_name")):
        return spool.texts("gene_name"), "the table's column of gene names"
    raise InputError(
        f"{source} does not show which gene a feature such as {quoted(ids[0].as_py())} belongs to. Give a table or a "
        f"GTF with {flag('tx2gene')}, or add a column gene_id."
    )


def _parents(spool: Spool, source: str, context: Context) -> _Parents:
    if context.options.tx2gene is not None:
        gene_map = read_gene_map(context.options.tx2gene, spool.texts("gene"), context)
        return _Parents(gene_map.codes, gene_map.genes, gene_map.symbols, gene_map.source)
    names, origin = _from_labels(spool, source)
    codes, genes = codes_of(names)
    blank = are_missing(genes, Holds.GENES)
    return _Parents(np.where(blank[codes], -1, codes), genes, None, origin)


def _gene_labels(parents: _Parents, spool: Spool) -> dict[str, pa.Array]:
    """The labels that features take from their genes. A last, empty one is for features with no gene."""
    labels = {PARENT: parents.genes}
    if parents.symbols is not None and "gene_name" not in spool.labels:
        labels["gene_name"] = parents.symbols
    blank = arrow.from_texts([""])
    return {label: pa.concat_arrays([texts, blank]) for label, texts in labels.items()}


def with_gene_totals(spool: Spool, table: Table, chosen: list[int], context: Context) -> Iterator[RowBatch]:
    """Rows may come in any order. A feature is tested only if another of its gene has enough reads too."""
    parents = _parents(spool, table.source, context)
    no_gene = len(parents.genes)
    shape = (no_gene + 1, len(spool.totals))
    file = context.open_files.enter_context(tempfile.TemporaryFile(dir=context.scratch))  # noqa: SIM115
    file.truncate(8 * shape[0] * shape[1])

    def totals() -> NDArray:
        """Mapped anew each time, so that its pages do not add up. The last row is for features with no gene."""
        return np.memmap(file, np.int64, "r+", shape=shape)

    fitted_features = np.zeros(shape[0], np.int64)
    for rows, batch in spool.with_rows():
        np.add.at(totals(), parents.codes[rows], batch.values.astype(np.int64))
        np.add.at(fitted_features, parents.codes[rows], spool.is_fitted(batch))
    fitted_features[no_gene] = 0
    testable = fitted_features > 1
    if not testable.any():
        raise InputError(
            f"By {parents.origin}, no gene in {table.source} has two features with reads, so there is no usage to "
            "test. Give counts of exons or transcripts."
        )
    log.info(
        f"Genes come from {parents.origin}; {counted(int(testable.sum()), 'gene')} have two features or more to test."
    )

    ids = spool.texts("gene")
    lacking = np.flatnonzero(parents.codes < 0)
    if len(lacking):
        share = totals()[no_gene].sum() / sum(spool.totals)
        say_dropped(parents.origin, len(lacking), ids[int(lacking[0])].as_py(), share)
    mapping_overdispersion = None
    if isinstance(table, JoinedTable) and len(table.files) == len(table.members):
        mapping_overdispersion = overdispersion([table.files[column] for column in chosen], ids)
    del ids

    gene_labels = _gene_labels(parents, spool)
    for rows, batch in spool.with_rows():
        genes = np.where(parents.codes[rows] < 0, no_gene, parents.codes[rows])
        labels = batch.labels | {label: arrow.take(texts, genes) for label, texts in gene_labels.items()}
        more = {"offsets": np.array(totals()[genes], np.float32), "testable": testable[genes]}
        if mapping_overdispersion is not None:
            more["weight"] = 1 / mapping_overdispersion[rows]
        yield RowBatch(labels, batch.values, more)
