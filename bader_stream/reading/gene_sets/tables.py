"""Gene sets as a table with one column of sets, and one of genes or of lists of genes."""

import logging
import re
from collections import defaultdict

from bader_stream.base.errors import InputError
from bader_stream.base.missing import is_missing
from bader_stream.base.wording import counted, listed, quoted
from bader_stream.reading.gene_sets.grid import GeneSets, Grid, cell_of, names_genes, parts, set_word_rank

log = logging.getLogger(__name__)

NAME_THE_COLUMNS = "Add a header that calls the sets' column 'set', and the members' column 'gene'."
_ACCESSION = re.compile(r"(GO:|R-[A-Z]{3}-|WP|IPR|PF|HP:|MP:|(path:)?(map|ko|[a-z]{3})(?=\d{5}$))\d+")
_MEASUREMENT = re.compile(r"[-+]?\d*[.,]\d+([eE][-+]?\d+)?|[-+]?\d+[eE][-+]?\d+|-\d+")
_NEGATION = re.compile(r"NOT([| ]\w+)?")


def has_header(grid: Grid, genes: int, lists: bool) -> bool:
    """The first row is a header if it has no gene where the members are, and none of its cells comes again below."""
    first = grid.rows[0].cells
    own = cell_of(grid.rows[0], genes)
    if len(grid.rows) == 1 or grid.is_gene(own) or (lists and grid.hits(parts(own))):
        return False
    # Files that were joined repeat their whole header.
    again = [row.cells for row in grid.rows].count(first)
    return all(grid.column(index).count(cell) == again for index, cell in enumerate(first) if cell)


def _accessions(cell: str) -> list[str]:
    """The terms in a cell such as `GO:0005634, GO:0005737`; none if it holds anything else."""
    terms = [term for term in re.split(r"[\s,;|]+", cell) if term]
    return terms if all(map(_ACCESSION.fullmatch, terms)) else []


def _same_sets(first: list[str], second: list[str]) -> bool:
    """As are an accession and its name, though a few names may be missing or shared."""
    return len(set(zip(first, second, strict=True))) <= 1.1 * min(len(set(first)), len(set(second)))


def _set_column(grid: Grid, genes: int, twins: list[int], start: int, lists: bool) -> int:
    """The column whose title says so, or that holds accessions, or else the only one that groups the rows."""
    columns = {index: grid.column(index, start) for index in range(grid.width) if index not in (genes, *twins)}
    values = {index: {cell for cell in set(cells) if not is_missing(cell)} for index, cells in columns.items()}
    titles = {index: cell_of(grid.rows[0], index) if start else "" for index in columns if values[index]}
    ranks = {index: rank for index, title in titles.items() if (rank := set_word_rank(title)) is not None}
    found = [index for index, rank in ranks.items() if rank == min(ranks.values())]
    if not found or min(ranks.values()) > 2:
        found = [index for index in titles if all(map(_accessions, values[index]))] or found
    if not found:
        found = [i for i in titles if not names_genes(titles[i]) and not any(map(_MEASUREMENT.fullmatch, values[i]))]
        rows = len(grid.rows) - start
        if lists:
            found = [index for index in found if len(values[index]) == rows][:1] or found
        elif grid.width > 2 or rows > 3:
            found = [index for index in found if len(values[index]) < sum(map(bool, columns[index])) or rows < 3]
            found = [index for index in found if len(values[index]) > 1] or found
            found = [index for index in found if all(columns[index])] or found
    if not found or not all(_same_sets(columns[found[0]], columns[index]) for index in found[1:]):
        rivals = listed(titles[index] or f"column {index + 1}" for index in found)
        seen = f"{rivals} could each name the sets" if found else "no other column groups them into sets"
        other = "" if found else " If each column is a set, end the file's name in .gmx."
        raise grid.refusal(f"column {genes + 1} holds genes of the run, but {seen}", NAME_THE_COLUMNS + other)
    return found[0]


def from_table(grid: Grid, genes: int, twins: list[int], lists: bool = False) -> GeneSets:
    """`twins` are columns that name the same genes in another way. With `lists`, a cell holds several members."""
    start = int(has_header(grid, genes, lists))
    sets = _set_column(grid, genes, twins, start, lists)
    header = grid.rows[0].cells if start else []
    names = {name: _accessions(name) for name in set(grid.column(sets, start))}
    found: GeneSets = defaultdict(list)
    incomplete, negated = [], 0
    for row, name, member in zip(grid.rows, grid.column(sets), grid.column(genes), strict=True):
        if twins and not grid.is_gene(member):
            others = [cell_of(row, twin) for twin in twins]
            member = next(filter(grid.is_gene, others), member or next(filter(None, others), ""))
        if row.cells == header:
            continue
        if is_missing(name) or not (member or lists):
            incomplete.append(row.line)
        elif name.startswith("GO:") and len(row.cells) > 2 and any(map(_NEGATION.fullmatch, row.cells)):
            negated += 1
        elif not (lists or names[name]):
            found[name].append(member)
        else:
            for own in names[name] or [name]:
                found[own].extend(parts(member) if lists else [member])
    if incomplete:
        _check_gaps(grid, sets, start, incomplete)
    if negated:
        log.info(f"In {grid.source}, {counted(negated, 'annotation')} with the qualifier NOT are left out.")
    where = [quoted(title) if start and (title := cell_of(grid.rows[0], i)) else i + 1 for i in (sets, genes)]
    log.info(f"In {grid.source}, sets are taken from column {where[0]}, and their members from column {where[1]}.")
    return found


def _check_gaps(grid: Grid, sets: int, start: int, lines: list[int]) -> None:
    """A gene may have no term. But a name that stands only on its set's first row is a merged cell."""
    cells = grid.column(sets, start)
    names = list(filter(None, cells))
    if cells[0] and len(set(names)) == len(names) <= len(cells) / 2 and not all(map(_accessions, names)):
        raise InputError(
            f"{grid.source}, line {lines[0]}: the set is missing, and no set is named twice, as happens with merged "
            "cells. Write the set's name in every row."
        )
    log.info(f"In {grid.source}, rows without a set or a gene are passed over: {len(lines):,}, from line {lines[0]}.")
