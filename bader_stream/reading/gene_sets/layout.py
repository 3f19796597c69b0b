"""Tell the layout of gene sets from where the run's genes stand in it."""

import logging

from bader_stream.base.missing import is_missing
from bader_stream.reading.gene_sets import lines
from bader_stream.reading.gene_sets.grid import WIDEST_TABLE, GeneSets, Grid, cell_of, names_genes, parts, set_word_rank
from bader_stream.reading.gene_sets.tables import NAME_THE_COLUMNS, from_table
from bader_stream.reading.tables.columns import plain

log = logging.getLogger(__name__)

# A column, or a row, holds members if its share of genes is at least this much of what is usual in the file.
_ENOUGH = 0.25


def _list_column(grid: Grid) -> int | None:
    """The column whose cells, taken as lists, hold more genes than all other cells do."""
    rows, columns = grid.spread(), range(min(grid.width, WIDEST_TABLE))
    lists = [[own for row in rows if not grid.is_gene(own := cell_of(row, column))] for column in columns]
    members = [[part for cell in cells for part in parts(cell)] for cells in lists]
    inside = [grid.hits(set(own)) for own in members]
    inside[0] *= inside[0] > 1
    best = max(columns, key=lambda column: (inside[column] * grid.share(members[column]), column))
    if inside[best] and any(cell.endswith("\n") for cell in lists[best]):
        return best
    # Words in a name or a description may be genes too, and so may the sets' names in the first column.
    others = [column for column in columns if column != best and (column or inside[best] < 2)]
    rivals = grid.hits({cell_of(row, column) for row in rows for column in others})
    genes_first = best and _repeats(lists[best]) and grid.hits(cell_of(row, 0) for row in rows)
    several = len(members[best]) - sum(map(bool, lists[best])) > len(rows) / 4
    return best if several and inside[best] > rivals and not genes_first else None


def _gene_columns(grid: Grid) -> list[int]:
    """Those that hold members, the one with most first."""
    columns = {index: grid.column(index) for index in range(min(grid.width, WIDEST_TABLE))}
    genes = {index: own for index, cells in columns.items() if (own := set(cells) & grid.known.keys())}
    # Scores and counts can be mistaken for IDs that are numbers, and the title `set` for the gene SET.
    named = {index: own for index, own in genes.items() if not all(map(str.isdigit, own))}
    genes = named if sum(map(len, named.values())) > 1 else genes
    genes = {index: own for index, own in genes.items() if len(own) > 1 or "SET" not in map(str.upper, own)} or genes
    best = max(genes, key=lambda index: grid.hits(columns[index]), default=0)
    found = [index for index in genes if grid.share(columns[index]) >= _ENOUGH * grid.share(columns[best])]
    return sorted(found, key=lambda index: -grid.hits(columns[index]))


def _twins(grid: Grid, column: int) -> list[int]:
    """The other columns that name the same gene in each row, as an ID and a symbol do."""
    rows, found = grid.spread(20_000), []
    ours = [grid.known.get(cell_of(row, column)) for row in rows]
    for other in range(min(grid.width, WIDEST_TABLE)):
        pairs = zip(ours, (grid.known.get(cell_of(row, other)) for row in rows), strict=True)
        same = [first == second for first, second in pairs if first is not None and second is not None]
        if other != column and sum(same) > max(1, 0.8 * len(same)):
            found.append(other)
    return found


