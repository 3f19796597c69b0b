"""MatrixMarket files, with the side files that name their rows and columns."""

import re
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from bader_stream.base import arrow
from bader_stream.base.errors import InputError
from bader_stream.base.wording import quoted
from bader_stream.reading.format import Format, Source
from bader_stream.reading.tables.columns import is_gene_name, is_id_name, plain
from bader_stream.reading.tables.disk_matrix import DiskMatrix
from bader_stream.reading.tables.feature_types import wanted_features
from bader_stream.reading.tables.matrix_table import Axis, MatrixTable
from bader_stream.reading.tables.sheet import SAMPLE_WORDS
from bader_stream.reading.tables.table import Context, RowBatch
from bader_stream.reading.text.counts import fault_of, first_fault
from bader_stream.reading.text.decoding import Piece, TextFile

_FIELDS = ("integer", "unsigned-integer", "real", "double")
_HTSEQ_SUMMARY = ("__no_feature", "__ambiguous", "__too_low_aQual", "__not_aligned", "__alignment_not_unique")


class _Side(StrEnum):
    """What a side file names."""

    ROWS = "rows"
    COLUMNS = "columns"


_SIDE_FILES = {
    _Side.ROWS: ("features", "genes", "rows", "rownames"),
    _Side.COLUMNS: ("barcodes", "samples", "libraries", "cols", "columns", "colnames"),
}


def _is_dense(banner: str, source: str) -> bool:
    """From the first line, such as `%%MatrixMarket matrix coordinate integer general`."""
    match banner.lower().split()[2:]:
        case ["coordinate" | "array" as form, field, "general"] if field in _FIELDS:
            return form == "array"
    raise InputError(f"{source}, line 1: {quoted(banner)} is no table of counts. Save a general integer matrix.")


def _size_line(lines: Iterator[tuple[int, str]]) -> tuple[int, str]:
    """The number and text of the first line that is no comment. If there is none, an empty second line."""
    for number, text in lines:
        if text.strip() and not text.startswith("%"):
            return number, text
    return 2, ""


class Triplets:
    """The file's entries, as (row, column, value) counted from 0."""

    dtype = np.float64

    def __init__(self, file: TextFile) -> None:
        self.file = file
        lines = file.lines()
        _, banner = next(lines)
        self.dense = _is_dense(banner, file.name)
        self.size_line, text = _size_line(lines)
        pattern = r"\s*\d+\s+\d+\s*" if self.dense else r"\s*\d+\s+\d+\s+\d+\s*"
        if not re.fullmatch(pattern, text):
            raise InputError(f"{file.name}, line {self.size_line}: expected the matrix's size, not {quoted(text)}.")
        rows, columns, *entries = map(int, text.split())
        self.shape = (rows, columns)
        self.entries = rows * columns if self.dense else entries[0]

    def __iter__(self) -> Iterator[tuple[NDArray, NDArray, NDArray]]:
        seen = 0
        for piece in self.file.pieces_from(self.size_line + 1):
            numbers = self._numbers(piece)
            if self.dense:
                columns, rows = np.divmod(seen + np.arange(len(numbers)), self.shape[0])
            else:
                rows, columns = numbers[:, :2].T.astype(np.int64) - 1
            seen += len(numbers)
            if seen > self.entries:
                break
            yield rows, columns, numbers[:, -1]
        if seen != self.entries:
            found = "more" if seen > self.entries else f"{seen:,}"
            raise InputError(
                f"{self.file.name}, line {self.size_line}: it announces {self.entries:,} entries and has "
                f"{found}. The file is damaged; copy it again."
            )

    def _fault(self, numbers: NDArray) -> str | None:
        indices = numbers[:, :-1]
        if not self.dense and not np.all((indices >= 1) & (indices <= self.shape) & (indices % 1 == 0)):
            return f"the entry lies outside the matrix of {self.shape[0]} by {self.shape[1]}"
        values = numbers[:, -1:]
        if faulty_cell := first_fault(values):
            return fault_of(values[faulty_cell])
        return None

    def _numbers(self, piece: Piece) -> NDArray[np.float64]:
        """A row for each entry. What Arrow cannot parse, or has a fault, is read again line by line."""
        names = ["value"] if self.dense else ["row", "column", "value"]
        try:
            table = csv.read_csv(
                pa.BufferReader(piece.data),
                csv.ReadOptions(column_names=names, use_threads=False),
                csv.ParseOptions(delimiter=" "),
                csv.ConvertOptions(column_types=dict.fromkeys(names, pa.float64()), null_values=[]),
            )
            numbers = np.array([arrow.to_numbers(arrow.whole(column)) for column in table.columns]).T
            if not self._fault(numbers):
                return numbers
        except pa.ArrowInvalid:
            pass
        return self._numbers_by_line(piece, names)

    def _numbers_by_line(self, piece: Piece, names: list[str]) -> NDArray[np.float64]:
        rows = []
        for line, text in enumerate(piece.data.decode().split("\n"), piece.first_line):
            if text.strip():
                try:
                    entry = np.array(text.split(), float).reshape(1, len(names))
                    rows.append(entry)
                    fault = self._fault(entry)
                except ValueError:
                    fault = f"expected {' and '.join(names)} as numbers, not {quoted(text)}"
                if fault:
                    raise InputError(f"{self.file.name}, line {line}: {fault}.")
        return np.array(rows).reshape(-1, len(names))


