"""Gene sets with a row or a column each: GMT, GMX, plain lists, and matrices of membership."""

import logging
from collections import Counter

from bader_stream.base.errors import InputError
from bader_stream.base.missing import is_missing
from bader_stream.base.wording import listed, quoted
from bader_stream.reading.gene_sets.grid import WIDEST_TABLE, GeneSets, Grid, names_genes, set_word_rank

log = logging.getLogger(__name__)

_YES, _NO = {"1", "1.0", "true", "yes", "x"}, {"0", "0.0", "false", "no"}
Line = tuple[str, list[str]]
"""Where it stands, and its cells, of which the first is the set's name."""


def as_rows(grid: Grid) -> list[Line]:
    return [(f"line {row.line}", row.cells) for row in grid.rows]


def as_columns(grid: Grid) -> list[Line]:
    columns = ((f"column {index + 1}", grid.column(index)) for index in range(grid.width))
    return [(place, cells) for place, cells in columns if any(cells)]


def _is_yes_or_no(cell: str) -> bool:
    return cell.lower() in _YES or cell.lower() in _NO or is_missing(cell)


def _is_prose(cell: str) -> bool:
    return is_missing(cell) or " " in cell or "://" in cell or cell.startswith(">")


def _has_descriptions(grid: Grid, lines: list[Line]) -> bool:
    """They are there unless second cells are genes about as often as later cells are."""
    # A description may repeat the name, or give the size; either can happen to be a gene's ID.
    seconds = [
        "no gene" if cells[1] in (cells[0], str(len(cells) - 2)) or _is_prose(cells[1]) else cells[1]
        for _, cells in lines
        if len(cells) > 1
    ]
    later = [cell for _, cells in lines[:: 1 + len(lines) // 500] for cell in cells[2:WIDEST_TABLE]]
    genes = [cell for cell in seconds if grid.is_gene(cell)]
    expected = grid.share(later) * len(seconds)
    # In a few sets, chance can leave few matches; there, only what reads like a description counts against them.
    if genes and (2 * len(genes) >= expected or (expected < 8 and "no gene" not in seconds)):
        tell = log.warning if grid.ending in ("gmt", "gmx") else log.info
        tell(f"{grid.source} has no descriptions: names are followed by genes, such as {quoted(genes[0])}.")
        return False
    if genes:
        log.warning(
            f"In {grid.source}, the descriptions {listed(genes, 3)} are genes, and are not counted as members. "
            "If they are members, put a description before them."
        )
    return True


def from_lines(grid: Grid, lines: list[Line], described: bool | None = None) -> GeneSets:
    described = _has_descriptions(grid, lines) if described is None else described
    found: GeneSets = {}
    for place, cells in lines:
        if not cells[0]:
            raise InputError(f"{grid.source}, {place}: the set has no name. Give it one.")
        skip = described or (len(cells) > 1 and _is_prose(cells[1]) and not grid.is_gene(cells[1]))
        found.setdefault(cells[0], []).extend(cells[1 + skip :])
    if repeated := [name for name, times in Counter(cells[0] for _, cells in lines).items() if times > 1]:
        log.warning(f"{grid.source} lists {listed(repeated, 3)} more than once; sets of one name are merged.")
    return found


def from_rows(grid: Grid) -> GeneSets:
    lines, first = as_rows(grid), grid.rows[0].cells
    titled = not grid.hits(first[1:]) and (not first[0] or set_word_rank(first[0]) is not None)
    return from_lines(grid, lines[titled:])


def from_list(grid: Grid, cells: list[str]) -> GeneSets:
    """One set, named by its first cell, or else after its file."""
    named = not grid.is_gene(cells[0])
    name = cells[0] if named and not names_genes(cells[0]) else grid.name
    log.info(f"{grid.source} is one list of genes, which is read as the set {quoted(name)}.")
    return {name: [cell for cell in cells[named:] if grid.is_gene(cell) or not _is_prose(cell)]}


def from_matrix(grid: Grid) -> GeneSets | None:
    """Genes along one edge, sets along the other, and yes or no between. None if that is not the layout."""
    if grid.width < 3 or len(grid.rows) < 3:
        return None
    if not all(_is_yes_or_no(cell) for row in grid.rows[1:] for cell in row.cells[1:]):
        return None
    in_rows = grid.share(grid.column(0, 1)) >= grid.share(grid.rows[0].cells[1:])
    (_, genes), *lines = as_columns(grid) if in_rows else as_rows(grid)
    if any(_is_yes_or_no(cells[0]) for _, cells in lines):
        raise grid.refusal("it is a matrix of membership, and a set has no name", "Give each set a name.")
    log.info(f"{grid.source} is read as a matrix of membership.")
    sets: GeneSets = {}
    for _, cells in lines:
        marks = zip(genes[1:], cells[1:], strict=False)
        sets.setdefault(cells[0], []).extend(gene for gene, mark in marks if mark.lower() in _YES)
    return sets
