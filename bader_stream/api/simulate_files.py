"""Write a simulated experiment as the files that a user would have."""

import math
import os
import re
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.files import replacing
from bader_stream.base.wording import flag, listed
from bader_stream.model.simulation import SET_SIZE, paper_design
from bader_stream.options.checks import whole_number
from bader_stream.options.declared import DEFAULT_SEED
from bader_stream.storage.tsv import write_rows
from bader_stream.storage.urls import as_location

FILES = ("counts.tsv", "samples.csv", "truth.tsv", "sets.gmt")
# How each file begins if a simulation wrote it. No other file is overwritten.
_FIRST_BYTES = {
    "counts.tsv": rb"gene_id(\tA\d+)+(\tB\d+)+\ngene0*1\t",
    "samples.csv": rb"sample,condition\n(A\d+,A\n)+(B\d+,B\n)+\Z",
    "truth.tsv": rb"gene_id\tde\tlog2_fold_change\tgamma\tmu_a\talpha_a\talpha_b\tgene_set\tenriched\n",
    "sets.gmt": rb"set1\t(enriched|background)\tgene0*1\s",
}
_HEAD_BYTES = 2**20
"""How much of a file is matched. The sheet must fit whole, and this holds one of about 100,000 libraries."""


def _is_simulated(folder: Path, name: str) -> bool:
    """Real counts and sheets can have such names, so they count only beside a truth, which is written before them."""
    if not (folder / name).is_file():
        return False
    if name in ("counts.tsv", "samples.csv") and not _is_simulated(folder, "truth.tsv"):
        return False
    with (folder / name).open("rb") as file:
        return bool(re.match(_FIRST_BYTES[name], file.read(_HEAD_BYTES)))


def _check_free(folder: Path, overwrite: bool) -> None:
    present = [name for name in FILES if os.path.lexists(folder / name)]
    if present and not overwrite:
        raise InputError(
            f"{folder} already holds {listed(present)}. Choose another {flag('out')}, or add {flag('overwrite', True)}."
        )
    foreign = [name for name in present if not _is_simulated(folder, name)]
    if foreign:
        raise InputError(
            f"{folder} holds {listed(foreign)}, which no simulation wrote. Move that away, or choose another "
            f"{flag('out')}."
        )


def _write_sheet(file: BinaryIO, libraries: list[str]) -> None:
    """A library's name begins with its group."""
    file.write(b"sample,condition\n")
    for name in libraries:
        file.write(f"{name},{name[0]}\n".encode())


def _write_sets(file: BinaryIO, ids: NDArray, set_names: NDArray, enriched: NDArray) -> None:
    """A GMT line for each run of `SET_SIZE` genes. The arrays have a value for each gene."""
    for start in range(0, len(ids), SET_SIZE):
        description = "enriched" if enriched[start] else "background"
        cells = [set_names[start], description, *ids[start : start + SET_SIZE]]
        file.write("\t".join(cells).encode() + b"\n")


def simulate(
    genes: int = 5000,
    replicates: int = 2,
    *,
    out: str | os.PathLike[str],
    seed: int = DEFAULT_SEED,
    overwrite: bool = False,
) -> Path:
    """Simulate the design of the paper's section 3.2, a batch of genes at a time.

    Parameters
    ----------
    genes : int, default 5000
        The number of genes.
    replicates : int, default 2
        The number of libraries in each group.
    out : str or path
        A folder on this machine. It is made if it is missing.
    seed : int, optional
        The seed of the random numbers. The default is fixed.
    overwrite : bool, default False
        Replace the files of an earlier simulation. Other files are never replaced.

    Returns
    -------
    pathlib.Path
        The folder, with counts.tsv, samples.csv (groups A and B), truth.tsv and sets.gmt.

    Examples
    --------
    >>> data = bs.simulate(genes=1000, replicates=3, out="data")
    >>> fit = bs.fit(data / "counts.tsv", data / "samples.csv", reference="A")
    """
    whole_number("genes", genes, 1)
    whole_number("replicates", replicates, 1)
    whole_number("seed", seed, 0)
    location = as_location(out)
    folder = location.on_disk
    if folder is None:
        raise InputError(f"Simulated counts go to a folder of this machine, not to {location}. Copy them there.")
    _check_free(folder, overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    libraries = [f"{group}{index + 1}" for group in "AB" for index in range(replicates)]
    digits = len(str(genes))
    with ExitStack() as stack:
        counts, samples, truth, sets = (stack.enter_context(replacing(folder / name)) for name in FILES)
        _write_sheet(samples, libraries)
        first_gene = 0
        for batch, enriched in paper_design(genes, replicates, seed):
            numbers = range(first_gene, first_gene + len(enriched))
            ids = np.array([f"gene{number + 1:0{digits}}" for number in numbers], dtype=object)
            set_names = np.array([f"set{number // SET_SIZE + 1}" for number in numbers], dtype=object)
            count_columns = dict(zip(libraries, batch.counts.T, strict=True))
            truth_columns = {
                "gene_id": ids,
                "de": (batch.gamma != 0).astype(np.int8),
                "log2_fold_change": batch.gamma / math.log(2),
                "gamma": batch.gamma,
                "mu_a": batch.mu,
                "alpha_a": batch.alpha[:, 0],
                "alpha_b": batch.alpha[:, 1],
                "gene_set": set_names,
                "enriched": enriched.astype(np.int8),
            }
            write_rows(counts, {"gene_id": ids} | count_columns, header=first_gene == 0)
            write_rows(truth, truth_columns, header=first_gene == 0)
            _write_sets(sets, ids, set_names, enriched)
            first_gene = numbers.stop
    return folder
