"""Which columns of a map hold the genes and their symbols. IDs beat symbols, and symbols beat descriptions."""

import re
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.base.missing import Holds, are_missing
from bader_stream.base.wording import quoted
from bader_stream.reading.id_matching import codes_of, count_distinct, exact_rows
from bader_stream.reading.tables.columns import FEATURE_TITLES, GENE_TITLES, is_annotation, is_gene_name, plain

_OTHER_GENE_TITLES = re.compile(r"(ens|ensembl|entrez|wb|fb)gene(id)?|ensg|entrez(id)?|locus(tag|id)|gid")
_OTHER_SYMBOL_TITLES = re.compile(r"extgene|name|(approved|official|associated|marker)(gene)?(symbol|name)")
_OTHER_FEATURE_TITLES = re.compile(r"enst|external(transcript|tx)name")
# Ensembl, WormBase, FlyBase and TAIR.
_GENE_ACCESSION = r"^(ENS[A-Z]*G\d|WBGene\d|FBgn\d|AT[1-5CM]G\d{5}$)"


class Kind(Enum):
    """What a column's title says that it holds."""

    FEATURE = auto()
    GENE_ID = auto()
    GENE = auto()
    """Called just gene, which people write over IDs and over symbols."""
    SYMBOL = auto()
    ANNOTATION = auto()
    UNKNOWN = auto()


def kind_of(title: str) -> Kind:
    word = plain(title)
    if FEATURE_TITLES.fullmatch(word) or _OTHER_FEATURE_TITLES.fullmatch(word):
        return Kind.FEATURE
    if word == "gene":
        return Kind.GENE
    if GENE_TITLES.fullmatch(word) or _OTHER_GENE_TITLES.fullmatch(word):
        return Kind.GENE_ID
    if is_gene_name(title) or _OTHER_SYMBOL_TITLES.fullmatch(word):
        return Kind.SYMBOL
    if is_annotation(title):
        return Kind.ANNOTATION
    return Kind.UNKNOWN


class Column(NamedTuple):
    number: int
    """The first is 0."""
    title: str
    """Empty in a table without a header."""
    cells: pa.Array
    """The column's cells in the rows that the counts use."""

    @property
    def kind(self) -> Kind:
        return kind_of(self.title)

    @property
    def label(self) -> str:
        return quoted(self.title) if self.title else f"column {self.number + 1}"

    @property
    def is_filled(self) -> NDArray[np.bool_]:
        return ~are_missing(self.cells, Holds.GENES)


def _most_match(column: Column, pattern: str) -> bool:
    matches = arrow.to_numbers(pc.match_substring_regex(column.cells, pattern))
    return 2 * matches.sum() > column.is_filled.sum()


def _holds_words(column: Column) -> bool:
    """Neither numbers nor sentences."""
    return _most_match(column, r"^\S*[A-Za-z]\S*$")


def _determines(first: pa.Array, second: pa.Array) -> bool:
    """Whether rows that agree in the first agree in the second."""
    codes, _ = codes_of(second)
    return bool(np.all(codes == codes[exact_rows(first, first)]))


def _names_genes(symbols: Column, genes: Column) -> bool:
    """Whether each gene has one symbol, which few genes share. Chromosomes and biotypes are shared by many."""
    rows = np.flatnonzero(symbols.is_filled & genes.is_filled)
    gene_cells = arrow.take(genes.cells, rows)
    symbol_cells = arrow.take(symbols.cells, rows)
    mostly_distinct = 2 * count_distinct(symbol_cells) > count_distinct(gene_cells)
    return mostly_distinct and _determines(gene_cells, symbol_cells)


def _are_ids_behind(column: Column, symbols: Column) -> bool:
    """Whether it has the IDs of the genes that `symbols` names, and not another name for each transcript."""
    if not column.is_filled.all() or _most_match(column, r"\s") or not _names_genes(symbols, column):
        return False
    named = np.flatnonzero(symbols.is_filled)
    distinct = count_distinct(arrow.take(column.cells, named))
    return distinct < len(named) or distinct == count_distinct(arrow.take(symbols.cells, named))


