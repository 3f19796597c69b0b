"""Usage: each feature's count, with its gene's total in that library as the offset, so that λ is its log share."""

import logging
import tempfile
from collections.abc import Iterator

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


def _from_labels(spool: Spool, source: str) -> tuple[pa.Array, str]:
    """Each feature's gene, and how that is known."""
    if PARENT in spool.labels:
        return spool.texts(PARENT), "the table's column of genes"
    ids = spool.texts("input_id" if "input_id" in spool.labels else "gene")
    if pc.all(pc.match_substring_regex(ids, _JUNCTION)).as_py():
        return pc.replace_substring_regex(ids, _JUNCTION, r"\1:\2"), "LeafCutter's clusters"
    if pc.all(pc.match_substring_regex(ids, r".:E?\d+$")).as_py() and "region" not in spool.labels:
        return pc.replace_substring_regex(ids, r":E?\d+$", ""), "the IDs before their last colon"
    if "input_id" in spool.labels and 10 * len(pc.unique(ids)) < 9 * len(ids):
        return ids, "the IDs that rows share"
    if pc.all(pc.match_substring_regex(ids, r"^[^|]+\|ENS[A-Z]*G[^|]+\|")).as_py():
        return pc.replace_substring_regex(ids, r"^[^|]+\|([^|]+)\|.*", r"\1"), "GENCODE's IDs"
    if "gene_name" in spool.labels and 10 * len(pc.unique(names := spool.texts("gene_name"))) < 9 * len(ids):
        return names, "the table's column of gene names"
    raise InputError(
        f"{source} does not show which gene a feature such as {quoted(ids[0].as_py())} belongs to. Give a table or a "
        "GTF "
        f"with {flag('tx2gene')}, or add a column gene_id."
    )


def _genes(spool: Spool, source: str, context: Context) -> tuple[NDArray, pa.Array, pa.Array | None, str]:
    """Each feature's place among the genes, or −1; the genes; their symbols, if known; and where they come from."""
    if context.options.tx2gene is not None:
        gene_map = read_gene_map(context.options.tx2gene, spool.texts("gene"), context)
        return gene_map.codes, gene_map.genes, gene_map.symbols, gene_map.source
    parents, how = _from_labels(spool, source)
    codes, genes = codes_of(parents)
    blank = are_missing(genes, Holds.GENES)
    return np.where(blank[codes], -1, codes), genes, None, how


def with_gene_totals(spool: Spool, table: Table, chosen: list[int], context: Context) -> Iterator[RowBatch]:
    """Rows may come in any order. A feature is tested only if another of its gene has enough reads too."""
    codes, genes, symbols, how = _genes(spool, table.source, context)
    shape = (len(genes) + 1, len(spool.totals))
    file = context.open_files.enter_context(tempfile.TemporaryFile(dir=context.scratch))  # noqa: SIM115
    file.truncate(8 * shape[0] * shape[1])

    def totals() -> NDArray:
        """Mapped anew each time, so that its pages do not add up. The last row is for features with no gene."""
        return np.memmap(file, np.int64, "r+", shape=shape)

    counted_enough = np.zeros(shape[0], np.int64)
    for rows, batch in spool.with_rows():
        np.add.at(totals(), codes[rows], batch.values.astype(np.int64))
        np.add.at(counted_enough, codes[rows], spool.is_fitted(batch))
    counted_enough[-1], ids = 0, spool.texts("gene")
    if not (testable := counted_enough > 1).any():
        raise InputError(
            f"By {how}, no gene in {table.source} has two features with reads, so there is no usage to test. Give "
            "counts of exons or transcripts."
        )
    log.info(f"Genes come from {how}; {counted(int(testable.sum()), 'gene')} have two features or more to test.")
    lacking = np.flatnonzero(codes < 0)
    say_dropped(
        how, len(lacking), ids[int(lacking[0])].as_py() if len(lacking) else "", totals()[-1].sum() / sum(spool.totals)
    )
    spread = None
    if isinstance(table, JoinedTable) and len(table.files) == len(table.members):
        spread = overdispersion([table.files[column] for column in chosen], ids)
    del ids
    blank = arrow.from_texts([""])
    names = {PARENT: genes} | ({} if symbols is None or "gene_name" in spool.labels else {"gene_name": symbols})
    names = {label: pa.concat_arrays([texts, blank]) for label, texts in names.items()}
    for rows, batch in spool.with_rows():
        own = codes[rows] % shape[0]
        more = {"offsets": np.array(totals()[own], np.float32), "testable": testable[own]}
        labels = batch.labels | {label: arrow.take(texts, own) for label, texts in names.items()}
        yield RowBatch(labels, batch.values, more | ({} if spread is None else {"weight": 1 / spread[rows]}))
