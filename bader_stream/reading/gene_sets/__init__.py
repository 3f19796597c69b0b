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
from bader_stream.reading.gene_sets.sources import Opened, open_gene_sets

__all__ = ["GeneSets", "Opened", "open_gene_sets", "read_gene_sets", "settle"]

log = logging.getLogger(__name__)

FindGenes = Callable[[Collection[str]], Mapping[str, int]]
"""Of some texts, those that name one of the run's genes, each with the gene's row."""

_POOR_MATCH = 0.5


def _from_grids(grids: list[Grid]) -> list[tuple[str, list[str]]]:
    telling = [grid for grid in grids if any(map(grid.is_gene, grid.known))]
    if not telling:
        # No layout would give a match, which is reported once the sets meet the genes.
        return [pair for grid in grids for pair in by_convention(grid).items()]
    for grid in grids:
        if grid not in telling:
            log.warning(f"{grid.source} names none of the run's genes, and is passed over.")
    return [pair for grid in telling for pair in by_evidence(grid).items()]


def _merged(pairs: list[tuple[str, list[str]]], source: str) -> tuple[GeneSets, set[str]]:
    """The sets, and all their members. Names and members that look alike become one."""
    names = one_spelling(name for name, _ in pairs)
    if names:
        log.info(f"In {source}, {listed(names, 3)} count as the sets that they look like.")
    distinct = list(set().union(*(members for _, members in pairs)))
    spellings = {} if all_alike(distinct) == distinct else one_spelling(sorted(distinct))
    sets: GeneSets = {}
    for name, members in pairs:
        sets.setdefault(names.get(name, name), []).extend(
            map(spellings.get, members, members) if spellings else members
        )
    sets = {name: list(dict.fromkeys(filter(None, members))) for name, members in sets.items()}
    return sets, set(distinct).difference(spellings, [""])


def _warn_if_poor(sets: GeneSets, members: set[str], known: Collection[str], source: str) -> None:
    matched = len(members.intersection(known))
    if 0 < matched < _POOR_MATCH * len(members):
        absent = dict.fromkeys(name for own in sets.values() for name in own[:20] if name not in known)
        log.warning(
            f"Only {matched:,} of the {counted(len(members), 'ID')} in {source} ({matched / len(members):.0%}) match "
            f"a gene of the run, so the tests see little of each set. Unmatched are, for example, "
            f"{listed(list(absent)[:3])}. Check that the sets are for this species, and have the counts' kind of ID."
        )


def settle(opened: Opened, find: FindGenes | None) -> GeneSets:
    """Each set's members, each once."""
    asked = set().union(*(grid.texts() for grid in opened.grids))
    known = dict(find(asked)) if find and asked else {}
    for grid in opened.grids:
        grid.learn(known)
    sets, members = _merged([*opened.sets, *_from_grids(opened.grids)], opened.source)
    if find and (new := members - asked):
        known |= find(new)
    changed = {name: bare for name in members.difference(known) if (bare := unweighted(name)) != name}
    if find:
        changed |= dict.fromkeys(filter(is_missing, members.difference(known)), "")
    if changed:
        sets = {name: list(dict.fromkeys(filter(None, map(changed.get, own, own)))) for name, own in sets.items()}
        members = set().union(*sets.values())
        if find and (new := members - asked - known.keys()):
            known |= find(new)
    if not members:
        raise InputError(
            f"The sets in {opened.source} have no members. In a GMT file, a line is a name, a description, and genes."
        )
    _warn_if_poor(sets, members, known, opened.source)
    return sets


def read_gene_sets(given: Any, encoding: str | None = None, find: FindGenes | None = None) -> GeneSets:
    """Without `find` there is no evidence, so a file must be a standard GMT, or a table of set and gene."""
    return settle(open_gene_sets(given, encoding), find)