def _repeats(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    return 3 * len(set(filled)) <= 2 * len(filled) > 0


def _titled_column(grid: Grid) -> int | None:
    """The column that the first row calls genes, if it has some and no row runs past the titles."""
    first = grid.rows[0].cells
    titled = [index for index, cell in enumerate(first[:WIDEST_TABLE]) if names_genes(cell) and not grid.is_gene(cell)]
    if not titled or grid.hits(cell for row in grid.rows for cell in row.cells[len(first) :]):
        return None
    # `name` and `id` may as well be the sets'.
    vague = {index: plain(first[index]) in ("name", "id") for index in titled}
    hits = {index: own for index in titled if (own := grid.hits(grid.column(index, 1)))}
    best = max(hits, key=lambda index: (not vague[index], hits[index]), default=None)
    return None if best is not None and vague[best] and len(_gene_columns(grid)) > 2 else best


def _in_rows(grid: Grid) -> bool:
    """Whether each set has a row or a column. The edge that holds names has no genes."""
    rows = grid.rows
    if len(rows) == 1:
        return True
    usual = grid.share([cell for row in grid.spread() for cell in row.cells[1:WIDEST_TABLE]])

    def holds_genes(cells: list[str]) -> bool:
        return grid.hits(cells) > 0 and grid.share(cells) >= _ENOUGH * usual

    top, left = holds_genes(rows[0].cells[1:]), holds_genes(grid.column(0, 1))
    could_be_rows, could_be_columns = all(grid.column(0, 1)), len(rows[0].cells) == grid.width
    no_second_column, no_second_row = not holds_genes(grid.column(1)), not holds_genes(rows[1].cells)
    if left and not top and no_second_column and not could_be_columns:
        return True
    if top != left:
        return top
    # Sets are named after genes, or the first set has none of the run's.
    if could_be_rows != could_be_columns:
        return could_be_rows
    if grid.ending in ("gmt", "gmx"):
        return grid.ending == "gmt"
    if no_second_column != no_second_row:
        return no_second_column
    if not top and (not rows[0].cells[0] or set_word_rank(rows[0].cells[0]) is not None):
        return True
    raise grid.refusal(
        f"{'both' if top else 'neither of'} its first row and its first column {'hold' if top else 'holds'} genes of "
        "the run, so a set could be a row or a column",
        f"End the file's name in .gmt for rows, or in .gmx for columns. Or make it a table. {NAME_THE_COLUMNS}",
    )


def _pairs_of_genes(grid: Grid) -> GeneSets:
    """Regulators and their targets, with nothing to say which is which but the custom that the set comes first."""
    if len(set(grid.column(0))) > len(set(grid.column(1))):
        log.warning(f"Both columns of {grid.source} hold genes; the first is taken for the sets. {NAME_THE_COLUMNS}")
    return from_table(grid, 1, [])


def by_evidence(grid: Grid) -> GeneSets:
    if grid.width == 1:
        return lines.from_list(grid, grid.column(0))
    if grid.width == 2 and grid.rows[0].cells[0] == "STANDARD_NAME" and "GENE_SYMBOLS" in grid.column(0):
        # MSigDB's page of one set has a row for each field.
        fields = dict(zip(grid.column(0), grid.column(1), strict=True))
        return {fields["STANDARD_NAME"]: parts(fields["GENE_SYMBOLS"])}
    if matrix := lines.from_matrix(grid):
        return matrix
    if (column := _list_column(grid)) is not None:
        return from_table(grid, column, [], lists=True)
    if (column := _titled_column(grid)) is not None:
        return from_table(grid, column, _twins(grid, column))
    if len(grid.rows) == 1 and all(map(grid.is_gene, grid.rows[0].cells[:2])) and grid.width > 2:
        return lines.from_list(grid, grid.rows[0].cells)
    could_be_table = grid.width <= WIDEST_TABLE and len(grid.rows) > 1 and grid.ending != "gmx"
    if could_be_table and (columns := _gene_columns(grid)):
        best, twins = columns[0], _twins(grid, columns[0])
        others, names = set(columns) - {best, *twins}, grid.column(0)
        regular = len({row.width for row in grid.rows}) == 1
        if grid.width == 2 and others and _repeats(names):
            return _pairs_of_genes(grid)
        if grid.ending == "gmt" and grid.width > 2 and best > 1 and not twins:
            return lines.from_rows(grid)
        if not others and (grid.width == 2 or best == 0 or _repeats(names) or (twins and 0 not in twins)):
            return from_table(grid, best, twins)
        alone = grid.hits(grid.column(best)) >= 5 and (best, grid.width) != (2, 3)
        if not others and regular and (alone or len(set(names)) < len(names)):
            return from_table(grid, best, twins)
        if len(others) == 1 and 0 in (best, *others) and regular and _repeats(names) and grid.ending != "gmt":
            return from_table(grid, max(best, *others), [0] * (0 in twins))
    if _in_rows(grid):
        return lines.from_rows(grid)
    log.info(f"{grid.source} has a column for each set.")
    return lines.from_lines(grid, lines.as_columns(grid))


def by_convention(grid: Grid) -> GeneSets:
    """With no gene to go by: as the header says; or set and gene; or GMT."""
    first = grid.rows[0].cells
    titled = [index for index, cell in enumerate(first[:WIDEST_TABLE]) if names_genes(cell)]
    genes = titled[-1] if titled else 1
    if grid.width == 1:
        return {grid.name: grid.column(0)}
    if not titled and grid.width > 2:
        return lines.from_lines(grid, lines.as_rows(grid), described=True)
    sets = next((i for i, cell in enumerate(first) if i != genes and set_word_rank(cell) is not None), int(genes == 0))
    found: GeneSets = {}
    for row in grid.rows[bool(titled) :]:
        found.setdefault(cell_of(row, sets), []).append(cell_of(row, genes))
    return found
