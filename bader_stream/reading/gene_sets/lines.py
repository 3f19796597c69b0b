"""Gene sets with a row or a column each: GMT, GMX, plain lists, and matrices of membership."""

import logging
from collections import Counter
from typing import NamedTuple

from bader_stream.base.errors import InputError
from bader_stream.base.missing import is_missing
from bader_stream.base.wording import listed, quoted
from bader_stream.reading.gene_sets.grid import SAMPLED_ROWS, WIDEST_TABLE, GeneSets, Grid, names_genes, set_word_rank

log = logging.getLogger(__name__)

_YES = {"1", "1.0", "true", "yes", "x"}
_NO = {"0", "0.0", "false", "no"}
# Where fewer matches than this are expected, chance can leave under half of them. The value is a judgement.
_FEW_MATCHES = 8


class Line(NamedTuple):
    """A row or a column of a grid."""

    location: str
    cells: list[str]
    """The first is the set's name."""


def as_rows(grid: Grid) -> list[Line]:
    return [Line(f"line {row.line}", row.cells) for row in grid.rows]


def as_columns(grid: Grid) -> list[Line]:
    columns = (Line(f"column {index + 1}", grid.column(index)) for index in range(grid.width))
    return [column for column in columns if any(column.cells)]


def _is_yes_or_no(cell: str) -> bool:
    return cell.lower() in _YES or cell.lower() in _NO or is_missing(cell)


def _is_prose(cell: str) -> bool:
    return is_missing(cell) or " " in cell or "://" in cell or cell.startswith(">")


def _second_reads_as_description(cells: list[str]) -> bool:
    """A description may repeat the name, or give the size; either can happen to be a gene's ID."""
    size = str(len(cells) - 2)
    return cells[1] in (cells[0], size) or _is_prose(cells[1])


def _has_descriptions(grid: Grid, lines: list[Line]) -> bool:
    """Whether second cells are descriptions. They are, unless they are genes about as often as later cells are."""
    with_second = [line.cells for line in lines if len(line.cells) > 1]
    possible_genes = [cells[1] for cells in with_second if not _second_reads_as_description(cells)]
    genes = list(filter(grid.is_gene, possible_genes))
    if not genes:
        return True
    step = 1 + len(lines) // SAMPLED_ROWS
    later_cells = [cell for line in lines[::step] for cell in line.cells[2:WIDEST_TABLE]]
    expected = grid.share(later_cells) * len(with_second)
    # In a few sets, only what reads like a description counts against the matches.
    none_reads_as_description = len(possible_genes) == len(with_second)
    if 2 * len(genes) >= expected or (expected < _FEW_MATCHES and none_reads_as_description):
        level = logging.WARNING if grid.ending in ("gmt", "gmx") else logging.INFO
        log.log(level, f"{grid.source} has no descriptions: names are followed by genes, such as {quoted(genes[0])}.")
        return False
    log.warning(
        f"In {grid.source}, the descriptions {listed(genes, 3)} are genes, and are not counted as members. "
        "If they are members, put a description before them."
    )
    return True


def from_lines(grid: Grid, lines: list[Line], described: bool | None = None) -> GeneSets:
    """A set from each line: its name, perhaps a description, and its members."""
    if described is None:
        described = _has_descriptions(grid, lines)
    sets: GeneSets = {}
    for location, cells in lines:
        if not cells[0]:
            raise InputError(f"{grid.source}, {location}: the set has no name. Give it one.")
        has_description = described or (len(cells) > 1 and _is_prose(cells[1]) and not grid.is_gene(cells[1]))
        members = cells[2:] if has_description else cells[1:]
        sets.setdefault(cells[0], []).extend(members)
    times_named = Counter(line.cells[0] for line in lines)
    repeated = [name for name, times in times_named.items() if times > 1]
    if repeated:
        log.warning(f"{grid.source} lists {listed(repeated, 3)} more than once; sets of one name are merged.")
    return sets


def from_rows(grid: Grid) -> GeneSets:
    """A set from each row, but for a header."""
    lines = as_rows(grid)
    corner, *titles = grid.rows[0].cells
    has_header = not grid.hits(titles) and (not corner or set_word_rank(corner) is not None)
    return from_lines(grid, lines[1:] if has_header else lines)


def from_list(grid: Grid, cells: list[str]) -> GeneSets:
    """One set, named by its first cell, or else after its file."""
    name = grid.name
    members = cells
    if not grid.is_gene(cells[0]):
        members = cells[1:]
        if not names_genes(cells[0]):
            name = cells[0]
    log.info(f"{grid.source} is one list of genes, which is read as the set {quoted(name)}.")
    return {name: [cell for cell in members if grid.is_gene(cell) or not _is_prose(cell)]}


def from_matrix(grid: Grid) -> GeneSets | None:
    """Genes along one edge, sets along the other, and yes or no between. None if that is not the layout."""
    if grid.width < 3 or len(grid.rows) < 3:
        return None
    if not all(_is_yes_or_no(cell) for row in grid.rows[1:] for cell in row.cells[1:]):
        return None
    genes_are_rows = grid.share(grid.column(0, 1)) >= grid.share(grid.rows[0].cells[1:])
    edge, *lines = as_columns(grid) if genes_are_rows else as_rows(grid)
    if any(_is_yes_or_no(cells[0]) for _, cells in lines):
        raise grid.refusal("it is a matrix of membership, and a set has no name", "Give each set a name.")
    log.info(f"{grid.source} is read as a matrix of membership.")
    sets: GeneSets = {}
    for _, cells in lines:
        marks = zip(edge.cells[1:], cells[1:], strict=False)
        sets.setdefault(cells[0], []).extend(gene for gene, mark in marks if mark.lower() in _YES)
    return sets
