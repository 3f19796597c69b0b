"""How much more than counting noise a transcript's estimate varies, from salmon's or kallisto's resampling.

The estimate is that of Baldoni et al. (2024), "Dividing out quantification uncertainty".
"""

import gzip
import json
import logging
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.base.errors import InputError, needs_extra
from bader_stream.base.wording import counted
from bader_stream.reading.id_matching import exact_rows

log = logging.getLogger(__name__)

_PRIOR_DF = 3
# Read as integers, the upper half of any float64 above 1e-150 is at least this, which no transcript's count is.
_HALF_A_FLOAT = 2**29
# What gzip, json, numpy and h5py raise on files that are cut short, garbled, or laid out otherwise.
_DAMAGE = (OSError, EOFError, zlib.error, ValueError, KeyError, TypeError, AttributeError, RuntimeError)

Resamples = tuple[list[str], Iterator[NDArray]]
"""The transcripts, and their counts in each resample."""


def _salmon(folder: Path) -> Resamples | None:
    if not (path := folder / "aux_info/bootstrap/bootstraps.gz").is_file():
        return None
    names = gzip.decompress(path.with_name("names.tsv.gz").read_bytes()).decode().rstrip("\n").split("\t")
    count = json.loads((folder / "aux_info/meta_info.json").read_bytes())["num_bootstraps"]

    def rows() -> Iterator[NDArray]:
        with gzip.open(path) as file:
            size = file.seek(0, 2)
            file.seek(0)
            # Old versions wrote integers.
            integers = size == 4 * count * len(names)
            mismatch = f"{path.name} does not hold {count} resamples of {counted(len(names), 'transcript')}"
            if not integers and size != 8 * count * len(names):
                raise ValueError(mismatch)
            for _ in range(count):
                row = np.frombuffer(file.read(size // count), np.int32 if integers else np.float64)
                if integers and row.max() >= _HALF_A_FLOAT:
                    raise ValueError(mismatch)
                yield row

    return names, rows()


def _kallisto(folder: Path) -> Resamples | None:
    if texts := sorted(folder.glob("bs_abundance_*.tsv")):
        names = np.loadtxt(texts[0], str, comments=None, delimiter="\t", skiprows=1, usecols=0, ndmin=1).tolist()
        return names, (
            np.loadtxt(path, comments=None, delimiter="\t", skiprows=1, usecols=3, ndmin=1) for path in texts
        )
    if not (path := folder / "abundance.h5").is_file():
        return None
    with needs_extra("anndata", "Reading kallisto's bootstraps"):
        import h5py

    def rows() -> Iterator[NDArray]:
        with h5py.File(path, "r") as file:
            yield from (own[:] for own in file["bootstrap"].values())

    with h5py.File(path, "r") as file:
        return ([name.decode() for name in file["aux/ids"][:]], rows()) if len(file.get("bootstrap", ())) else None


def _spread(resamples: Resamples, ids: pa.Array) -> tuple[NDArray, NDArray]:
    """For each of `ids`: its squares about its mean over that mean, and their degrees of freedom."""
    names, rows = resamples
    count, sums, squares = 0, np.zeros(len(names) + 1), np.zeros(len(names) + 1)
    for row in rows:
        if row.shape != (len(names),):
            raise ValueError(f"a resample has {counted(row.size, 'count')} for {counted(len(names), 'transcript')}")
        if not (np.isfinite(row) & (row >= 0)).all():
            raise ValueError("a resample has counts that are negative or no numbers")
        count += 1
        sums[:-1] += row
        squares[:-1] += np.square(row, dtype=float)
    if not count:
        raise ValueError("there are no resamples")
    order = exact_rows(ids, arrow.from_texts(names))
    if (order < 0).all():
        raise ValueError("they name none of the transcripts that were counted")
    return ((squares - sums**2 / count) / np.maximum(sums / count, 1e-300))[order], (count - 1) * (sums > 0)[order]


def overdispersion(files: list[Path], ids: pa.Array) -> NDArray[np.float64] | None:
    """At least 1 for each of `ids`; None if no resamples lie beside the files."""
    squares, df, found = np.zeros(len(ids)), np.zeros(len(ids)), 0
    for folder in dict.fromkeys(file.parent for file in files):
        try:
            if resamples := _salmon(folder) or _kallisto(folder):
                own = _spread(resamples, ids)
                squares, df, found = squares + own[0], df + own[1], found + 1
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"The bootstraps in {folder} are damaged ({error}). Copy them again, or move them away."
            ) from None
    if not df.any():
        return None
    from scipy.special import fdtri

    typical = max(np.median(squares[df > 0] / df[df > 0]) / fdtri(np.median(df[df > 0]), _PRIOR_DF, 0.5), 1)
    log.info(f"Mapping uncertainty comes from the resamples of {counted(found, 'library', 'libraries')}.")
    return np.maximum((_PRIOR_DF * typical + squares) / (_PRIOR_DF + df), 1)
