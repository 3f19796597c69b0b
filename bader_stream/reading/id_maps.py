"""Maps from transcripts to genes, and from IDs to symbols. The counts' own IDs show which column is the key."""

import logging
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.base.errors import InputError
from bader_stream.base.missing import Holds, are_missing
from bader_stream.base.wording import flag, listed, quoted
from bader_stream.reading import side_tables
from bader_stream.reading.id_matching import codes_of, exact_rows, match_ids
from bader_stream.reading.map_columns import Column, Kind, gene_column, kind_of, symbol_column
from bader_stream.reading.tables.columns import PARENT
from bader_stream.reading.tables.side_header import Vocabulary
from bader_stream.reading.tables.side_table import SideTable
from bader_stream.reading.tables.table import Context

log = logging.getLogger(__name__)

_GENE_KINDS = (Kind.GENE_ID, Kind.GENE)
# A judgement: many genes have no symbol, but a map that names no more than half may be of another annotation.
_POOR_SHARE_OF_SYMBOLS = 0.5


def _read_map(given: Any, what: str, context: Context) -> SideTable:
    """Its titles are also its first row, since only the counts' IDs can show whether they are a header."""
    vocabulary = Vocabulary(
        is_key=lambda title: kind_of(title) in (Kind.FEATURE, *_GENE_KINDS),
        is_other=lambda title: kind_of(title) is Kind.SYMBOL,
    )
    table = side_tables.read_side_table(given, side_tables.Expected(what, side_tables.Kind.MAP, vocabulary), context)
    return replace(table.without_header(), titles=table.titles)


def _loose_rows(ids: pa.Array, keys: pa.Array) -> NDArray[np.int64]:
    """Match IDs to keys before it is known what the keys stand for. That is enough to find columns."""
    return match_ids(ids, keys, np.zeros(len(keys), np.int32))


def _key_column(table: SideTable, ids: pa.Array, option: str) -> tuple[int, NDArray[np.int64]]:
    """The column that has most of the IDs, and its rows that do. In a tie, exact matches and then transcripts win."""
    exact_hits = [int(np.sum(exact_rows(ids, column) >= 0)) for column in table.columns]
    candidates = [index for index, hits in enumerate(exact_hits) if 2 * hits > len(ids)]
    if not candidates:
        candidates = list(range(len(table.columns)))
    rows = {index: _loose_rows(ids, table.columns[index]) for index in candidates}

    def merit(index: int) -> tuple[int, int, bool]:
        return int(np.sum(rows[index] >= 0)), exact_hits[index], kind_of(table.titles[index]) is Kind.FEATURE

    key = max(candidates, key=merit)
    used_rows = np.unique(rows[key][rows[key] >= 0])
    if not len(used_rows):
        examples = filter(None, (column[-1].as_py() for column in table.columns[:3]))
        raise InputError(
            f"None of the IDs in the counts, such as {quoted(ids[0].as_py())}, is in {table.source}, which has "
            f"{listed(examples)}. Give {flag(option)} the annotation that the reads were counted with."
        )
    return key, used_rows


def _key_and_others(table: SideTable, ids: pa.Array, option: str) -> tuple[Column, list[Column]]:
    key, used_rows = _key_column(table, ids, option)
    has_header = used_rows[0] > 0 and any(kind_of(title) is not Kind.UNKNOWN for title in table.titles)
    columns = [
        Column(number, title if has_header else "", arrow.take(cells, used_rows))
        for number, (title, cells) in enumerate(zip(table.titles, table.columns, strict=True))
    ]
    return columns[key], columns[:key] + columns[key + 1 :]


def _filled_pairs_first(keys: pa.Array, cells: pa.Array) -> tuple[pa.Array, NDArray[np.int64], pa.Array]:
    """The keys, each one's index among the distinct cells or −1 if its cell is missing, and those cells.

    A key with a missing cell is kept, so that it cannot be taken for another that is spelled much like it.
    """
    is_missing = are_missing(cells, Holds.GENES)
    has_key = ~are_missing(keys, Holds.GENES)
    filled = np.flatnonzero(has_key & ~is_missing)
    blank = np.flatnonzero(has_key & is_missing)
    blank = blank[exact_rows(arrow.take(keys, blank), arrow.take(keys, filled)) < 0]
    codes, distinct = codes_of(arrow.take(cells, filled))
    all_codes = np.concatenate([codes, np.full(len(blank), -1)])
    return arrow.take(keys, np.concatenate([filled, blank])), all_codes, distinct


def _cells_at(cells: pa.Array, codes: NDArray[np.int64], otherwise: pa.Array) -> pa.Array:
    """Where a code is −1, the cell of `otherwise` in that position."""
    fallback = len(cells) + np.arange(len(codes))
    return arrow.take(pa.concat_arrays([cells, otherwise]), np.where(codes < 0, fallback, codes))


def _codes_at(codes: NDArray[np.int64], rows: NDArray[np.int64]) -> NDArray[np.int64]:
    """−1 where the row is −1."""
    return np.append(codes, -1)[rows]


