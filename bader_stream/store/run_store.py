"""`posterior.zarr`: its groups, arrays and attributes. docs/store.md describes the format."""

import json
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numcodecs import Zstd
from numpy.typing import NDArray
from zarr.codecs import ZstdCodec

from bader_stream.base.errors import InputError, RunError, StoreError
from bader_stream.base.wording import resume_call
from bader_stream.model.design import Design
from bader_stream.model.offsets import normalised
from bader_stream.options.settings import Settings
from bader_stream.storage.local import Local
from bader_stream.storage.location import Location
from bader_stream.store.backends import Writer, ZarrStore
from bader_stream.store.chunks import as_box, read_box, write_box
from bader_stream.store.geometry import chunk_depth, column_width
from bader_stream.store.metadata import RunMetadata
from bader_stream.store.records import Progress, Root, read_root, write_root

# Level 1 would make draws a quarter smaller, and take twice as long.
_CODEC = ZstdCodec(level=-5, checksum=True)
# All names are read to find one gene, so they should be small.
_TEXT_CODEC = ZstdCodec(level=3, checksum=True)
# Draws in one file of a hyperparameter: 32 kB a chain. More would mean fewer files, and more to rewrite at each commit.
_HYPER_CHUNK = 4096


class RunStore:
    """One run's store. The root's attributes are the only record of what is committed."""

    def __init__(self, path: Location, root: Root | None = None) -> None:
        """`root` is given only if it has been read before."""
        self.path = path
        self._writer = Writer(path)
        self._arrays: dict[tuple[str, bool], zarr.Array] = {}
        """The open arrays, by name and by whether they may be written."""
        self.root = root or read_root(path)

    @classmethod
    def create(cls, path: Path, root: Root) -> "RunStore":
        """A store with its attributes and no arrays yet."""
        path.mkdir()
        write_root(Local(path), root)
        return cls(Local(path))

    @property
    def metadata(self) -> RunMetadata:
        return self.root.metadata

    @property
    def design(self) -> Design:
        return self.root.metadata.design

    @property
    def settings(self) -> Settings:
        return self.root.settings

    @property
    def progress(self) -> Progress:
        return self.root.progress

    @property
    def attrs(self) -> dict[str, Any]:
        """The root's attributes in plain types, as xarray shows them."""
        return self.root.as_dict()

    @property
    def genes(self) -> int:
        """The number of fitted genes."""
        return self.metadata.genes_fitted

    @property
    def chain_genes(self) -> int:
        """The number of genes in the joint chain: the pilot's, or all."""
        return self.settings.pilot_genes or self.genes

    @property
    def chain_draws(self) -> int:
        """The draws that the joint chain has committed, be it a pilot or not."""
        return self.progress.pilot_draws if self.settings.one_pass else self.progress.committed_draws

    def commit_chain(self, draws: int, checkpoint: int) -> None:
        """Commit the joint chain's draws, and the iteration of its last checkpoint."""
        if self.settings.one_pass:
            self.commit(replace(self.progress, checkpoint=checkpoint, pilot_draws=draws))
        else:
            self.commit(replace(self.progress, checkpoint=checkpoint, committed_draws=draws))

    def require(self, reached: bool) -> None:
        """`reached` is the stage of `progress` that the caller needs."""
        if not reached:
            raise StoreError(
                f"The run in {self.path.parent} has not finished, so it has no results yet. "
                f"If it was stopped, finish it: {resume_call(self.path.parent)}"
            )

    def confirming(self, *, before: bool = False) -> AbstractContextManager[None]:
        """A context that ends in an error if the run was replaced. With `before`, it also checks as it begins.

        Whoever holds the lock needs no check. All others use a `WatchedStore`.
        """
        return nullcontext()

    def guard_writes(self, check: Callable[[], None]) -> None:
        """Call `check` just before each written file gets its final name."""
        self._writer.last_check = check

    def sync(self) -> None:
        self._writer.sync()

    def __reduce__(self) -> tuple[Any, ...]:
        """Lazy draws may be computed on another process's workers."""
        return RunStore, (self.path,)

    def forget_shapes(self) -> None:
        """Another process may have resized the arrays."""
        self._arrays.clear()

    def commit(self, progress: Progress, settings: Settings | None = None) -> None:
        """Change the root in one atomic step, after all that was written is on disk.

        A finished run gets consolidated metadata, so that xarray opens it without a warning.
        """
        self.sync()
        root = replace(self.root, progress=progress, settings=settings or self.settings)
        consolidated = self._consolidated_metadata() if progress.finished else None
        write_root(self.path, root, consolidated)
        self.root = root

    def _consolidated_metadata(self) -> dict[str, Any]:
        """The `zarr.json` of each group and array, by its name in the store."""
        nodes = {}
        for group in sorted(self.path.names() - {"zarr.json"}):
            arrays = sorted((self.path / group).names() - {"zarr.json"})
            for name in (group, *(f"{group}/{array}" for array in arrays)):
                # Whatever has none is not the store's.
                with suppress(FileNotFoundError, NotADirectoryError):
                    nodes[name] = json.loads((self.path / name / "zarr.json").read_bytes())
        return nodes

    def add(self, name: str, dims: dict[str, int], chunks: tuple[int, ...], dtype: Any) -> zarr.Array:
        """Create an array, such as `posterior/gamma`. Unwritten floats are NaN."""
        array = zarr.create_array(
            ZarrStore(self._writer, read_only=False),
            name=name,
            shape=tuple(dims.values()),
            chunks=chunks,
            dtype=dtype,
            fill_value=np.nan if np.dtype(dtype).kind == "f" else None,
            compressors=_TEXT_CODEC if dtype is str else _CODEC,
            dimension_names=tuple(dims),
            config={"write_empty_chunks": True},
            overwrite=True,
        )
        self._arrays[name, True] = array
        self._arrays.pop((name, False), None)
        return array

    def add_whole(self, name: str, dim: str, values: NDArray) -> None:
        """Create a short, one-dimensional array from its values."""
        dtype = str if values.dtype.kind in "OU" else values.dtype
        self.add(name, {dim: len(values)}, (max(len(values), 1),), dtype)
        self.write(name, slice(None), values)

    def array(self, name: str, *, write: bool = False) -> zarr.Array:
        if (name, write) not in self._arrays:
            store = ZarrStore(self._writer, read_only=not write)
            try:
                self._arrays[name, write] = zarr.open_array(store, path=name, zarr_format=3)
            except InputError:
                raise
            except (FileNotFoundError, ValueError) as error:
                raise StoreError(f"{self.path / name} cannot be opened ({error}). The run is damaged.") from None
        return self._arrays[name, write]

    def has(self, name: str) -> bool:
        return (self.path / name / "zarr.json").is_file()

    @contextmanager
    def _naming_damage(self, name: str) -> Iterator[None]:
        try:
            yield
        except RunError:
            raise
        except RuntimeError as error:
            raise StoreError(f"A chunk of {self.path / name} is damaged ({error}). Restore it, or run again.") from None

    def read(self, name: str, selection: Any = slice(None)) -> NDArray:
        with self._naming_damage(name):
            array = self.array(name)
            boxed = as_box(array, selection)
            if boxed is None:
                values = np.asarray(array[selection])
            else:
                values = np.asarray(read_box(self.path, array, boxed.box)[boxed.squeeze])
        if name.startswith("posterior/") and values.dtype.kind == "f" and np.isnan(values.min(initial=0)):
            raise StoreError(f"Some draws in {self.path / name} are missing. Restore the run, or run again.")
        return values

    def write(self, name: str, selection: Any, values: NDArray) -> None:
        with self._naming_damage(name):
            array = self.array(name, write=True)
            boxed = as_box(array, selection)
            if boxed is None:
                array[selection] = values
            else:
                write_box(self._writer, array, boxed.box, values, Zstd(_CODEC.level, _CODEC.checksum))

    def allocate_draws(self, settings: Settings) -> None:
        """Create the arrays of draws, or resize them to `settings.draws`."""
        dims = {"chain": settings.chains, "draw": settings.draws}
        for name in settings.hyper_names:
            self._add_or_resize(f"posterior/{name}", dims, (settings.chains, _HYPER_CHUNK), np.float64)

        gene_chunks = (1, chunk_depth(self.genes), min(column_width(self.genes), self.genes))
        for name in settings.variables:
            self._add_or_resize(f"posterior/{name}", dims | {"gene": self.genes}, gene_chunks, np.float32)

        for dim, size in dims.items():
            self._add_or_resize(f"posterior/{dim}", {dim: size}, (_HYPER_CHUNK,), np.int64)
            self.write(f"posterior/{dim}", slice(None), np.arange(size))

    def _add_or_resize(self, name: str, dims: dict[str, int], chunks: tuple[int, ...], dtype: Any) -> None:
        shape = tuple(dims.values())
        if not self.has(name):
            self.add(name, dims, chunks, dtype)
        elif self.array(name, write=True).shape != shape:
            self.array(name, write=True).resize(shape)
            self._arrays.pop((name, False), None)

    def hyper_draws(self, draws: int | None = None) -> dict[str, NDArray[np.float64]]:
        """The first `draws` of each hyperparameter, or else the committed ones, as (chain, draw)."""
        wanted = np.s_[:, : self.progress.committed_draws if draws is None else draws]
        return {name: self.read(f"posterior/{name}", wanted) for name in self.settings.hyper_names}

    def read_fitted_rows(self, name: str, genes: slice | NDArray[np.int64]) -> NDArray:
        """The rows of `observed_data/name` for a range of fitted genes, or for their rising indices.

        Reads one chunk of rows at a time.
        """
        if isinstance(genes, slice):
            rows = self.read("summary/row", genes)
        else:
            rows = self.read("summary/row", slice(genes[0], genes[-1] + 1))[genes - genes[0]]
        chunk_of_row = rows // self.array("observed_data/counts").chunks[0]
        chunk_starts = np.flatnonzero(np.diff(chunk_of_row)) + 1
        batches = []
        for wanted in np.split(rows, chunk_starts):
            stored = self._of_input(name, slice(wanted[0], wanted[-1] + 1))
            batches.append(stored[wanted - wanted[0]])
        return np.concatenate(batches)

    def _of_input(self, name: str, rows: slice) -> NDArray:
        return self.read(f"observed_data/{name}", rows)

    def normalised(self, rows: slice, *, fitted: bool = False) -> NDArray[np.float64]:
        """The normalised counts of a range of input rows, or of fitted genes."""
        read = self.read_fitted_rows if fitted else self._of_input
        counts = read("counts", rows)
        offsets = read("offset", rows) if self.metadata.offsets else None
        return normalised(counts, self.design.size_factors, offsets)
