"""Cells whose layout is not yet known, and which of them are genes of the run."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from bader_stream.base.errors import InputError
from bader_stream.base.missing import is_missing
from bader_stream.base.wording import quoted
from bader_stream.reading.tables.columns import is_id_name, plain
from bader_stream.reading.text.rows import Row

GeneSets = dict[str, list[str]]

WIDEST_TABLE = 40
_ROWS_WITH_LISTS = 500
_WEIGHT = re.compile(r"([^,]+), ?[-+]?\d*\.\d+(?:[eE][-+]?\d+)?|([^,]*[^\d,][^,]*), ?[-+]?\d+")
_BETWEEN_MEMBERS = re.compile(r"[\s,;|/\[\]{}()]+")
_GENE_WORDS = re.compile(
    r"(core|overlap(ping)?)?(gene)?(members?|targets?)(genes?|symbols?)?|genelist|genestableid(version)?"
    r"|leadingedge|coreenrichment|targetgenesymbol"
)
# From the surest word for a column of sets to the vaguest.
_SET_WORDS = [
    re.compile(words)
    for words in (
        r"(gene)?sets?(name)?|gsname|standardname",
        r"(go|kegg|reactome)?(go|terms?|pathways?|signature|geneset|set|gs|ont)(name|ids?|accession)?",
        r"source|tf|regulator|module|cluster|celltype|group|list",
        r"category|name|id",
    )
]


def names_genes(title: str) -> bool:
    return is_id_name(title) or bool(_GENE_WORDS.fullmatch(plain(title)))


def set_word_rank(title: str) -> int | None:
    return next((rank for rank, words in enumerate(_SET_WORDS) if words.fullmatch(plain(title))), None)


def unweighted(cell: str) -> str:
    """Enrichr writes `GENE,1.0`."""
    return match[1] or match[2] if "," in cell and (match := _WEIGHT.fullmatch(cell)) else cell


def parts(cell: str) -> list[str]:
    """The members of a list in one cell. Those of a typed list stand on lines, and may hold any mark."""
    if cell.isalnum():
        return [cell]
    if cell.endswith("\n"):
        return [part.strip() for part in cell.split("\n") if part.strip()]
    found = _BETWEEN_MEMBERS.split(unweighted(cell).removeprefix("c("))
    return [bare for part in found if (bare := part.strip("'\""))]


def cell_of(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


@dataclass(eq=False)
class Grid:
    source: str
    rows: list[Row]
    name: str = "genes"
    """For a set that has no name of its own."""
    ending: str = ""
    """Of the file's name, such as `gmt`."""
    known: dict[str, int] = field(default_factory=dict)
    """The cells, and parts of cells, that are genes; each with the gene's row in the counts."""
    _texts: set[str] = field(default_factory=set)
    _columns: dict[int, list[str]] = field(default_factory=dict)

    @cached_property
    def width(self) -> int:
        return max(len(row.cells) for row in self.rows)

    def spread(self, most: int = _ROWS_WITH_LISTS) -> list[Row]:
        """Some rows from all over the grid; by default, enough to show which column holds lists."""
        return self.rows[:: 1 + len(self.rows) // most]

    def texts(self) -> set[str]:
        """All that might be a gene."""
        cells = set().union(*(row.cells for row in self.rows))
        lists = {cell for row in self.spread() for cell in row.cells[:WIDEST_TABLE]}
        self._texts = cells.union(map(unweighted, cells), *(parts(cell) for cell in lists if not cell.isalnum())) - {""}
        return self._texts

    def learn(self, known: Mapping[str, int]) -> None:
        for text in self._texts:
            gene = known[text] if text in known else known.get(unweighted(text))
            # The fly has a gene called na, but that word is no evidence of a layout.
            if gene is not None and not is_missing(text):
                self.known[text] = gene

    def is_gene(self, cell: str) -> bool:
        return cell in self.known

    def column(self, index: int, start: int = 0) -> list[str]:
        if index not in self._columns:
            self._columns[index] = [cells[index] if index < len(cells) else "" for _, cells, _ in self.rows]
        return self._columns[index][start:]

    def hits(self, cells: Iterable[str]) -> int:
        return sum(map(self.known.__contains__, cells))

    def share(self, cells: list[str]) -> float:
        """Of the cells that are filled, those that are genes."""
        return self.hits(cells) / max(1, sum(not is_missing(cell) for cell in cells))

    def refusal(self, seen: str, mend: str) -> InputError:
        first = self.rows[0]
        return InputError(
            f"The gene sets in {self.source} cannot be read: {seen}. Line {first.line} reads "
            f"{quoted(' | '.join(first.cells[:8]))}. {mend}"
        )
