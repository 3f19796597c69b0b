"""Gene sets, from files and objects in many layouts. The run's own genes show which layout it is."""

import logging
from collections.abc import Callable, Collection, Mapping
from typing import Any

from bader_stream.base.alike import all_alike, one_spelling
from bader_stream.base.errors import InputError
from bader_stream.base.missing import is_missing
from bader_stream.base.wording import counted, listed
from bader_stream.reading.gene_sets.grid import GeneSets, Grid, unweighted
from bader_stream.reading.gene_sets.layout import by_convention, by_evidence
from bader_stream.reading.gene_sets.sources import OpenedGeneSets, open_gene_sets

__all__ = ["GeneSets", "Opened", "open_gene_sets", "read_gene_sets", "settle"]

log = logging.getLogger(__name__)

FindGenes = Callable[[Collection[str]], Mapping[str, int]]
"""Of some texts, those that name one of the run's genes, each with the gene's row."""

# A judgement: every run lacks some of a collection's genes, but lacking most suggests another species or kind of ID.
_POOR_MATCH = 0.5
# Unmatched IDs for the warning are sought only among each set's first members, to save time.
_MEMBERS_FOR_EXAMPLES = 20


def _from_grids(grids: list[Grid]) -> list[tuple[str, list[str]]]:
    with_genes = [grid for grid in grids if any(map(grid.is_gene, grid.known))]
    if not with_genes:
        # No layout would give a match, which is reported once the sets meet the genes.
        return [pair for grid in grids for pair in by_convention(grid).items()]
    for grid in grids:
        if grid not in with_genes:
            log.warning(f"{grid.source} names none of the run's genes, and is passed over.")
    return [pair for grid in with_genes for pair in by_evidence(grid).items()]


def _respelled(sets: GeneSets, spellings: Mapping[str, str]) -> GeneSets:
    """Each member under its new spelling, if it has one. Repeats and empty members are dropped."""
    respelled = {}
    for name, members in sets.items():
        spelled = [spellings.get(member, member) for member in members] if spellings else members
        respelled[name] = list(dict.fromkeys(filter(None, spelled)))
    return respelled


def _merged(pairs: list[tuple[str, list[str]]], source: str) -> tuple[GeneSets, set[str]]:
    """The sets, and all their members. Names and members that look alike become one."""
    names = one_spelling(name for name, _ in pairs)
    if names:
        log.info(f"In {source}, {listed(names, 3)} count as the sets that they look like.")
    distinct = list(set().union(*(members for _, members in pairs)))
    spellings = {} if all_alike(distinct) == distinct else one_spelling(sorted(distinct))
    sets: GeneSets = {}
    for name, members in pairs:
        sets.setdefault(names.get(name, name), []).extend(members)
    return _respelled(sets, spellings), set(distinct).difference(spellings, [""])


def _warn_if_poor(sets: GeneSets, members: set[str], known: Collection[str], source: str) -> None:
    matched = len(members.intersection(known))
    if 0 < matched < _POOR_MATCH * len(members):
        examples = (member for name in sets for member in sets[name][:_MEMBERS_FOR_EXAMPLES])
        absent = dict.fromkeys(member for member in examples if member not in known)
        log.warning(
            f"Only {matched:,} of the {counted(len(members), 'ID')} in {source} ({matched / len(members):.0%}) match "
            f"a gene of the run, so the tests see little of each set. Unmatched are, for example, "
            f"{listed(list(absent)[:3])}. Check that the sets are for this species, and have the counts' kind of ID."
        )


def _look_up(texts: set[str], find: FindGenes | None) -> dict[str, int]:
    if find is None or not texts:
        return {}
    return dict(find(texts))


def _corrections(unmatched: set[str], drop_missing: bool) -> dict[str, str]:
    """New spellings of members that are no genes: without a weight, or empty for a word such as NA."""
    corrections = {}
    for member in unmatched:
        bare = unweighted(member)
        if drop_missing and is_missing(member):
            corrections[member] = ""
        elif bare != member:
            corrections[member] = bare
    return corrections


def settle(opened: OpenedGeneSets, find: FindGenes | None) -> GeneSets:
    """Decide each grid's layout from the run's genes, and give each set's members, each once."""
    looked_up = set().union(*(grid.texts() for grid in opened.grids))
    known = _look_up(looked_up, find)
    for grid in opened.grids:
        grid.learn(known)
    sets, members = _merged([*opened.sets, *_from_grids(opened.grids)], opened.source)
    known |= _look_up(members - looked_up, find)
    # Only the run's genes can show that NA is no gene.
    corrections = _corrections(members.difference(known), drop_missing=find is not None)
    if corrections:
        sets = _respelled(sets, corrections)
        members = set().union(*sets.values())
        known |= _look_up(members - looked_up - known.keys(), find)
    if not members:
        raise InputError(
            f"The sets in {opened.source} have no members. In a GMT file, a line is a name, a description, and genes."
        )
    _warn_if_poor(sets, members, known, opened.source)
    return sets


def read_gene_sets(given: Any, encoding: str | None = None, find: FindGenes | None = None) -> GeneSets:
    """Without `find` there is no evidence, so a file must be a standard GMT, or a table of set and gene."""
    return settle(open_gene_sets(given, encoding), find)
