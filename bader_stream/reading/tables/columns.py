"""Which column holds the IDs, which the genes' names, and which may be libraries."""

import itertools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from bader_stream.reading.text.names import Names

Cells = Callable[[int], list[str]]
"""Gives the first cells of a column, below any header."""

UNITS = re.compile(r"(?<![a-z])(tpm|fpkm|rpkm|cpm|logcpm|log2?|vst|rlog)(?![a-z])")
_ID = re.compile(
    r"((ensembl|entrez|ncbi)?(gene|feature|transcript|tx|target|exon|probe|tracking)?ids?"
    r"|genes?|features?|transcripts?|tx|ensembl(gene)?|entrez(gene)?|locus(tag)?|rownames?|name)"
)
_GENE_NAME = re.compile(r"(external|hgnc|mgi)?(gene|feature)?(symbol|name)s?")
_ANNOTATION = re.compile(
    r"(gene|exon|exonic|transcript|tx|feature|cds|eff|effective|median|mean)?"
    r"(length|len|width|start|end|stop|strand|type|biotype|description|version)(position|pos|bp|kb)?"
    r"|chr|chrom|chromosome(name)?|chrom(start|end)|seqnames?|contig|pos|position|tss|exonnumber|copies"
    r"|(percent(age)?|pct)?(gene)?gc(content|percent|pct)?|basemean|total|sum|mean|average|index|unnamed\d+"
)
# What each quantifier writes, and which of its columns holds counts.
_QUANTIFIERS = {
    "salmon": ({"name", "effectivelength", "tpm"}, "numreads"),
    "kallisto": ({"targetid", "efflength", "tpm"}, "estcounts"),
    "RSEM": ({"geneid", "effectivelength", "fpkm"}, "expectedcount"),
    "oarfish": ({"tname", "len"}, "numreads"),
}
GENE_TITLES = re.compile(r"(ensembl|entrez|ncbi)?gene(stable)?(ids?)?(version)?|groupid|parent(id|gene)?")
FEATURE_TITLES = re.compile(r"(ensembl)?(transcript|tx|isoform|exon|target|feature)(stable)?(ids?|name)?(version)?")
PARENT = "parent_gene"
_GDC = ("unstranded", "strandedfirst", "strandedsecond")


class Roles(NamedTuple):
    """Column indices. With no `id`, rows are known by their regions, or else by their numbers."""

    id: int | None
    gene_name: int | None
    libraries: list[int]
    tool: str | None
    region: tuple[int, int, int] | None = None
    """The chromosome, the start and the end."""
    symbol_in_id: str | None = None
    """A pattern that captures the gene's name from its ID."""

    def shifted(self, by: int) -> "Roles":
        """The same columns' roles, once `by` more columns stand before them."""
        return self._replace(
            id=None if self.id is None else self.id + by,
            gene_name=None if self.gene_name is None else self.gene_name + by,
            libraries=[index + by for index in self.libraries],
        )


def plain(name: str) -> str:
    """A title in lower case, with only its letters and digits."""
    return re.sub(r"[\W_]", "", name.lower())


def are_row_numbers(cells: Sequence[str]) -> bool:
    return all(map(str.isdecimal, cells)) and all(int(b) - int(a) == 1 for a, b in itertools.pairwise(cells))


def is_gene_name(name: str) -> bool:
    return bool(_GENE_NAME.fullmatch(plain(name)))


def is_id_name(name: str) -> bool:
    return bool(_ID.fullmatch(plain(name))) or is_gene_name(name)


def is_annotation(name: str) -> bool:
    return is_id_name(name) or bool(_ANNOTATION.fullmatch(plain(name)))


def ids_in_place_of(index: Sequence[str], titles: Sequence[str]) -> str | None:
    """Where the index of an AnnData's `var` only numbers the genes: the title of their IDs, or else of their names."""
    if not all(map(str.isdecimal, index)):
        return None
    # Entrez IDs are numbers too, and none is 0. CELLxGENE Census has its marks, which outlast a filter of genes.
    if not (are_row_numbers(index) or "0" in index or {"soma_joinid", "feature_id"} & set(titles)):
        return None
    ids = [title for title in titles if _ID.fullmatch(plain(title)) and not is_gene_name(title)]
    return next(iter(ids or filter(is_gene_name, titles)), None)


def _titled(names: Sequence[str], pattern: re.Pattern[str]) -> list[int]:
    """The columns whose titles fit the pattern."""
    return [column for column, name in enumerate(names) if pattern.fullmatch(plain(name))]


def _id_column(names: Sequence[str], numeric: Sequence[bool], row_numbers_first: bool, in_sheet: Names) -> int | None:
    """The first column, unless it is row numbers, a symbol, a coordinate or a library, and a better one exists."""
    first = names[0]
    if _ID.fullmatch(plain(first)):
        return 0
    first_is_library = numeric[0] and first in in_sheet and not is_id_name(first)
    if not (row_numbers_first or first_is_library or is_annotation(first)):
        return 0
    titled_as_ids = _titled(names, _ID)
    if is_gene_name(first):
        return next((i for i in titled_as_ids if not numeric[i]), 0)
    later = range(1, len(names))
    titled_as_names = [i for i in later if is_gene_name(names[i])]
    other_text = [i for i in later if not (numeric[i] or is_annotation(names[i]) or names[i] in in_sheet)]
    for column in titled_as_ids + titled_as_names + other_text:
        if names[column]:
            return column
    return None if first_is_library else 0


def with_parent(roles: Roles, names: Sequence[str]) -> tuple[Roles, int | None]:
    """Where a table names both features and their genes: the features as IDs, and the column of genes."""
    genes = _titled(names, GENE_TITLES)
    features = _titled(names, FEATURE_TITLES)
    if roles.id in genes and features and plain(names[genes[0]]) != "groupid":
        roles = roles._replace(id=features[0])
    parent = next((i for i in genes if i != roles.id), None)
    libraries = [i for i in roles.libraries if i not in (parent, roles.id)]
    return roles._replace(libraries=libraries), parent


def assign_roles(names: Sequence[str], numeric: Sequence[bool], row_numbers_first: bool, in_sheet: Names) -> Roles:
    """`numeric` says whether most of a column's cells are numbers."""
    keys = [plain(name) for name in names]
    id_column = _id_column(names, numeric, row_numbers_first, in_sheet)
    name_column = next((i for i in _titled(names, _GENE_NAME) if i != id_column), None)
    for tool, (other_titles, counts_title) in _QUANTIFIERS.items():
        if other_titles | {counts_title} <= set(keys):
            return Roles(id_column, name_column, [keys.index(counts_title)], tool)
    if set(_GDC) <= set(keys):
        return Roles(id_column, name_column, list(map(keys.index, _GDC)), "GDC STAR counts")

    def may_be_library(column: int) -> bool:
        name = names[column]
        holds_row_names = column == 0 and not name
        if column == id_column or holds_row_names or is_annotation(name):
            return False
        return numeric[column] or name in in_sheet

    libraries = list(filter(may_be_library, range(len(names))))
    if keys[:2] == ["name", "description"]:
        # As in a GCT.
        name_column = 1
    is_feature_counts = keys[:6] == ["geneid", "chr", "start", "end", "strand", "length"]
    return Roles(id_column, name_column, libraries, "featureCounts" if is_feature_counts else None)
