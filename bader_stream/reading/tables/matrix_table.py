"""Counts that are already numbers in a two-dimensional array: numpy, scipy, dask, xarray, zarr and AnnData."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.base.errors import InputError
from bader_stream.reading.tables.columns import is_annotation
from bader_stream.reading.tables.disk_matrix import DiskMatrix
from bader_stream.reading.tables.sheet import as_text
from bader_stream.reading.tables.table import MOST_ROWS_TO_TRANSPOSE, Context, RowBatch, Table, checked, row_spans


def _as_texts(values: Iterable[Any] | None) -> pa.Array | None:
    return None if values is None else arrow.from_texts(map(as_text, values))


@dataclass(frozen=True)
class Axis:
    """The names along one axis, if it has any, and the genes' symbols if they are known."""

    names: pa.Array | None = None
    symbols: pa.Array | None = None
    wanted: NDArray[np.bool_] | None = None
    """Which features to read, if not all."""

    @classmethod
    def of(
        cls, names: Iterable[Any] | None, symbols: Iterable[Any] | None = None, wanted: NDArray[np.bool_] | None = None
    ) -> "Axis":
        return cls(_as_texts(names), _as_texts(symbols), wanted)

    def labels(self, length: int) -> dict[str, pa.Array]:
        labels = {"gene": arrow.row_numbers(1, length) if self.names is None else self.names}
        if self.symbols is not None:
            labels["gene_name"] = self.symbols
        return labels


class MatrixTable(Table):
    """`data` is anything that slices like an array. Its genes lie along `gene_axis`."""

    def __init__(
        self, data: Any, source: str, kind: str, axes: tuple[Axis, Axis], context: Context, gene_axis: int = 0
    ) -> None:
        if len(data.shape) != 2 or np.dtype(data.dtype).kind not in "iuf":
            raise InputError(
                f"{source} must be a table of numbers, genes by libraries, not {data.dtype} of shape {data.shape}."
            )
        self.data = data
        self.source = source
        self.format = kind
        self.axes = axes
        self.context = context
        self.gene_axis = gene_axis
        self.length, width = data.shape[gene_axis], data.shape[1 - gene_axis]
        given = axes[1 - gene_axis].names
        self.named = given is not None
        self.by_position = given is None
        made_up = (f"column {index + 1}" for index in range(width))
        names = list(made_up) if given is None else given.to_pylist()
        self.positions = [index for index, name in enumerate(names) if not is_annotation(name)]
        self.columns = [names[index] for index in self.positions]
        self.annotation = tuple(filter(is_annotation, names))

    def row_names(self) -> list[str] | None:
        names = self.axes[self.gene_axis].names
        if names is None or self.length > MOST_ROWS_TO_TRANSPOSE:
            return None
        return names.to_pylist()

    def transposed(self) -> "MatrixTable":
        return type(self)(self.data, self.source, self.format, self.axes, self.context, 1 - self.gene_axis)

    def batches(self, chosen: list[int]) -> Iterator[RowBatch]:
        genes = self.axes[self.gene_axis]
        positions = [self.positions[index] for index in chosen]
        libraries = [self.columns[index] for index in chosen]
        first = 0
        for unchecked in self._unchecked(positions, genes.labels(self.length)):
            batch = checked(unchecked, self.source, first, libraries)
            stop = first + len(batch.values)
            if genes.wanted is not None:
                batch = batch.take(np.flatnonzero(genes.wanted[first:stop]))
            yield batch
            first = stop

    def _unchecked(self, positions: list[int], labels: dict[str, pa.Array]) -> Iterator[RowBatch]:
        format_by_library = "csc" if self.gene_axis == 0 else "csr"
        if getattr(self.data, "format", None) == format_by_library:
            # A sparse matrix that is stored library by library is slow to cut into batches of genes.
            matrix = DiskMatrix(self.length, len(positions), self.context.scratch)
            for column, position in enumerate(positions):
                library = self._part(slice(None), slice(position, position + 1))
                matrix.put(column, library[:, 0])
            yield from matrix.batches(labels)
            return
        for span in self._spans():
            values = self._part(span, slice(None))[:, positions]
            yield RowBatch({name: texts[span] for name, texts in labels.items()}, values)

    def _spans(self) -> Iterator[slice]:
        """Along a dask array's own chunks, so that each is computed once."""
        sizes = getattr(self.data, "chunks", None)
        if sizes and isinstance(sizes[self.gene_axis], tuple):
            ends = np.cumsum([0, *sizes[self.gene_axis]]).tolist()
            return map(slice, ends[:-1], ends[1:])
        return row_spans(self.length, self.data.shape[1 - self.gene_axis])

    def _part(self, genes: slice, libraries: slice) -> NDArray:
        part = self.data[libraries, genes] if self.gene_axis else self.data[genes, libraries]
        if hasattr(part, "compute"):
            part = part.compute()
        if np.ma.isMaskedArray(part):
            part = np.ma.filled(part.astype(float), np.nan)
        if hasattr(part, "toarray"):
            part = part.toarray()
        values = np.asarray(part)
        return values.T if self.gene_axis else values
