"""Gene sets as a table with one column of sets, and one of genes or of lists of genes."""

import logging
import re
from collections import defaultdict
from typing import NamedTuple

from bader_stream.base.errors import InputError
from bader_stream.base.missing import is_missing
from bader_stream.base.wording import counted, listed, quoted
from bader_stream.reading.gene_sets.grid import GeneSets, Grid, SetWord, cell_of, names_genes, parts, set_word_rank
from bader_stream.reading.text.rows import Row

log = logging.getLogger(__name__)

NAME_THE_COLUMNS = "Add a header that calls the sets' column 'set', and the members' column 'gene'."
_ACCESSION = re.compile(r"(GO:|R-[A-Z]{3}-|WP|IPR|PF|HP:|MP:|(path:)?(map|ko|[a-z]{3})(?=\d{5}$))\d+")
_MEASUREMENT = re.compile(r"[-+]?\d*[.,]\d+([eE][-+]?\d+)?|[-+]?\d+[eE][-+]?\d+|-\d+")
_NEGATION = re.compile(r"NOT([| ]\w+)?")
# Two columns name the same sets if they form at most this many distinct pairs for each set. A judgement: it leaves
# room for a few missing or shared names, and none for a column that groups the sets, such as GO's three branches.
_MOST_PAIRS_PER_SET = 1.1


class _Candidate(NamedTuple):
    """A column that might name the sets."""

    number: int
    """The first is 0."""
    title: str
    cells: list[str]
    values: set[str]
    """Its distinct cells, without those that are missing."""


def _has_header(grid: Grid, gene_column: int, holds_lists: bool) -> bool:
    """The first row is a header if it has no gene where the members are, and none of its cells comes again below."""
    first_row = grid.rows[0].cells
    member = cell_of(grid.rows[0], gene_column)
    if len(grid.rows) == 1 or grid.is_gene(member) or (holds_lists and grid.hits(parts(member))):
        return False
    # Files that were joined repeat their whole header.
    copies = [row.cells for row in grid.rows].count(first_row)
    return all(grid.column(index).count(cell) == copies for index, cell in enumerate(first_row) if cell)


def _accessions(cell: str) -> list[str]:
    """The terms in a cell such as `GO:0005634, GO:0005737`; none if it holds anything else."""
    terms = [term for term in re.split(r"[\s,;|]+", cell) if term]
    return terms if all(map(_ACCESSION.fullmatch, terms)) else []


def _same_sets(first: list[str], second: list[str]) -> bool:
    """Whether two columns group the rows alike, as an accession and its name do."""
    pairs = set(zip(first, second, strict=True))
    return len(pairs) <= _MOST_PAIRS_PER_SET * min(len(set(first)), len(set(second)))


def _candidates(grid: Grid, gene_columns: list[int], header_rows: int) -> list[_Candidate]:
    """Every other column that is not empty."""
    candidates = []
    for number in range(grid.width):
        if number in gene_columns:
            continue
        cells = grid.column(number, header_rows)
        values = {cell for cell in set(cells) if not is_missing(cell)}
        title = cell_of(grid.rows[0], number) if header_rows else ""
        if values:
            candidates.append(_Candidate(number, title, cells, values))
    return candidates


def _by_title_or_accessions(candidates: list[_Candidate]) -> list[_Candidate]:
    """The columns with the surest word for sets. Accessions beat a vague title, or none."""
    ranks = [set_word_rank(column.title) for column in candidates]
    best_rank = min((rank for rank in ranks if rank is not None), default=None)
    with_best_title = [column for column, rank in zip(candidates, ranks, strict=True) if rank is best_rank]
    if best_rank is not None and best_rank is not SetWord.VAGUE:
        return with_best_title
    with_accessions = [column for column in candidates if all(map(_accessions, column.values))]
    if with_accessions or best_rank is None:
        return with_accessions
    return with_best_title


def _by_grouping(candidates: list[_Candidate], width: int, rows: int, holds_lists: bool) -> list[_Candidate]:
    """The columns of names that group the rows. Beside lists, each set has a row, so it is the first that does not."""
    found = [
        column
        for column in candidates
        if not names_genes(column.title) and not any(map(_MEASUREMENT.fullmatch, column.values))
    ]
    if holds_lists:
        all_distinct = [column for column in found if len(column.values) == rows]
        return all_distinct[:1] or found
    if width <= 2 and rows <= 3:
        # There is one other column, and too few rows to expect a repeat.
        return found
    if rows >= 3:
        found = [column for column in found if len(column.values) < sum(map(bool, column.cells))]
    varying = [column for column in found if len(column.values) > 1] or found
    return [column for column in varying if all(column.cells)] or varying


