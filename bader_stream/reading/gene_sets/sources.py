"""Open gene sets: text, JSON, workbooks and objects become sets where their form is plain, and grids elsewhere."""

import json
import re
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple

from bader_stream.base.errors import InputError
from bader_stream.base.remote.path import as_location
from bader_stream.base.wording import quoted
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.formats.workbook import Workbook
from bader_stream.reading.gene_sets.cells import text_rows, tidied
from bader_stream.reading.gene_sets.grid import Grid, names_genes, set_word_rank
from bader_stream.reading.paths import is_path
from bader_stream.reading.side_files import open_side_file
from bader_stream.reading.tables.sheet import as_text
from bader_stream.reading.tables.table import Context
from bader_stream.reading.text.decoding import TextFile
from bader_stream.reading.text.rows import make_row, sample_of

_WHAT_IS_READ = "Give a GMT file, or a table of two columns: set and gene."


class Opened(NamedTuple):
    source: str
    sets: list[tuple[str, list[str]]]
    grids: list[Grid]


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _cell(value: Any) -> str:
    return "".join(f"{as_text(item)}\n" for item in value) if _is_list(value) else as_text(value)


def _typed_grid(source: str, table: Iterable[Iterable[Any]]) -> Opened:
    rows = []
    for line, values in enumerate(table, 1):
        cells = [_cell(value) for value in values]
        if row := make_row(line, cells):
            # Untrimmed, since a line feed is what marks a list of one.
            rows.append(row._replace(cells=cells[: len(row.cells)]))
    return Opened(source, [], [Grid(source, rows)] if rows else [])


def _from_records(records: list[Mapping], source: str) -> Opened:
    fields = list(dict.fromkeys(name for record in records for name in record))
    return _typed_grid(source, [fields, *(map(record.get, fields) for record in records)])


def _from_mapping(given: Mapping, source: str) -> Opened:
    values, titles = list(given.values()), [as_text(name) for name in given]
    if values and all(isinstance(value, Mapping) for value in values):
        # MSigDB has a record for each set. Which of its lists holds the members is left to the genes.
        records = [{name: own for name, own in value.items() if isinstance(own, list)} for value in values]
        if any(records):
            return _from_records([{"set": name} | own for name, own in zip(titles, records, strict=True)], source)
    sets = []
    for name, members in zip(titles, values, strict=True):
        if isinstance(members, str):
            raise InputError(f"In {source}, the gene set {quoted(name)} must be a list of genes, not one string.")
        items = list(members) if _is_list(members) else [[]]
        weighted = not isinstance(members, Mapping) or not any(isinstance(v, Iterable) for v in members.values())
        if not weighted or any(isinstance(item, list | tuple | dict) for item in items):
            raise InputError(f"In {source}, {quoted(name)} is not a list of genes. Give each set's name and its list.")
        sets.append((name, [as_text(item) for item in items]))
    are_columns = any(map(names_genes, titles)) and any(set_word_rank(title) in (0, 1) for title in titles)
    if are_columns and len({len(members) for _, members in sets}) == 1:
        return _typed_grid(source, [titles, *zip(*(members for _, members in sets), strict=True)])
    return Opened(source, sets, [])


def _from_json(file: TextFile) -> Opened:
    def merging(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name, value in pairs:
            if name in found and found[name] != value:
                raise InputError(f"{file.name} has two entries called {quoted(name)}. Rename or remove one.")
            found[name] = value
        return found

    try:
        given = json.loads(b"".join(piece.data for piece in file.pieces()).rstrip(), object_pairs_hook=merging)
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


def _from_file(given: Any, encoding: str | None) -> Opened:
    source, words = str(given), re.sub(r"\.(gz|bz2|xz)$", "", as_location(given).name).rsplit(".", 1)
    with ExitStack() as stack:
        context = Context(InputOptions(encoding=encoding), stack)
        file = open_side_file(given, context)
        if isinstance(file, Workbook):
            return Opened(source, [], [Grid(file.source(name), list(file.rows(name)), name) for name in file.sheets])
        sample = sample_of(file).data.decode()
        if re.match(r'(\s*(#|//|```).*\n)*\s*(\{\s*["}]|\[\s*["{\[\]])', sample):
            return _from_json(file)
        if re.match(r"\s*<[?!a-zA-Z]", sample):
            raise InputError(f"{source} is XML or a web page. {_WHAT_IS_READ}")
        rows = list(text_rows(file.pieces(), sample, source))
        return Opened(source, [], [Grid(source, rows, words[0], words[-1].lower())])


def _from_frame(frame: Any) -> Opened:
    """An index of numbers only counts the rows, and so may the columns' labels."""
    if frame.index.dtype.kind not in "iu" or frame.index.name is not None:
        names = ["" if name is None or name in frame.columns else name for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    header = [] if list(frame.columns) == list(range(frame.shape[1])) else [frame.columns]
    return _typed_grid("the table of gene sets", [*header, *frame.itertuples(index=False, name=None)])


def open_gene_sets(given: Any, encoding: str | None = None) -> Opened:
    """All that can be done before the run's genes are known."""
    if isinstance(given, Mapping):
        opened = _from_mapping(given, "the dict of gene sets")
    elif hasattr(given, "to_frame") or hasattr(given, "itertuples"):
        opened = _from_frame(given if hasattr(given, "itertuples") else given.to_frame(given.name or ""))
    elif is_path(given):
        opened = _from_file(given, encoding)
    else:
        raise InputError("Gene sets must be a path, a table of two columns (set and gene), or a dict of lists.")
    grids = [grid for grid in map(tidied, opened.grids) if grid.rows]
    if not grids and not opened.sets:
        raise InputError(f"There are no gene sets in {opened.source}. {_WHAT_IS_READ}")
    return opened._replace(grids=grids)
