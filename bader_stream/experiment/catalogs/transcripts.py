"""Sum transcripts to genes, with the average lengths that tximport gives them (Soneson, Love and Robinson 2015)."""

import logging
from collections.abc import Iterator

import numpy as np

from bader_stream.base.spans import spans
from bader_stream.base.wording import counted, quoted
from bader_stream.reading.id_maps import GeneMap, read_gene_map
from bader_stream.reading.joined import JoinedTable
from bader_stream.reading.tables.disk_matrix import DiskMatrix
from bader_stream.reading.tables.summary_rows import without_summary_rows
from bader_stream.reading.tables.table import Block, Context, Table

log = logging.getLogger(__name__)

_SUMS_AT_ONCE = 2**22
_MUCH_DROPPED = 0.05


def say_dropped(source: str, rows: int, example: str, share: float) -> None:
    if rows:
        (log.warning if share > _MUCH_DROPPED else log.info)(
            f"{source} lacks {counted(rows, 'feature')}, such as {quoted(example)}, with {share:.1%} of the reads. "
            "They "
            "are left "
            f"out.{' Check that it is the annotation that the reads were counted with.' * int(share > _MUCH_DROPPED)}"
        )


def summed_to_genes(table: Table, chosen: list[int], context: Context) -> Iterator[Block]:
    """A gene's length in a library is its transcripts' effective lengths, weighted by their TPM."""
    measures = (
        [table.measure(own) for own in ({"tpm"}, {"effectivelength", "efflength"})]
        if isinstance(table, JoinedTable)
        else []
    )
    sources = [table, *(filter(None, measures) if all(measures) else ())]
    if len(sources) == 1 and context.options.offsets is context.options.lengths is None:
        log.info(f"{table.source} has no lengths, so the sums get no offsets. That is right for scaled TPM.")
    first = next(without_summary_rows(table.blocks(chosen[:1]), []))
    gene_map: GeneMap = read_gene_map(context.options.tx2gene, first.labels["gene"], context)
    genes = len(gene_map.genes)
    counts, lengths = (DiskMatrix(genes, len(chosen), context.scratch) for _ in range(2))
    present, reads = np.zeros(genes + 1, bool), np.zeros(2)
    lacking: dict[str, None] = {}
    for batch in spans(0, len(chosen), max(1, _SUMS_AT_ONCE // genes)):
        # The last row gathers the transcripts that have no gene.
        sums = np.zeros((3, genes + 1, batch.stop - batch.start))
        for block, *rest in zip(*(without_summary_rows(own.blocks(chosen[batch]), []) for own in sources), strict=True):
            codes = gene_map.genes_of(block.labels["gene"])
            present[codes] = True
            lacking |= dict.fromkeys(block.take(np.flatnonzero(codes < 0)).labels["gene"].to_pylist())
            weighted = [rest[0].values, rest[0].values * np.maximum(rest[1].values, 1)] if rest else []
            for own, values in zip(sums, [block.values, *weighted], strict=False):
                np.add.at(own, codes, values)
        reads += sums[0, -1].sum(), sums[0].sum()
        for column, own in enumerate(sums[:, :-1].transpose(2, 0, 1), batch.start):
            counts.put(column, own[0])
            lengths.put(column, own[2] / np.maximum(own[1], 1e-300))
    log.info(f"Transcripts are summed to {counted(int(present[:-1].sum()), 'gene')}.")
    say_dropped(gene_map.source, len(lacking), next(iter(lacking), ""), reads[0] / max(reads[1], 1))
    labels = {"gene": gene_map.genes} | ({} if gene_map.symbols is None else {"gene_name": gene_map.symbols})
    start = 0
    for block, own in zip(counts.blocks(labels), lengths.blocks({}), strict=True):
        if len(rows := np.flatnonzero(present[start : (start := start + len(block.values))])):
            yield block._replace(more={"lengths": own.values} if len(sources) > 1 else {}).take(rows)