def _set_column(grid: Grid, gene_column: int, synonyms: list[int], header_rows: int, holds_lists: bool) -> int:
    """The column whose title says so, or that holds accessions, or else the only one that groups the rows."""
    candidates = _candidates(grid, [gene_column, *synonyms], header_rows)
    found = _by_title_or_accessions(candidates)
    if not found:
        found = _by_grouping(candidates, grid.width, len(grid.rows) - header_rows, holds_lists)
    seen = f"column {gene_column + 1} holds genes of the run"
    if not found:
        raise grid.refusal(
            f"{seen}, but no other column groups them into sets",
            f"{NAME_THE_COLUMNS} If each column is a set, end the file's name in .gmx.",
        )
    if not all(_same_sets(found[0].cells, column.cells) for column in found[1:]):
        rivals = listed(column.title or f"column {column.number + 1}" for column in found)
        raise grid.refusal(f"{seen}, but {rivals} could each name the sets", NAME_THE_COLUMNS)
    return found[0].number


def _members(grid: Grid, gene_column: int, synonyms: list[int]) -> list[str]:
    """Each row's member. Where the run lacks it, a synonym that the run has, or else the first that is filled."""
    members = grid.column(gene_column)
    if not synonyms:
        return members
    for index, row in enumerate(grid.rows):
        if not grid.is_gene(members[index]):
            spellings = [cell_of(row, column) for column in (gene_column, *synonyms)]
            first_filled = next(filter(None, spellings), "")
            members[index] = next(filter(grid.is_gene, spellings), first_filled)
    return members


def _is_negated(row: Row) -> bool:
    """GO's qualifier NOT says that the gene is known not to have the term."""
    return len(row.cells) > 2 and any(map(_NEGATION.fullmatch, row.cells))


def _column_label(header: list[str], column: int) -> str:
    if column < len(header) and header[column]:
        return quoted(header[column])
    return str(column + 1)


def _check_gaps(source: str, set_cells: list[str], lines: list[int]) -> None:
    """A gene may have no term. But a name that stands only on its set's first row is a merged cell."""
    names = list(filter(None, set_cells))
    if set_cells[0] and len(set(names)) == len(names) <= len(set_cells) / 2 and not all(map(_accessions, names)):
        raise InputError(
            f"{source}, line {lines[0]}: the set is missing, and no set is named twice, as happens with merged "
            "cells. Write the set's name in every row."
        )
    log.info(f"In {source}, rows without a set or a gene are passed over: {len(lines):,}, from line {lines[0]}.")


def from_table(grid: Grid, gene_column: int, synonyms: list[int], holds_lists: bool = False) -> GeneSets:
    """`synonyms` are columns that name the same genes in another way. With `holds_lists`, a cell has many members."""
    header = grid.rows[0].cells if _has_header(grid, gene_column, holds_lists) else []
    header_rows = 1 if header else 0
    set_column = _set_column(grid, gene_column, synonyms, header_rows, holds_lists)
    set_cells = grid.column(set_column, header_rows)
    # A cell of several accessions puts its genes in each of those sets.
    names_in = {cell: _accessions(cell) or [cell] for cell in set(set_cells)}
    members = _members(grid, gene_column, synonyms)

    sets: GeneSets = defaultdict(list)
    incomplete_lines = []
    negated = 0
    for row, set_cell, member in zip(grid.rows, grid.column(set_column), members, strict=True):
        if row.cells == header:
            continue
        if is_missing(set_cell) or not (member or holds_lists):
            incomplete_lines.append(row.line)
        elif set_cell.startswith("GO:") and _is_negated(row):
            negated += 1
        else:
            genes = parts(member) if holds_lists else [member]
            for name in names_in[set_cell]:
                sets[name] += genes

    if incomplete_lines:
        _check_gaps(grid.source, set_cells, incomplete_lines)
    if negated:
        log.info(f"In {grid.source}, {counted(negated, 'annotation')} with the qualifier NOT are left out.")
    log.info(
        f"In {grid.source}, sets are taken from column {_column_label(header, set_column)}, and their members from "
        f"column {_column_label(header, gene_column)}."
    )
    return sets