class MarketTable(MatrixTable):
    def _unchecked(self, positions: list[int], labels: dict[str, pa.Array]) -> Iterator[RowBatch]:
        column_of_library = np.full(self.data.shape[1 - self.gene_axis], -1)
        column_of_library[positions] = np.arange(len(positions))
        matrix = DiskMatrix(self.length, len(positions), self.context.scratch)
        for *indices, values in self.data:
            genes = indices[self.gene_axis]
            libraries = indices[1 - self.gene_axis]
            columns = column_of_library[libraries]
            wanted = columns >= 0
            matrix.add(genes[wanted], columns[wanted], values[wanted])
        return matrix.batches(labels)


def _side_file(path: Path, side: _Side, context: Context) -> tuple[Path, list[list[str]]]:
    """The file that names the rows or the columns, and the first three cells of each of its lines.

    `x_matrix.mtx` goes with `x_features.tsv`, and `x.mtx` with `x.genes.txt`, `x.mtx_rows` or `genes.txt`.
    """
    stem = re.sub(r"[._-]?(matrix)?\.mtx(\.(gz|bz2|xz))?$", "", path.name)
    words = "|".join(_SIDE_FILES[side])
    for prefix in (rf"{re.escape(stem)}(\.mtx)?[._-]?", ""):
        pattern = re.compile(rf"{prefix}({words})(\.(tsv|txt))?(\.(gz|bz2|xz))?", re.IGNORECASE)
        found = min((other for other in path.parent.iterdir() if pattern.fullmatch(other.name)), default=None)
        if found is not None:
            file = TextFile(found, context.options.encoding, str(context.shown(found)))
            return found, [text.split("\t")[:3] for _, text in file.lines() if text.strip()]
    example = _SIDE_FILES[side][0]
    raise InputError(f"{context.shown(path)} needs a file beside it that names its {side}, such as {example}.tsv.")


def _features(rows: list[list[str]], shape: tuple[int, int], libraries: int) -> list[list[str]]:
    """Without any header, and then with only the IDs and names that it points to."""
    length = shape[0] if shape[1] == libraries else shape[1]
    if len(rows) == length or not rows or not is_id_name(rows[0][0]):
        return rows
    header = rows[0]
    name_columns = [i for i in range(1, len(header)) if is_gene_name(header[i])]
    columns = [0, *name_columns[:1]]
    body = []
    for row in rows[1:]:
        body.append([row[i] if i < len(row) else "" for i in columns])
    if header[0] == "id" and len(header) > 1 and len(body) + len(_HTSEQ_SUMMARY) == length:
        # With extra attributes, HTSeq leaves its summary rows out of this file, though they are in the matrix.
        body += [[name] * len(columns) for name in _HTSEQ_SUMMARY]
    return body


def _libraries(rows: list[list[str]], shape: tuple[int, int]) -> list[str]:
    """The libraries' names: each row's first cell, without any header."""
    names = [row[0] for row in rows]
    if names and len(names) not in shape and plain(names[0]) in (*SAMPLE_WORDS, "barcode"):
        return names[1:]
    return names


def _gene_axis(genes: list[list[str]], source: str, context: Context) -> Axis:
    """Each gene has an ID, and may have a symbol and then a type, as 10x writes them."""
    ids = [row[0] for row in genes]
    symbols = [row[1] for row in genes] if all(len(row) > 1 for row in genes) else None
    types = [row[2].strip() for row in genes] if all(len(row) > 2 for row in genes) else []
    return Axis.of(ids, symbols, wanted_features(types, source, context))


def _read(source: Source) -> MarketTable:
    name = str(source.given)
    context = source.context
    triplets = Triplets(source.text)
    gene_file, gene_rows = _side_file(source.path, _Side.ROWS, context)
    library_file, library_rows = _side_file(source.path, _Side.COLUMNS, context)
    libraries = _libraries(library_rows, triplets.shape)
    genes = _features(gene_rows, triplets.shape, len(libraries))
    sizes = (len(genes), len(libraries))
    if triplets.shape not in (sizes, sizes[::-1]):
        raise InputError(
            f"{name} is {triplets.shape[0]:,} by {triplets.shape[1]:,}, but {gene_file.name} has {sizes[0]:,} lines "
            f"and {library_file.name} has {sizes[1]:,}. They need one name on each line."
        )
    axes = (_gene_axis(genes, name, context), Axis.of(libraries))
    if triplets.shape == sizes:
        return MarketTable(triplets, name, "MatrixMarket", axes, context, gene_axis=0)
    return MarketTable(triplets, name, "MatrixMarket", axes[::-1], context, gene_axis=1)


FORMAT = Format(_read, text_marks=(b"%%MatrixMarket",), endings=(r".*\.mtx",))
