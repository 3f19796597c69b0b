"""Gene sets, from a GMT file, a table of two columns, or a dict."""

import logging
from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from bader_stream.base.errors import InputError
from bader_stream.base.wording import listed, quoted
from bader_stream.options.declared import InputOptions
from bader_stream.reading.formats import workbook
from bader_stream.reading.paths import is_path, rereadable
from bader_stream.reading.tables.columns import is_id_name, plain
from bader_stream.reading.tables.sheet import as_text
from bader_stream.reading.tables.table import Context
from bader_stream.reading.text.decoding import TextFile, first_bytes
from bader_stream.reading.text.rows import Row, sample_of, split_rows

log = logging.getLogger(__name__)

GeneSets = dict[str, list[str]]

_SET_WORDS = {"set", "geneset", "term", "pathway", "gsname", "category", "go", "goid", "setname", "source"}
_WIDEST_HEADER = 6


def _rows(given: Any, encoding: str | None) -> list[Row]:
    with ExitStack() as stack:
        context = Context(InputOptions(encoding=encoding), stack)
        path = rereadable(Path(given).expanduser(), context)
        if first_bytes(path).startswith(workbook.MARKS):
            book = workbook.Workbook(path, context)
            return [row for name in book.sheets for row in book.rows(name)]
        file = TextFile(path, encoding, str(given))
        # A GMT file's rows differ in width, so the delimiter is the one that most lines have.
        lines = [line for line in sample_of(file).data.decode().split("\n") if line.strip()]
        shares = {mark: sum(mark in line for line in lines) / len(lines) for mark in "\t;,"}
        delimiter = next((mark for mark, share in shares.items() if share > 0.8 * max(shares.values())), " ")
        return [row for piece in file.pieces() for row in split_rows(piece, delimiter, file.name)]


def _from_pairs(rows: list[Row], source: str) -> GeneSets:
    """Set then gene, unless a header says otherwise. Further columns are not read."""
    set_column, gene_column, first = 0, 1, rows[0].cells
    genes = [i for i, cell in enumerate(first) if is_id_name(cell) or plain(cell) in ("member", "target")]
    sets = [i for i, cell in enumerate(first) if plain(cell) in _SET_WORDS]
    if genes or (sets and (len(rows) == 1 or first[sets[0]] != rows[1].cells[0])):
        gene_column = genes[-1] if genes else int(sets[0] == 0)
        set_column, rows = sets[0] if sets else int(gene_column == 0), rows[1:]
    found: GeneSets = {}
    for row in rows:
        if len(row.cells) <= max(set_column, gene_column) or not (row.cells[set_column] and row.cells[gene_column]):
            raise InputError(f"{source}, line {row.line}: a set or a gene is missing. Complete the row or remove it.")
        found.setdefault(row.cells[set_column], []).append(row.cells[gene_column])
    return found


def _from_rows(rows: list[Row], source: str) -> GeneSets:
    rows = [row for row in rows if not row.is_comment]
    while rows and len(rows[0].cells) < 2:
        rows.pop(0)
    if not rows:
        raise InputError(f"{source} holds no gene sets. Give a GMT file, or a table of two columns: set and gene.")
    widths, names = {len(row.cells) for row in rows}, Counter(row.cells[0] for row in rows)
    first = rows[0].cells[:_WIDEST_HEADER]
    has_header = any(map(is_id_name, first)) and any(plain(cell) in _SET_WORDS for cell in first)
    if has_header or max(widths) == 2 or (len(widths) == 1 and 2 * len(names) <= len(rows)):
        return _from_pairs(rows, source)
    found: GeneSets = {}
    for row in rows:
        if not row.cells[0]:
            raise InputError(f"{source}, line {row.line}: the set has no name. Give it one.")
        found.setdefault(row.cells[0], []).extend(row.cells[2:])
    if repeated := [name for name, times in names.items() if times > 1]:
        log.warning(f"{source} lists {listed(repeated, 3)} more than once; sets of one name are merged.")
    return found


def read_gene_sets(given: Any, encoding: str | None = None) -> GeneSets:
    """Each set's members, each once."""
    if isinstance(given, Mapping):
        if wrong := [name for name, members in given.items() if isinstance(members, str)]:
            raise InputError(f"The gene set {quoted(wrong[0])} must be a list of genes, not one string.")
        sets = {as_text(name): [as_text(gene) for gene in members] for name, members in given.items()}
    elif hasattr(given, "itertuples") and given.shape[1] >= 2:
        cells = [given.columns, *given.itertuples(index=False, name=None)]
        rows = [Row(line, [as_text(cell) for cell in row], len(row)) for line, row in enumerate(cells)]
        known = any(is_id_name(cell) or plain(cell) in _SET_WORDS for cell in rows[0].cells)
        sets = _from_pairs(rows if known or len(rows) == 1 else rows[1:], "The table of gene sets")
    elif is_path(given):
        sets = _from_rows(_rows(given, encoding), str(given))
    else:
        raise InputError("Gene sets must be a path, a table of two columns (set and gene), or a dict of lists.")
    sets = {name: list(dict.fromkeys(filter(None, members))) for name, members in sets.items()}
    if not any(sets.values()):
        raise InputError("The gene sets have no members. In a GMT file, a line is a name, a description, and genes.")
    return sets