def _blanks(count: int) -> pa.Array:
    return arrow.from_texts([""] * count)


class GeneMap(NamedTuple):
    source: str
    codes: NDArray[np.int64]
    """For each ID of the counts, its index among `genes`; −1 if the map gives it none."""
    genes: pa.Array
    symbols: pa.Array | None
    """For each gene."""


def _refuse_two_genes(source: str, transcripts: pa.Array, codes: NDArray, genes: pa.Array, rows: NDArray) -> None:
    """Only the transcripts in `rows` matter. NCBI gives one placeholder to all mitochondrial genes."""
    first = exact_rows(transcripts, transcripts)
    clashes = np.flatnonzero((codes != codes[first]) & np.isin(first, rows))
    if len(clashes):
        row = int(clashes[0])
        both = listed(genes[int(code)].as_py() for code in (codes[first[row]], codes[row]))
        raise InputError(
            f"{source} puts {quoted(transcripts[row].as_py())} in two genes, {both}. Keep one of its rows."
        )


def _symbols_of(genes: pa.Array, gene_cells: pa.Array, symbol_cells: pa.Array) -> pa.Array:
    """Each gene's first symbol in the map, or a blank."""
    keys, codes, symbols = _filled_pairs_first(gene_cells, symbol_cells)
    symbol_codes = _codes_at(codes, exact_rows(genes, keys))
    return _cells_at(symbols, symbol_codes, _blanks(len(genes)))


def read_gene_map(given: Any, ids: pa.Array, context: Context) -> GeneMap:
    """`ids` are all the features of the counts."""
    table = _read_map(given, "the map of transcripts", context)
    key, others = _key_and_others(table, ids, "tx2gene")
    if key.kind in _GENE_KINDS:
        raise InputError(
            f"The counts have the IDs of {key.label} in {table.source}, so they are genes already. "
            f"Leave out {flag('tx2gene')}."
        )
    gene = gene_column(key, others)
    if gene is None:
        raise InputError(
            f"{table.source} does not show which column holds the genes. Call it gene_id, or keep only two columns."
        )
    transcripts, codes, genes = _filled_pairs_first(table.columns[key.number], table.columns[gene.number])
    rows = match_ids(ids, transcripts, codes)
    _refuse_two_genes(table.source, transcripts, codes, genes, rows)
    gene_codes = _codes_at(codes, rows)
    if np.all(gene_codes < 0):
        raise InputError(
            f"{table.source} gives no single gene in {gene.label} for any ID of the counts, such as "
            f"{quoted(ids[0].as_py())}. Give {flag('tx2gene')} the annotation that the reads were counted with."
        )
    used = f"In {table.source}, the counts' IDs are in {key.label} and their genes in {gene.label}"
    symbol = symbol_column(gene, [column for column in others if column is not gene])
    if symbol is None:
        log.info(f"{used}.")
        return GeneMap(table.source, gene_codes, genes, None)
    log.info(f"{used}, with symbols in {symbol.label}.")
    symbols = _symbols_of(genes, table.columns[gene.number], table.columns[symbol.number])
    return GeneMap(table.source, gene_codes, genes, symbols)


def _symbols_among(key: Column, others: list[Column], source: str) -> Column:
    symbol = others[0] if len(others) == 1 else symbol_column(key, others)
    if symbol is None and key.kind is Kind.UNKNOWN:
        # The counts may be of transcripts, whose symbols follow their genes.
        gene = gene_column(key, others)
        if gene is not None:
            symbol = symbol_column(gene, [column for column in others if column is not gene])
    if symbol is None and not any(column.kind is Kind.SYMBOL for column in others):
        raise InputError(
            f"{source} does not show which column holds the symbols. Call it gene_name, or keep only two columns."
        )
    if symbol is None or not symbol.is_filled.any():
        raise InputError(
            f"{source} has no symbols for the IDs of the counts. Give a table of IDs and symbols, or a GTF with "
            "gene_name."
        )
    return symbol


def symbols_for(given: Any, labels: dict[str, pa.Array], context: Context) -> pa.Array:
    """Each row's symbol, by its ID or its gene's. Where the map has none, a row keeps what it had."""
    table = _read_map(given, "the map of names", context)
    id_label = next(label for label in (PARENT, "input_id", "gene") if label in labels)
    ids = labels[id_label]
    key, others = _key_and_others(table, ids, "gene_names")
    symbol = _symbols_among(key, others, table.source)
    keys, codes, symbols = _filled_pairs_first(table.columns[key.number], table.columns[symbol.number])
    symbol_codes = _codes_at(codes, match_ids(ids, keys, codes))
    share = float(np.mean(symbol_codes >= 0))
    log.log(
        logging.INFO if share > _POOR_SHARE_OF_SYMBOLS else logging.WARNING,
        f"{table.source} has a symbol for {share:.0%} of the rows, with IDs in {key.label} and symbols in "
        f"{symbol.label}.",
    )
    return _cells_at(symbols, symbol_codes, labels.get("gene_name") or _blanks(len(ids)))
