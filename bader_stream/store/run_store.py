"""`posterior.zarr`: its groups, arrays and attributes. docs/store.md describes the format."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numcodecs import Zstd
from numpy.typing import NDArray
from zarr.codecs import ZstdCodec

from bader_stream.errors import StoreError
from bader_stream.settings import Settings
from bader_stream.store.backends import DurableStore, StrictStore
from bader_stream.store.files import replacing, sync_folder
from bader_stream.store.geometry import chunk_depth, column_width

FORMAT_VERSION = 1

# Level 1 would make draws a quarter smaller, and take twice as long.
_CODEC = ZstdCodec(level=-5, checksum=True)
# All names are read to find one gene, so they should be small.
_TEXT_CODEC = ZstdCodec(level=3, checksum=True)
_HYPER_CHUNK = 4096


class RunStore:
    """One run's store. The root's attributes are the only record of what is committed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._writer = DurableStore(path)
        self._arrays: dict[tuple[str, bool], zarr.Array] = {}
        try:
            self.attrs: dict[str, Any] = json.loads((path / "zarr.json").read_bytes())["attributes"]
            version = self.attrs["format_version"]
        except (FileNotFoundError, NotADirectoryError):
            raise StoreError(f"{path.parent} holds no run. Give the folder that was passed to --out.") from None
        except (ValueError, KeyError, TypeError):
            raise StoreError(f"{path / 'zarr.json'} is damaged, or was not written by bader-stream.") from None
        if not isinstance(version, int) or version > FORMAT_VERSION:
            raise StoreError(
                f"{path} has format version {version}, and this bader-stream reads up to {FORMAT_VERSION}. "
                "Upgrade bader-stream to open it."
            )

    @classmethod
    def create(cls, path: Path, settings: Settings, **attrs: Any) -> "RunStore":
        """A store with its attributes and no arrays yet."""
        path.mkdir()
        _write_root(path, {"format_version": FORMAT_VERSION, "settings": asdict(settings), **attrs})
        return cls(path)

    @property
    def settings(self) -> Settings:
        return Settings(**self.attrs["settings"])

    @property
    def genes(self) -> int:
        """The number of fitted genes."""
        return int(self.attrs["genes_fitted"])

    def require(self, stage: str) -> None:
        """`stage` is "summarised", "tabulated" or "finished"."""
        if not self.attrs[stage]:
            raise StoreError(
                f"The run in {self.path.parent} has not finished, so it has no results yet. "
                "If it was stopped, finish it with `bader-stream resume`."
            )

    def guard_writes(self, check: Callable[[], None]) -> None:
        """Call `check` just before each written file takes its place."""
        self._writer.last_check = check

    def sync(self) -> None:
        self._writer.sync()

    def __reduce__(self) -> tuple[Any, ...]:
        """Lazy draws may be computed on another process's workers."""
        return RunStore, (self.path,)

    def forget_shapes(self) -> None:
        """Another process may have resized the arrays."""
        self._arrays.clear()

    def commit(self, *, consolidate: bool = False, **changes: Any) -> None:
        """Change the root's attributes in one atomic step, after all that was written is on disk.

        An index of the arrays lets xarray open the store without a warning. The next commit drops it, so it is
        never stale.
        """
        self.sync()
        files = sorted([*self.path.glob("*/zarr.json"), *self.path.glob("*/*/zarr.json")]) if consolidate else []
        index = {file.parent.relative_to(self.path).as_posix(): json.loads(file.read_bytes()) for file in files}
        _write_root(self.path, self.attrs | changes, index)
        self.attrs = self.attrs | changes

    def add(self, name: str, dims: dict[str, int], chunks: tuple[int, ...], dtype: Any) -> zarr.Array:
        """Create an array, such as `posterior/gamma`. Unwritten floats are NaN."""
        array = zarr.create_array(
            self._writer,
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
        return array

    def add_whole(self, name: str, dim: str, values: NDArray) -> None:
        """Create a short, one-dimensional array from its values."""
        dtype = str if values.dtype.kind in "OU" else values.dtype
        self.add(name, {dim: len(values)}, (max(len(values), 1),), dtype)[:] = values

    def array(self, name: str, *, write: bool = False) -> zarr.Array:
        if (name, write) not in self._arrays:
            store = self._writer if write else StrictStore(self.path, read_only=True)
            try:
                self._arrays[name, write] = zarr.open_array(store, path=name, zarr_format=3)
            except (FileNotFoundError, ValueError) as error:
                raise StoreError(f"{self.path / name} cannot be opened ({error}). The run is damaged.") from None
        return self._arrays[name, write]

    def has(self, name: str) -> bool:
        return (self.path / name / "zarr.json").exists()

    @contextmanager
    def _naming_damage(self, name: str) -> Iterator[None]:
        try:
            yield
        except RuntimeError as error:
            raise StoreError(f"A chunk of {self.path / name} is damaged ({error}). Restore it, or run again.") from None

    def read(self, name: str, selection: Any = slice(None)) -> NDArray:
        with self._naming_damage(name):
            values = np.asarray(self.array(name)[selection])
        if name.startswith("posterior/") and values.dtype.kind == "f" and np.isnan(values.min(initial=0)):
            raise StoreError(f"Some draws in {self.path / name} are missing. Restore the run, or run again.")
        return values

    def write(self, name: str, selection: Any, values: NDArray) -> None:
        with self._naming_damage(name):
            self.array(name, write=True)[selection] = values

    def write_draws(self, name: str, chain: int, draws: slice, genes: slice, values: NDArray[np.float32]) -> None:
        """`genes` is one whole column. A new chunk is encoded here, since zarr would do much of that on one thread."""
        depth, width = self.array(name, write=True).chunks[1:]
        key = f"{name}/c/{chain}/{draws.start // depth}/{genes.start // width}"
        if draws.start % depth or len(values) > depth or (self.path / key).exists():
            self.write(name, np.s_[chain, draws, genes], values)
        else:
            chunk = np.full((depth, width), np.nan, "<f4")
            chunk[: values.shape[0], : values.shape[1]] = values
            self._writer.write_file(key, Zstd(_CODEC.level, _CODEC.checksum).encode(chunk))

    def make_room(self, settings: Settings) -> None:
        """Create the arrays of draws, or resize them to `settings.draws`."""
        shape = {"chain": settings.chains, "draw": settings.draws}
        layouts = dict.fromkeys(settings.hyper_names, (shape, (settings.chains, _HYPER_CHUNK), np.float64))
        tile = (1, chunk_depth(self.genes), min(column_width(self.genes), self.genes))
        layouts |= dict.fromkeys(settings.variables, (shape | {"gene": self.genes}, tile, np.float32))  # type: ignore[arg-type]
        for variable, (dims, chunks, dtype) in layouts.items():
            name = f"posterior/{variable}"
            if not self.has(name):
                self.add(name, dims, chunks, dtype)
            elif self.array(name, write=True).shape != tuple(dims.values()):
                self.array(name, write=True).resize(tuple(dims.values()))
                self._arrays.pop((name, False), None)
        for dim, size in shape.items():
            if not self.has(name := f"posterior/{dim}"):
                self.add(name, {dim: 0}, (_HYPER_CHUNK,), np.int64)
            self.array(name, write=True).resize((size,))
            self.write(name, slice(None), np.arange(size))

    def hyper_draws(self) -> dict[str, NDArray[np.float64]]:
        """The committed draws of each hyperparameter, as (chain, draw)."""
        committed = np.s_[:, : self.attrs["committed_draws"]]
        return {name: self.read(f"posterior/{name}", committed) for name in self.settings.hyper_names}


def _write_root(path: Path, attrs: dict[str, Any], index: dict[str, Any] | None = None) -> None:
    consolidated = {"kind": "inline", "must_understand": False, "metadata": index} if index else None
    document = {"zarr_format": 3, "node_type": "group", "attributes": attrs, "consolidated_metadata": consolidated}
    with replacing(path / "zarr.json") as file:
        file.write(json.dumps(document, indent=1).encode())
    sync_folder(path)
