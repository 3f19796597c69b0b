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

# Each transcript's estimate is shrunk towards the typical one with this weight, as in edgeR's `catchSalmon`.
_PRIOR_DF = 3
# Read as integers, the upper half of any float64 above 1e-150 is at least this, which no transcript's count is.
_HALF_A_FLOAT = 2**29
# What gzip, json, numpy and h5py raise on files that are cut short, garbled, or laid out otherwise.
_DAMAGE = (OSError, EOFError, zlib.error, ValueError, KeyError, TypeError, AttributeError, RuntimeError)

Resamples = tuple[list[str], Iterator[NDArray]]
"""The transcripts, and their counts in each resample."""


def _salmon(folder: Path) -> Resamples | None:
    path = folder / "aux_info/bootstrap/bootstraps.gz"
    if not path.is_file():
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


def _text_column(path: Path, column: int, dtype: type) -> NDArray:
    return np.loadtxt(path, dtype, comments=None, delimiter="\t", skiprows=1, usecols=column, ndmin=1)


def _kallisto_text(folder: Path) -> Resamples | None:
    paths = sorted(folder.glob("bs_abundance_*.tsv"))
    if not paths:
        return None
    names = _text_column(paths[0], 0, str).tolist()
    return names, (_text_column(path, 3, float) for path in paths)


def _kallisto_hdf5(folder: Path) -> Resamples | None:
    path = folder / "abundance.h5"
    if not path.is_file():
        return None
    with needs_extra("anndata", "Reading kallisto's bootstraps"):
        import h5py

    def rows() -> Iterator[NDArray]:
        with h5py.File(path, "r") as file:
            # An iterator of h5py's holds its global lock while it is suspended, and an error would leave it so.
            for name in list(file["bootstrap"]):
                yield file["bootstrap"][name][:]

    with h5py.File(path, "r") as file:
        if not len(file.get("bootstrap", ())):
            return None
        names = [name.decode() for name in file["aux/ids"][:]]
    return names, rows()


def _pearson_statistics(resamples: Resamples, ids: pa.Array) -> tuple[NDArray, NDArray]:
    """For each of `ids`: Σ (count − mean)² / mean over the resamples, and its degrees of freedom."""
    names, rows = resamples
    count = 0
    # The last entry stays 0. It is that of the IDs that the resamples lack, whose row is −1.
    sums = np.zeros(len(names) + 1)
    squares = np.zeros(len(names) + 1)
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
    means = np.maximum(sums / count, 1e-300)
    statistics = (squares - sums**2 / count) / means
    df = np.where(sums > 0, count - 1, 0)
    return statistics[order], df[order]


def overdispersion(files: list[Path], ids: pa.Array) -> NDArray[np.float64] | None:
    """At least 1 for each of `ids`; None if no resamples lie beside the files."""
    statistics = np.zeros(len(ids))
    df = np.zeros(len(ids))
    libraries = 0
    for folder in dict.fromkeys(file.parent for file in files):
        try:
            resamples = _salmon(folder) or _kallisto_text(folder) or _kallisto_hdf5(folder)
            if resamples:
                library_statistics, library_df = _pearson_statistics(resamples, ids)
                statistics += library_statistics
                df += library_df
                libraries += 1
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"The bootstraps in {folder} are damaged ({error}). Copy them again, or move them away."
            ) from None
    if not df.any():
        return None
    from scipy.special import fdtri

    # Under the prior, an estimate is the typical value times an F variate, so their medians give that value.
    has_reads = df > 0
    median_estimate = np.median(statistics[has_reads] / df[has_reads])
    median_of_f = fdtri(np.median(df[has_reads]), _PRIOR_DF, 0.5)
    typical = max(median_estimate / median_of_f, 1)
    log.info(f"Mapping uncertainty comes from the resamples of {counted(libraries, 'library', 'libraries')}.")
    moderated = (_PRIOR_DF * typical + statistics) / (_PRIOR_DF + df)
    return np.maximum(moderated, 1)
