"""Factors that a design can fit as blocks, and among them donors that each lie in one group."""

from collections import Counter
from typing import NamedTuple

from bader_stream.sheet.designs.matrix import Matrix, Term
from bader_stream.sheet.levels import is_constant_within


class Block(NamedTuple):
    name: str
    levels: list[str]
    """For each library."""
    term: Term | None = None
    """The block's term in the formula, or None if the block was given beside the design."""

    @property
    def columns(self) -> list[int]:
        """The block's columns in the design matrix."""
        return self.term.columns if self.term else []


def lone_titles(matrix: Matrix) -> set[str]:
    """The sheet's columns that only one term uses."""
    uses = Counter(title for term in matrix.terms for title in term.titles)
    return {title for title, count in uses.items() if count == 1}


def terms_as_blocks(matrix: Matrix) -> list[Block]:
    """Factors that stand alone, and those such as `group:C(donor)`, whose donors are numbered within groups."""
    lone = lone_titles(matrix)
    blocks = []
    for term in matrix.terms:
        variables = [matrix.variables[title] for title in term.titles]
        if not term.plain or len(lone.intersection(term.titles)) != 1:
            continue
        if all(variable.levels for variable in variables):
            cells = zip(*(variable.cells for variable in variables), strict=True)
            blocks.append(Block(":".join(term.titles), [", ".join(cell) for cell in cells], term))
    return blocks


def groups_around(matrix: Matrix, block: Block) -> list[str]:
    """The design's columns that never differ within one of the block's levels, and leave some of those spare."""
    levels = len(set(block.levels))
    return [
        title
        for title, variable in matrix.variables.items()
        if title != block.name
        and levels > max(len(variable.levels), 2)
        and is_constant_within(variable.cells, block.levels)
    ]


def nested_donors(matrix: Matrix, given_blocks: dict[str, list[str]]) -> list[Block]:
    """The blocks whose levels are nested in groups, as donors are in a diagnosis.

    They take up the differences between those groups, and leave any question within donors open.
    """
    alone = [block for block in terms_as_blocks(matrix) if block.name in matrix.variables]
    given = [Block(name, levels) for name, levels in given_blocks.items()]
    return [block for block in (*alone, *given) if groups_around(matrix, block)]
