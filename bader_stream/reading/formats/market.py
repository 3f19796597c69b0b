"""MatrixMarket files, with the side files that name their rows and columns."""

import re
from collections.abc import Iterator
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
_SIDE_FILES = {"rows": "features|genes|rows|rownames", "columns": "barcodes|samples|libraries|cols|columns|colnames"}


class Triplets:
    """The file's entries, as (row, column, value) counted from 0."""

    dtype = np.float64

    def __init__(self, file: TextFile) -> None:
        self.file = file
        lines = file.lines()
        banner = next(lines)[1]
        kind = banner.lower().split()[2:]
        if kind not in ([form, field, "general"] for form in ("coordinate", "array") for field in _FIELDS):
            raise InputError(
                f"{file.name}, line 1: {quoted(banner)} is no table of counts. Save a general integer matrix."
            )
        self.dense = kind[0] == "array"
        self.size_line, text = next(((n, line) for n, line in lines if line.strip() and line[0] != "%"), (2, ""))
        if not re.fullmatch(r"\s*\d+\s+\d+\s*" if self.dense else r"\s*\d+\s+\d+\s+\d+\s*", text):
            raise InputError(f"{file.name}, line {self.size_line}: expected the matrix's size, not {quoted(text)}.")
        rows, columns, *entries = map(int, text.split())
        self.shape, self.entries = (rows, columns), entries[0] if entries else rows * columns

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
            raise InputError(
                f"{self.file.name}, line {self.size_line}: it announces {self.entries:,} entries and has "
                f"{'more' if seen > self.entries else f'{seen:,}'}. The file is damaged; copy it again."
            )

    def _fault(self, numbers: NDArray) -> str | None:
        places = numbers[:, :-1]
        if not self.dense and not np.all((places >= 1) & (places <= self.shape) & (places % 1 == 0)):
            return f"the entry lies outside the matrix of {self.shape[0]} by {self.shape[1]}"
        return fault_of(numbers[bad[0], -1]) if (bad := first_fault(numbers[:, -1:])) else None

    def _numbers(self, piece: Piece) -> NDArray[np.float64]:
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
        rows = []
        for line, text in enumerate(piece.data.decode().split("\n"), piece.first_line):
            if text.strip():
                try:
                    rows.append(np.array(text.split(), float).reshape(len(names)))
                    fault = self._fault(rows[-1][None])
                except ValueError:
                    fault = f"expected {' and '.join(names)} as numbers, not {quoted(text)}"
                if fault:
                    raise InputError(f"{self.file.name}, line {line}: {fault}.")
        return np.array(rows).reshape(-1, len(names))


class MarketTable(MatrixTable):
    def _unchecked(self, positions: list[int], labels: dict[str, pa.Array]) -> Iterator[RowBatch]:
        slots = np.full(self.data.shape[1 - self.gene_axis], -1)
        slots[positions] = np.arange(len(positions))
        matrix = DiskMatrix(self.length, len(positions), self.context.scratch)
        for *places, values in self.data:
            columns = slots[places[1 - self.gene_axis]]
            wanted = columns >= 0
            matrix.add(places[self.gene_axis][wanted], columns[wanted], values[wanted])
        return matrix.batches(labels)


def _side_file(path: Path, which: str, context: Context) -> tuple[Path, list[list[str]]]:
    """`x_matrix.mtx` goes with `x_features.tsv`, and `x.mtx` with `x.genes.txt`, `x.mtx_rows` or `genes.txt`."""
    stem = re.escape(re.sub(r"[._-]?(matrix)?\.mtx(\.(gz|bz2|xz))?$", "", path.name))
    for prefix in (rf"{stem}(\.mtx)?[._-]?", ""):
        pattern = re.compile(rf"{prefix}({_SIDE_FILES[which]})(\.(tsv|txt))?(\.(gz|bz2|xz))?", re.IGNORECASE)
        if found := sorted(other for other in path.parent.iterdir() if pattern.fullmatch(other.name)):
            lines = TextFile(found[0], context.options.encoding, str(context.shown(found[0]))).lines()
            return found[0], [text.split("\t")[:3] for _, text in lines if text.strip()]
    example = _SIDE_FILES[which].partition("|")[0]
    raise InputError(f"{context.shown(path)} needs a file beside it that names its {which}, such as {example}.tsv.")


def _features(rows: list[list[str]], shape: tuple[int, int], libraries: int) -> list[list[str]]:
    """Without any header, and then with only the IDs and names that it points to."""
    length = shape[0] if shape[1] == libraries else shape[1]
    if len(rows) == length or not rows or not is_id_name(rows[0][0]):
        return rows
    columns = [0, *[i for i, name in enumerate(rows[0]) if i and is_gene_name(name)][:1]]
    body = [[row[i] if i < len(row) else "" for i in columns] for row in rows[1:]]
    if rows[0][0] == "id" and len(rows[0]) > 1 and len(body) + len(_HTSEQ_SUMMARY) == length:
        # With extra attributes, HTSeq leaves its summary rows out of this file, though they are in the matrix.
        body += [[name] * len(columns) for name in _HTSEQ_SUMMARY]
    return body


def _read(source: Source) -> MarketTable:
    triplets, path, context = Triplets(source.text), source.given, source.context
    (gene_file, genes), (library_file, libraries) = (_side_file(source.path, which, context) for which in _SIDE_FILES)
    if len(libraries) not in triplets.shape and libraries and plain(libraries[0][0]) in (*SAMPLE_WORDS, "barcode"):
        libraries = libraries[1:]
    genes = _features(genes, triplets.shape, len(libraries))
    sizes = (len(genes), len(libraries))
    if triplets.shape not in (sizes, sizes[::-1]):
        raise InputError(
            f"{path} is {triplets.shape[0]:,} by {triplets.shape[1]:,}, but {gene_file.name} has {sizes[0]:,} lines "
            f"and {library_file.name} has {sizes[1]:,}. They need one name on each line."
        )
    typed = all(len(row) > 2 for row in genes)
    symbols = [row[1] for row in genes] if all(len(row) > 1 for row in genes) else None
    wanted = wanted_features([row[2].strip() for row in genes] if typed else [], str(path), context)
    axes = (Axis.of((row[0] for row in genes), symbols, wanted), Axis.of(row[0] for row in libraries))
    flipped = triplets.shape != sizes
    return MarketTable(triplets, str(path), "MatrixMarket", axes[::-1] if flipped else axes, context, int(flipped))


FORMAT = Format(_read, text_marks=(b"%%MatrixMarket",), endings=(r".*\.mtx",))
