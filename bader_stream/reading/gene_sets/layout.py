"""Tell the layout of gene sets from where the run's genes stand in it.

The thresholds are judgements, not estimates. The tests of layouts hold the files that they must tell apart.
"""

import logging

from bader_stream.base.errors import InputError
from bader_stream.base.missing import is_missing
from bader_stream.reading.gene_sets import lines
from bader_stream.reading.gene_sets.grid import WIDEST_TABLE, GeneSets, Grid, cell_of, names_genes, parts, set_word_rank
from bader_stream.reading.gene_sets.tables import NAME_THE_COLUMNS, from_table
from bader_stream.reading.tables.columns import plain

log = logging.getLogger(__name__)

# A column, or a row, holds members if its share of genes is at least this much of what is usual in the file. Higher
# would miss a set that the run covers poorly; lower would count descriptions that happen to be genes.
_LEAST_RELATIVE_SHARE = 0.25
# Two columns are synonyms if they give the same gene in more than this share of rows. It is under 1 since symbols
# change between annotations.
_SYNONYM_AGREEMENT = 0.8
# Only rows where both columns match the run can be compared, so the sample is large. The limit saves time.
_ROWS_FOR_SYNONYMS = 20_000
# With fewer genes than this, chance may explain why they all stand in one column.
_CONVINCING_GENES = 5


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _repeats(cells: list[str]) -> bool:
    """Whether at least a third of the filled cells repeat another, as the sets' names in a table do."""
    filled = [cell for cell in cells if not is_missing(cell)]
    return bool(filled) and 3 * len(set(filled)) <= 2 * len(filled)


def _list_column(grid: Grid) -> int | None:
    """The column whose cells, taken as lists, hold more genes than all other cells do."""
    rows = grid.spread()
    columns = grid.table_columns
    lists = []
    members = []
    for column in columns:
        cells = [cell_of(row, column) for row in rows]
        not_genes = [cell for cell in cells if not grid.is_gene(cell)]
        lists.append(not_genes)
        members.append([part for cell in not_genes for part in parts(cell)])
    genes_in_lists = [grid.hits(set(column_members)) for column_members in members]
    if genes_in_lists[0] == 1:
        # A word in one set's name.
        genes_in_lists[0] = 0
    best = max(columns, key=lambda column: (genes_in_lists[column] * grid.share(members[column]), column))
    has_typed_lists = any(cell.endswith("\n") for cell in lists[best])
    if genes_in_lists[best] and has_typed_lists:
        return best

    # Words in a name or a description may be genes too, and so may the sets' names in the first column.
    others = [column for column in columns if column != best and (column > 0 or genes_in_lists[best] < 2)]
    genes_elsewhere = grid.hits({cell_of(row, column) for row in rows for column in others})
    if genes_in_lists[best] <= genes_elsewhere:
        return None
    if best > 0 and _repeats(lists[best]) and grid.hits(cell_of(row, 0) for row in rows):
        # The genes come first, and these are the names of their sets.
        return None
    members_after_the_first = len(members[best]) - _filled(lists[best])
    if members_after_the_first <= len(rows) / 4:
        return None
    return best


def _gene_columns(grid: Grid) -> list[int]:
    """The columns that hold members, the one with most first."""
    cells = {column: grid.column(column) for column in grid.table_columns}
    genes = {column: set(cells[column]) & grid.known.keys() for column in cells}
    candidates = [column for column in cells if genes[column]]
    # Scores and counts can be mistaken for IDs that are numbers.
    not_numbers = [column for column in candidates if not all(map(str.isdigit, genes[column]))]
    if sum(len(genes[column]) for column in not_numbers) > 1:
        candidates = not_numbers
    # The title `set` can be mistaken for the gene SET.
    not_titles = [column for column in candidates if [gene.upper() for gene in genes[column]] != ["SET"]]
    if not_titles:
        candidates = not_titles
    if not candidates:
        return []
    candidates.sort(key=lambda column: -grid.hits(cells[column]))
    least_share = _LEAST_RELATIVE_SHARE * grid.share(cells[candidates[0]])
    return [column for column in candidates if grid.share(cells[column]) >= least_share]


