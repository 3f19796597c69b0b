"""Sum transcripts to genes, with the average lengths that tximport gives them (Soneson, Love and Robinson 2015)."""

import logging
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.base.errors import InputError
from bader_stream.base.spans import spans
from bader_stream.base.wording import counted, flag, quoted
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.id_maps import GeneMap, read_gene_map
from bader_stream.reading.id_matching import exact_rows
from bader_stream.reading.joined import JoinedTable
from bader_stream.reading.tables.disk_matrix import DiskMatrix
from bader_stream.reading.tables.summary_rows import without_summary_rows
from bader_stream.reading.tables.table import Context, RowBatch, Table

log = logging.getLogger(__name__)

# Three such arrays of float64 take 100 MB. A smaller number means more passes over the files.
_SUMS_AT_ONCE = 2**22
# A judgement: spike-ins and patches lose a little of the reads, and a wrong annotation much more.
_MUCH_DROPPED = 0.05


def say_dropped(source: str, rows: int, example: str, share: float) -> None:
    if not rows:
        return
    message = (
        f"{source} lacks {counted(rows, 'feature')}, such as {quoted(example)}, with {share:.1%} of the reads. "
        "They are left out."
    )
    if share > _MUCH_DROPPED:
        log.warning(f"{message} Check that it is the annotation that the reads were counted with.")
    else:
        log.info(message)


def _tpm_and_lengths(table: Table, options: InputOptions) -> list[Table]:
    """The two tables that the offsets come from; none if the sums get no offsets from their transcripts."""
    if options.offsets is not None or options.lengths is not None:
        return []
    if not options.length_offsets:
        log.info("The sums get no offsets for their transcripts' lengths.")
        return []
    if isinstance(table, JoinedTable):
        tpm = table.measure({"tpm"})
        lengths = table.measure({"effectivelength", "efflength"})
        if tpm and lengths:
            log.info(
                "The sums get offsets for their transcripts' lengths. For 3' tags, as from QuantSeq, give "
                f"{flag('length_offsets', False)}."
            )
            return [tpm, lengths]
    log.info(f"{table.source} has no lengths, so the sums get no offsets. That is right for scaled TPM.")
    return []


def _feature_batches(table: Table, columns: list[int]) -> Iterator[RowBatch]:
    return without_summary_rows(table.batches(columns), [])


def _sums(tables: list[Table], columns: list[int], ids: pa.Array, gene_map: GeneMap) -> NDArray[np.float64]:
    """Reads, TPM, and TPM times length, each as genes by libraries. A last row gathers the features of no gene."""
    sums = np.zeros((3, len(gene_map.genes) + 1, len(columns)))
    codes_or_none = np.append(gene_map.codes, -1)
    start = 0
    for reads, *measures in zip(*(_feature_batches(table, columns) for table in tables), strict=True):
        batch_ids = reads.labels["gene"]
        rows = slice(start, start + len(batch_ids))
        start = rows.stop
        in_step = batch_ids.equals(ids[rows])
        codes = gene_map.codes[rows] if in_step else codes_or_none[exact_rows(batch_ids, ids)]
        np.add.at(sums[0], codes, reads.values)
        if measures:
            tpm, lengths = measures
            np.add.at(sums[1], codes, tpm.values)
            np.add.at(sums[2], codes, tpm.values * np.maximum(lengths.values, 1))
    return sums


def _gene_batches(counts: DiskMatrix, lengths: DiskMatrix | None, gene_map: GeneMap) -> Iterator[RowBatch]:
    """The genes that have a transcript among the counts."""
    labels = {"gene": gene_map.genes}
    if gene_map.symbols is not None:
        labels["gene_name"] = gene_map.symbols
    batches = counts.batches(labels)
    if lengths is not None:
        pairs = zip(batches, lengths.batches({}), strict=True)
        batches = (batch._replace(extras={"lengths": batch_lengths.values}) for batch, batch_lengths in pairs)
    present = np.isin(np.arange(len(gene_map.genes)), gene_map.codes)
    log.info(f"Transcripts are summed to {counted(int(present.sum()), 'gene')}.")
    start = 0
    for batch in batches:
        stop = start + len(batch.values)
        rows = np.flatnonzero(present[start:stop])
        start = stop
        if len(rows):
            yield batch.take(rows)


def summed_to_genes(table: Table, chosen: list[int], context: Context) -> Iterator[RowBatch]:
    """A gene's length in a library is its transcripts' effective lengths, weighted by their TPM."""
    id_batches = [batch.labels["gene"] for batch in _feature_batches(table, chosen[:1])]
    if not id_batches:
        raise InputError(f"{table.source} has no rows of counts.")
    ids = pa.concat_arrays(id_batches)
    gene_map = read_gene_map(context.options.tx2gene, ids, context)
    measures = _tpm_and_lengths(table, context.options)
    genes = len(gene_map.genes)
    counts = DiskMatrix(genes, len(chosen), context.scratch)
    lengths = DiskMatrix(genes, len(chosen), context.scratch) if measures else None
    all_reads = 0.0
    dropped_reads = 0.0
    for libraries in spans(0, len(chosen), max(1, _SUMS_AT_ONCE // genes)):
        reads, tpm, weighted_lengths = _sums([table, *measures], chosen[libraries], ids, gene_map)
        all_reads += reads.sum()
        dropped_reads += reads[-1].sum()
        for index, column in enumerate(range(libraries.start, libraries.stop)):
            counts.put(column, reads[:-1, index])
            if lengths is not None:
                lengths.put(column, weighted_lengths[:-1, index] / np.maximum(tpm[:-1, index], 1e-300))
    lacking = arrow.take(ids, np.flatnonzero(gene_map.codes < 0))
    if len(lacking):
        say_dropped(gene_map.source, len(lacking), lacking[0].as_py(), dropped_reads / max(all_reads, 1))
    yield from _gene_batches(counts, lengths, gene_map)
