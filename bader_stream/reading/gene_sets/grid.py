"""Cells whose layout is not yet known, and which of them are genes of the run."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum, auto
from functools import cached_property

from bader_stream.base.errors import InputError
from bader_stream.base.missing import is_missing
from bader_stream.base.wording import quoted
from bader_stream.reading.tables.columns import is_id_name, plain
from bader_stream.reading.text.rows import Row

GeneSets = dict[str, list[str]]

# A wider grid is taken to have a row or a column for each set, and its further columns are not searched. A judgement:
# above the 17 columns of GO's annotation files, yet few enough that a GMT of large sets is quick to tell.
WIDEST_TABLE = 40
# Rows that are looked at to tell a layout. Splitting every cell of a large file into parts would be slow.
SAMPLED_ROWS = 500
_WEIGHT = re.compile(r"([^,]+), ?[-+]?\d*\.\d+(?:[eE][-+]?\d+)?|([^,]*[^\d,][^,]*), ?[-+]?\d+")
_BETWEEN_MEMBERS = re.compile(r"[\s,;|/\[\]{}()]+")
_GENE_WORDS = re.compile(
    r"(core|overlap(ping)?)?(gene)?(members?|targets?)(genes?|symbols?)?|genelist|genestableid(version)?"
    r"|leadingedge|coreenrichment|targetgenesymbol"
)


class SetWord(IntEnum):
    """The kinds of title that a column of sets may have, from the surest to the vaguest."""

    SET = auto()
    TERM = auto()
    GROUPING = auto()
    VAGUE = auto()


_SET_WORDS = {
    SetWord.SET: re.compile(r"(gene)?sets?(name)?|gsname|standardname"),
    SetWord.TERM: re.compile(
        r"(go|kegg|reactome)?(go|terms?|pathways?|signature|geneset|set|gs|ont)(name|ids?|accession)?"
    ),
    SetWord.GROUPING: re.compile(r"source|tf|regulator|module|cluster|celltype|group|list"),
    SetWord.VAGUE: re.compile(r"category|name|id"),
}


def names_genes(title: str) -> bool:
    return is_id_name(title) or bool(_GENE_WORDS.fullmatch(plain(title)))


def set_word_rank(title: str) -> SetWord | None:
    word = plain(title)
    return next((rank for rank, pattern in _SET_WORDS.items() if pattern.fullmatch(word)), None)


def unweighted(cell: str) -> str:
    """The gene without its weight, where Enrichr writes `GENE,1.0`."""
    if "," not in cell:
        return cell
    match = _WEIGHT.fullmatch(cell)
    if match is None:
        return cell
    return match[1] or match[2]


def parts(cell: str) -> list[str]:
    """The members of a list in one cell. Those of a typed list stand on lines, and may hold any mark."""
    if cell.isalnum():
        return [cell]
    if cell.endswith("\n"):
        return [part.strip() for part in cell.split("\n") if part.strip()]
    in_quotes = _BETWEEN_MEMBERS.split(unweighted(cell).removeprefix("c("))
    members = (part.strip("'\"") for part in in_quotes)
    return list(filter(None, members))


def cell_of(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


@dataclass(eq=False)
class Grid:
    """Rows of any width. Call `texts`, look them up among the run's genes, and give the matches to `learn`."""

    source: str
    rows: list[Row]
    name: str = "genes"
    """The name of a set that has none in the file."""
    ending: str = ""
    """The ending of the file's name, such as `gmt`."""
    known: dict[str, int] = field(default_factory=dict)
    """The cells, and parts of cells, that are genes; each with the gene's row in the counts."""
    _texts: set[str] = field(default_factory=set)
    _columns: dict[int, list[str]] = field(default_factory=dict)

    @cached_property
    def width(self) -> int:
        return max(len(row.cells) for row in self.rows)

    @property
    def table_columns(self) -> range:
        """The columns that are searched for those of a table."""
        return range(min(self.width, WIDEST_TABLE))

    def spread(self, most: int = SAMPLED_ROWS) -> list[Row]:
        """Evenly spaced rows from all over the grid."""
        step = 1 + len(self.rows) // most
        return self.rows[::step]

    def texts(self) -> set[str]:
        """All that might be a gene."""
        cells = set().union(*(row.cells for row in self.rows))
        sampled = {cell for row in self.spread() for cell in row.cells[:WIDEST_TABLE]}
        lists = [parts(cell) for cell in sampled if not cell.isalnum()]
        self._texts = cells.union(map(unweighted, cells), *lists) - {""}
        return self._texts

    def learn(self, known: Mapping[str, int]) -> None:
        """Note which of `texts` are genes. `known` gives their rows in the counts."""
        for text in self._texts:
            gene = known[text] if text in known else known.get(unweighted(text))
            # The fly has a gene called na, but that word is no evidence of a layout.
            if gene is not None and not is_missing(text):
                self.known[text] = gene

    def is_gene(self, cell: str) -> bool:
        return cell in self.known

    def column(self, index: int, start: int = 0) -> list[str]:
        """A copy of its cells, from the row `start` on."""
        if index not in self._columns:
            self._columns[index] = [cells[index] if index < len(cells) else "" for _, cells, _ in self.rows]
        return self._columns[index][start:]

    def hits(self, cells: Iterable[str]) -> int:
        """How many of the cells are genes."""
        return sum(map(self.known.__contains__, cells))

    def share(self, cells: list[str]) -> float:
        """The share of the filled cells that are genes."""
        filled = sum(not is_missing(cell) for cell in cells)
        return self.hits(cells) / max(1, filled)

    def refusal(self, seen: str, mend: str) -> InputError:
        first = self.rows[0]
        return InputError(
            f"The gene sets in {self.source} cannot be read: {seen}. Line {first.line} reads "
            f"{quoted(' | '.join(first.cells[:8]))}. {mend}"
        )