def _synonym_columns(grid: Grid, column: int) -> list[int]:
    """The other columns that name the same gene in each row, as an ID and a symbol do."""
    rows = grid.spread(_ROWS_FOR_SYNONYMS)
    genes = [grid.known.get(cell_of(row, column)) for row in rows]
    synonyms = []
    for other in grid.table_columns:
        if other == column:
            continue
        other_genes = [grid.known.get(cell_of(row, other)) for row in rows]
        pairs = zip(genes, other_genes, strict=True)
        agrees = [first == second for first, second in pairs if first is not None and second is not None]
        if sum(agrees) > max(1, _SYNONYM_AGREEMENT * len(agrees)):
            synonyms.append(other)
    return synonyms


def _titled_column(grid: Grid) -> int | None:
    """The column that the first row calls genes, if it has some and no row runs past the titles."""
    titles = grid.rows[0].cells
    titled = [index for index, cell in enumerate(titles[:WIDEST_TABLE]) if names_genes(cell) and not grid.is_gene(cell)]
    if not titled or grid.hits(cell for row in grid.rows for cell in row.cells[len(titles) :]):
        return None
    hits = {column: grid.hits(grid.column(column, 1)) for column in titled}
    with_genes = [column for column in titled if hits[column]]
    if not with_genes:
        return None
    # `name` and `id` may as well be the sets'.
    is_vague = {column: plain(titles[column]) in ("name", "id") for column in with_genes}
    best = max(with_genes, key=lambda column: (not is_vague[column], hits[column]))
    if is_vague[best] and len(_gene_columns(grid)) > 2:
        return None
    return best


def _rows_or_columns_error(grid: Grid, edges_hold_genes: bool) -> InputError:
    if edges_hold_genes:
        seen = "both its first row and its first column hold"
    else:
        seen = "neither of its first row and its first column holds"
    return grid.refusal(
        f"{seen} genes of the run, so a set could be a row or a column",
        f"End the file's name in .gmt for rows, or in .gmx for columns. Or make it a table. {NAME_THE_COLUMNS}",
    )


def _sets_are_rows(grid: Grid) -> bool:
    """True if each set has a row, False if it has a column. The edge that holds names has no genes."""
    rows = grid.rows
    if len(rows) == 1:
        return True
    usual_share = grid.share([cell for row in grid.spread() for cell in row.cells[1:WIDEST_TABLE]])

    def holds_genes(cells: list[str]) -> bool:
        return grid.hits(cells) > 0 and grid.share(cells) >= _LEAST_RELATIVE_SHARE * usual_share

    genes_in_first_row = holds_genes(rows[0].cells[1:])
    genes_in_first_column = holds_genes(grid.column(0, 1))
    genes_in_second_row = holds_genes(rows[1].cells)
    genes_in_second_column = holds_genes(grid.column(1))
    every_row_is_named = all(grid.column(0, 1))
    every_column_is_named = len(rows[0].cells) == grid.width
    if genes_in_first_column and not (genes_in_first_row or genes_in_second_column or every_column_is_named):
        return True
    if genes_in_first_row != genes_in_first_column:
        return genes_in_first_row
    # Sets are named after genes, or the first set has none of the run's.
    if every_row_is_named != every_column_is_named:
        return every_row_is_named
    if grid.ending in ("gmt", "gmx"):
        return grid.ending == "gmt"
    if genes_in_second_column != genes_in_second_row:
        # The one without genes holds the descriptions.
        return genes_in_second_row
    corner = rows[0].cells[0]
    if not genes_in_first_row and (not corner or set_word_rank(corner) is not None):
        return True
    raise _rows_or_columns_error(grid, genes_in_first_row)


def _from_pairs_of_genes(grid: Grid) -> GeneSets:
    """Regulators and their targets, with nothing to say which is which but the custom that the set comes first."""
    if len(set(grid.column(0))) > len(set(grid.column(1))):
        log.warning(f"Both columns of {grid.source} hold genes; the first is taken for the sets. {NAME_THE_COLUMNS}")
    return from_table(grid, 1, [])


def _is_regular(grid: Grid) -> bool:
    return len({row.width for row in grid.rows}) == 1


