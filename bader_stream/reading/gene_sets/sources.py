"""Open gene sets: text, JSON, workbooks and objects become sets where their form is plain, and grids elsewhere."""

import json
import re
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple

from bader_stream.base.errors import InputError
from bader_stream.base.wording import quoted
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.formats.workbook import Workbook
from bader_stream.reading.gene_sets.cells import text_rows, tidied
from bader_stream.reading.gene_sets.grid import Grid, SetWord, names_genes, set_word_rank
from bader_stream.reading.paths import is_path
from bader_stream.reading.side_files import open_side_file
from bader_stream.reading.tables.sheet import as_text
from bader_stream.reading.tables.table import Context
from bader_stream.reading.text.decoding import TextFile
from bader_stream.reading.text.rows import make_row, sample_of
from bader_stream.storage.urls import as_location

_WHAT_IS_READ = "Give a GMT file, or a table of two columns: set and gene."
_JSON_START = re.compile(r'(\s*(#|//|```).*\n)*\s*(\{\s*["}]|\[\s*["{\[\]])')
_MARKUP_START = re.compile(r"\s*<[?!a-zA-Z]")


class OpenedGeneSets(NamedTuple):
    """Gene sets as far as they can be read without the run's genes."""

    source: str
    sets: list[tuple[str, list[str]]]
    grids: list[Grid]


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _cell(value: Any) -> str:
    """A list becomes a line for each item, which is how `parts` knows it from text."""
    if _is_list(value):
        return "".join(f"{as_text(item)}\n" for item in value)
    return as_text(value)


def _typed_grid(source: str, table: Iterable[Iterable[Any]]) -> OpenedGeneSets:
    rows = []
    for line, values in enumerate(table, 1):
        cells = [_cell(value) for value in values]
        row = make_row(line, cells)
        if row:
            # Untrimmed, since a line feed is what marks a list of one.
            rows.append(row._replace(cells=cells[: len(row.cells)]))
    return OpenedGeneSets(source, [], [Grid(source, rows)] if rows else [])


def _from_records(records: list[Mapping], source: str) -> OpenedGeneSets:
    fields = list(dict.fromkeys(name for record in records for name in record))
    rows = [map(record.get, fields) for record in records]
    return _typed_grid(source, [fields, *rows])


def _lists_in(record: Mapping) -> dict[Any, list]:
    return {field: value for field, value in record.items() if isinstance(value, list)}


def _members_of(name: str, members: Any, source: str) -> list[str]:
    """A set's genes, from a list of them or a dict of their weights."""
    if isinstance(members, str):
        raise InputError(f"In {source}, the gene set {quoted(name)} must be a list of genes, not one string.")
    not_genes = f"In {source}, {quoted(name)} is not a list of genes. Give each set's name and its list."
    if not _is_list(members):
        raise InputError(not_genes)
    if isinstance(members, Mapping) and any(isinstance(weight, Iterable) for weight in members.values()):
        raise InputError(not_genes)
    items = list(members)
    if any(isinstance(item, list | tuple | dict) for item in items):
        raise InputError(not_genes)
    return [as_text(item) for item in items]


def _are_table_columns(names: list[str], lists: list[list[str]]) -> bool:
    """Whether a dict is a table, such as {"set": [...], "gene": [...]}."""
    has_set_title = any(set_word_rank(name) in (SetWord.SET, SetWord.TERM) for name in names)
    return has_set_title and any(map(names_genes, names)) and len(set(map(len, lists))) == 1


def _from_mapping(given: Mapping, source: str) -> OpenedGeneSets:
    names = [as_text(name) for name in given]
    values = list(given.values())
    if all(isinstance(value, Mapping) for value in values) and any(map(_lists_in, values)):
        # MSigDB has a record for each set. Which of its lists holds the members is left to the genes.
        records = [{"set": name} | _lists_in(value) for name, value in zip(names, values, strict=True)]
        return _from_records(list(records), source)
    lists = [_members_of(name, value, source) for name, value in zip(names, values, strict=True)]
    if _are_table_columns(names, lists):
        return _typed_grid(source, [names, *zip(*lists, strict=True)])
    return OpenedGeneSets(source, list(zip(names, lists, strict=True)), [])


def _from_json(file: TextFile) -> OpenedGeneSets:
    def without_clashes(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name, value in pairs:
            if name in found and found[name] != value:
                raise InputError(f"{file.name} has two entries called {quoted(name)}. Rename or remove one.")
            found[name] = value
        return found

    text = b"".join(piece.data for piece in file.pieces()).rstrip()
    try:
        given = json.loads(text, object_pairs_hook=without_clashes)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{file.name}, line {error.lineno}, column {error.colno}: the JSON is cut short or damaged ({error.msg}). "
            "Copy or download it again."
        ) from None
    if isinstance(given, dict):
        return _from_mapping(given, file.name)
    if all(isinstance(record, dict) for record in given):
        return _from_records(given, file.name)
    raise InputError(f'{file.name} is JSON, but has no named sets. Write it as {{"name": ["gene", ...], ...}}.')


def _from_file(given: Any, encoding: str | None) -> OpenedGeneSets:
    source = str(given)
    file_name = re.sub(r"\.(gz|bz2|xz)$", "", as_location(given).name)
    name_parts = file_name.rsplit(".", 1)
    with ExitStack() as stack:
        context = Context(InputOptions(encoding=encoding), stack)
        file = open_side_file(given, context)
        if isinstance(file, Workbook):
            grids = [Grid(file.source(name), list(file.rows(name)), name) for name in file.sheets]
            return OpenedGeneSets(source, [], grids)
        sample = sample_of(file).data.decode()
        if _JSON_START.match(sample):
            return _from_json(file)
        if _MARKUP_START.match(sample):
            raise InputError(f"{source} is XML or a web page. {_WHAT_IS_READ}")
        rows = list(text_rows(file.pieces(), sample, source))
        return OpenedGeneSets(source, [], [Grid(source, rows, name=name_parts[0], ending=name_parts[-1].lower())])


def _from_frame(frame: Any) -> OpenedGeneSets:
    """An index of numbers only counts the rows, and so may the columns' labels."""
    if frame.index.dtype.kind not in "iu" or frame.index.name is not None:
        names = ["" if name is None or name in frame.columns else name for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    rows = list(frame.itertuples(index=False, name=None))
    if list(frame.columns) != list(range(frame.shape[1])):
        rows.insert(0, frame.columns)
    return _typed_grid("the table of gene sets", rows)


def open_gene_sets(given: Any, encoding: str | None = None) -> OpenedGeneSets:
    """All that can be done before the run's genes are known."""
    if isinstance(given, Mapping):
        opened = _from_mapping(given, "the dict of gene sets")
    elif hasattr(given, "itertuples"):
        opened = _from_frame(given)
    elif hasattr(given, "to_frame"):
        opened = _from_frame(given.to_frame(given.name or ""))
    elif is_path(given):
        opened = _from_file(given, encoding)
    else:
        raise InputError("Gene sets must be a path, a table of two columns (set and gene), or a dict of lists.")
    grids = [grid for grid in map(tidied, opened.grids) if grid.rows]
    if not grids and not opened.sets:
        raise InputError(f"There are no gene sets in {opened.source}. {_WHAT_IS_READ}")
    return opened._replace(grids=grids)