def _of_kind(columns: list[Column], *kinds: Kind) -> list[Column]:
    """The columns of these kinds that are not empty, in the order of `kinds`."""
    return [column for kind in kinds for column in columns if column.kind is kind and column.is_filled.any()]


def _where(columns: list[Column], holds: Callable[[Column], bool]) -> list[Column]:
    return list(filter(holds, columns))


def _count_shapes(column: Column) -> int:
    """How many different cells there are without their digits. IDs have few shapes, and symbols many."""
    return count_distinct(pc.replace_substring_regex(column.cells, r"\d+", ""))


def _genes_by_position(key: Column, others: list[Column]) -> Column | None:
    """nf-core and kb-python write no header, and the transcript, its gene and the symbol in that order."""
    ends_in_strands = _most_match(others[-1], r"^[-+]$")
    if key.number != 0 or not (len(others) == 2 or ends_in_strands):
        return None
    second, third = others[:2]
    third_splits_second = _are_ids_behind(third, second) and not _determines(second.cells, third.cells)
    if not third_splits_second:
        return second
    # Either the symbols come first and some genes share one, or an assembler has merged genes under one ID.
    if _count_shapes(second) == _count_shapes(third):
        return None
    return min(second, third, key=_count_shapes)


def _merit_as_genes(column: Column) -> tuple[bool, int, bool]:
    """The title gene_id comes first. Then the fullest column, since Entrez lacks many of Ensembl's genes."""
    word = plain(column.title)
    return word == "geneid", int(column.is_filled.sum()), bool(GENE_TITLES.fullmatch(word))


def gene_column(key: Column, others: list[Column]) -> Column | None:
    """The column to sum transcripts by; None if the map does not show it."""
    others = _where(others, lambda column: column.kind is not Kind.FEATURE) or others
    if len(others) == 1:
        return others[0]
    accessions = _where(
        _of_kind(others, Kind.GENE, Kind.UNKNOWN, Kind.ANNOTATION, Kind.SYMBOL),
        lambda column: _most_match(column, _GENE_ACCESSION),
    )
    genes = _of_kind(others, Kind.GENE_ID) or accessions or _of_kind(others, Kind.GENE)
    if genes:
        return max(genes, key=_merit_as_genes)
    unknown = _of_kind(others, Kind.UNKNOWN)
    symbols = _of_kind(others, Kind.SYMBOL)
    if symbols:
        ids = _where(unknown, lambda column: _holds_words(column) and _are_ids_behind(column, symbols[0]))
        if len(ids) > 1:
            return None
        return ids[0] if ids else symbols[0]
    if len(unknown) == 1 and key.title:
        return unknown[0]
    if key.kind is Kind.FEATURE:
        return None
    return _genes_by_position(key, others)


def symbol_column(genes: Column, others: list[Column]) -> Column | None:
    """The column that names `genes`; None if the map does not show one."""
    titled = _of_kind(others, Kind.SYMBOL, Kind.GENE)
    titled = _where(titled, lambda column: not _most_match(column, _GENE_ACCESSION))
    if titled:
        # HGNC's table has the symbol beside a "name" that is a description.
        without_spaces = _where(titled, lambda column: not _most_match(column, r"\s"))
        return without_spaces[0] if without_spaces else titled[0]
    untitled = _where(
        _of_kind(others, Kind.UNKNOWN), lambda column: _holds_words(column) and not _most_match(column, _GENE_ACCESSION)
    )
    if genes.kind in (Kind.UNKNOWN, Kind.ANNOTATION):
        # In 10x's features and in the maps of nf-core and kb-python, the symbol follows the gene's ID.
        following = _where(untitled, lambda column: column.number == genes.number + 1)
        if following and (len(others) <= 2 or _names_genes(following[0], genes)):
            return following[0]
    return None