def _is_table_of_one_gene_column(grid: Grid, gene_column: int, synonyms: list[int]) -> bool:
    """Whether a grid with genes in only one column and its synonyms is a table, and not a GMT of tiny sets."""
    names = grid.column(0)
    if grid.width == 2 or gene_column == 0 or _repeats(names):
        return True
    if synonyms and 0 not in synonyms:
        return True
    if not _is_regular(grid):
        return False
    if len(set(names)) < len(names):
        return True
    # A name, a description and one gene.
    could_be_gmt = gene_column == 2 and grid.width == 3
    return not could_be_gmt and grid.hits(grid.column(gene_column)) >= _CONVINCING_GENES


def _from_gene_columns(grid: Grid) -> GeneSets | None:
    """The sets, if it is plain from the columns that hold genes how to read them."""
    if grid.width > WIDEST_TABLE or len(grid.rows) == 1 or grid.ending == "gmx":
        return None
    columns = _gene_columns(grid)
    if not columns:
        return None
    best = columns[0]
    synonyms = _synonym_columns(grid, best)
    others = set(columns) - {best, *synonyms}
    names = grid.column(0)
    is_gmt = grid.ending == "gmt"
    if grid.width == 2 and others and _repeats(names):
        return _from_pairs_of_genes(grid)
    if is_gmt and grid.width > 2 and best > 1 and not synonyms:
        return lines.from_rows(grid)
    if not others and _is_table_of_one_gene_column(grid, best, synonyms):
        return from_table(grid, best, synonyms)
    if len(others) == 1 and 0 in (best, *others) and _is_regular(grid) and _repeats(names) and not is_gmt:
        # Regulators in the first column, and their targets in the other.
        return from_table(grid, max(best, *others), [column for column in synonyms if column == 0])
    return None


def by_evidence(grid: Grid) -> GeneSets:
    """The sets of a grid that has some of the run's genes. The layouts that are easiest to tell are tried first."""
    first_row = grid.rows[0].cells
    if grid.width == 1:
        return lines.from_list(grid, grid.column(0))
    if grid.width == 2 and first_row[0] == "STANDARD_NAME" and "GENE_SYMBOLS" in grid.column(0):
        # MSigDB's page of one set has a row for each field.
        fields = dict(zip(grid.column(0), grid.column(1), strict=True))
        return {fields["STANDARD_NAME"]: parts(fields["GENE_SYMBOLS"])}
    sets = lines.from_matrix(grid)
    if sets:
        return sets
    list_column = _list_column(grid)
    if list_column is not None:
        return from_table(grid, list_column, [], holds_lists=True)
    titled_column = _titled_column(grid)
    if titled_column is not None:
        return from_table(grid, titled_column, _synonym_columns(grid, titled_column))
    if len(grid.rows) == 1 and grid.width > 2 and all(map(grid.is_gene, first_row[:2])):
        return lines.from_list(grid, first_row)
    sets = _from_gene_columns(grid)
    if sets is not None:
        return sets
    if _sets_are_rows(grid):
        return lines.from_rows(grid)
    log.info(f"{grid.source} has a column for each set.")
    return lines.from_lines(grid, lines.as_columns(grid))


def _conventional_set_column(first_row: list[str], gene_column: int) -> int:
    """The first whose title is a word for sets, or else the first that is not the genes'."""
    for column, title in enumerate(first_row):
        if column != gene_column and set_word_rank(title) is not None:
            return column
    return 1 if gene_column == 0 else 0


def by_convention(grid: Grid) -> GeneSets:
    """With no gene to go by: as the header says; or set and gene; or GMT."""
    if grid.width == 1:
        return {grid.name: grid.column(0)}
    first_row = grid.rows[0].cells
    titled = [index for index, cell in enumerate(first_row[:WIDEST_TABLE]) if names_genes(cell)]
    if titled:
        gene_column = titled[-1]
        body = grid.rows[1:]
    elif grid.width == 2:
        gene_column = 1
        body = grid.rows
    else:
        return lines.from_lines(grid, lines.as_rows(grid), described=True)
    set_column = _conventional_set_column(first_row, gene_column)
    sets: GeneSets = {}
    for row in body:
        sets.setdefault(cell_of(row, set_column), []).append(cell_of(row, gene_column))
    return sets
