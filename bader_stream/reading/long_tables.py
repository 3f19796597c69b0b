"""Long tables of text, kept as Arrow columns: maps between IDs, GTF files, and what is known of each cell."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pyarrow as pa

from bader_stream.base import arrow
from bader_stream.base.errors import InputError
from bader_stream.reading.gtf import gtf_rows, is_gtf
from bader_stream.reading.paths import is_path, local, rereadable
from bader_stream.reading.tables.sheet import as_text
from bader_stream.reading.tables.table import Context
from bader_stream.reading.text.decoding import TextFile
from bader_stream.reading.text.rows import sample_of, sniff, split_rows


class LongTable(NamedTuple):
    source: str
    titles: list[str]
    """The first row, which may or may not be a header."""
    columns: list[pa.Array]
    """With the first row."""


def _file_rows(given: Any, context: Context) -> Iterator[list[str]]:
    file = TextFile(rereadable(local(given, context), context), context.options.encoding, str(given))
    sample = sample_of(file)
    if is_gtf(sample.data):
        yield from gtf_rows(file)
        return
    delimiter, first = sniff(sample, file.name)
    width = max((row.width for row in first if not row.is_comment), default=0)
    rows = (row for piece in file.pieces() for row in split_rows(piece, delimiter, file.name) if not row.is_comment)
    for number, row in enumerate(rows):
        # R leaves out the name of its column of row names.
        yield [""] * (not number and row.width == width - 1) + row.cells


def _object_rows(given: Any) -> Iterator[list[str]]:
    if isinstance(given, Mapping) or hasattr(given, "to_frame"):
        return ([as_text(key), as_text(value)] for key, value in given.items())
    if not hasattr(given, "itertuples"):
        raise InputError(
            f"A table cannot be read from a {type(given).__name__}. Give a path, a DataFrame, a Series or a dict."
        )
    named = given.index.dtype.kind not in "iu" or given.index.name is not None
    titles = [given.index.name] * named + list(given.columns)
    return (list(map(as_text, row)) for row in itertools.chain([titles], given.itertuples(named, None)))


def read_long_table(given: Any, what: str, context: Context, most_columns: int) -> LongTable:
    source = str(given) if is_path(given) else what
    rows = _file_rows(given, context) if is_path(given) else _object_rows(given)
    parts: list[list[pa.Array]] = []
    while batch := list(itertools.islice(rows, 50_000)):
        width = len(parts[0]) if parts else min(max(map(len, batch)), most_columns)
        parts.append([arrow.from_texts(row[i] if i < len(row) else "" for row in batch) for i in range(width)])
    if not parts or len(parts[0]) < 2:
        raise InputError(f"{source} needs at least two columns. Separate them with tabs or commas.")
    columns = [pa.concat_arrays(own) for own in zip(*parts, strict=True)]
    return LongTable(source, [column[0].as_py() for column in columns], columns)
