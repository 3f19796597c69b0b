"""AnnData as it was written before version 0.7, and as `read_lazy` gives it."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support.inputs import example_counts, read

import bader_stream as bs

anndata = pytest.importorskip("anndata")
h5py = pytest.importorskip("h5py")

COUNTS = example_counts()
SYMBOLS = [f"Gène{number}" for number in range(len(COUNTS))]
LAYOUTS = {"dense": np.asarray, "csr": sparse.csr_matrix, "csc": sparse.csc_matrix}


def write_old_matrix(file, key, values, layout):
    if layout == "dense":
        file[key] = values
        return
    matrix = LAYOUTS[layout](values)
    group = file.create_group(key)
    group.attrs.update(h5sparse_format=layout, h5sparse_shape=matrix.shape)
    for part in ("data", "indices", "indptr"):
        group[part] = getattr(matrix, part)


def write_old(path, layout="dense", codes=(1, 1, 0, 0)):
    values = COUNTS.to_numpy(np.float32).T
    genes = [(gene, symbol.encode()) for gene, symbol in zip(COUNTS.index, SYMBOLS, strict=True)]
    var = np.array(genes, [("index", "S5"), ("gene_symbols", "S10")])
    with h5py.File(path, "w") as file:
        file["obs"] = np.array(list(zip(COUNTS, codes, strict=True)), [("index", "S2"), ("condition", "i1")])
        file["uns/condition_categories"] = np.array(["trt", "ctl"], "S")
        file["var"] = var[:20]
        file["raw.var"] = var
        write_old_matrix(file, "X", values[:, :20], layout)
        write_old_matrix(file, "layers/twice", 2 * values[:, :20], layout)
        write_old_matrix(file, "raw.X", values, layout)
    return path


def assert_read(found, expected):
    pd.testing.assert_frame_equal(found.counts, expected)
    assert found.labels["gene_name"] == SYMBOLS[: len(expected)]
    assert [library["group"] for library in found.metadata["libraries"]] == ["ctl", "ctl", "trt", "trt"]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_h5ad_from_before_anndata_0_7(tmp_path, layout):
    path = write_old(tmp_path / "old.h5ad", layout)
    assert_read(read(path), COUNTS[:20])
    assert_read(read(path, layer="twice"), 2 * COUNTS[:20])
    assert_read(read(path, layer="raw"), COUNTS)


def test_an_old_h5ad_whose_parts_do_not_fit(tmp_path):
    with pytest.raises(bs.InputError, match=r"The obs of .*old\.h5ad cannot be read"):
        read(write_old(tmp_path / "old.h5ad", codes=(0, 0, 1, 5)))
    with h5py.File(write_old(tmp_path / "old.h5ad"), "a") as file:
        del file["X"]
        file["X"] = np.ones((4, 7))
    with pytest.raises(bs.InputError, match="no matrix of its 4 obs by its 20 var"):
        read(tmp_path / "old.h5ad")


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("suffix", "load_index"), [("h5ad", True), ("h5ad", False), ("zarr", True)])
@pytest.mark.filterwarnings("ignore:::anndata", "ignore:::zarr")
def test_an_anndata_that_is_read_lazily(tmp_path, layout, suffix, load_index):
    obs = pd.DataFrame({"condition": ["ctl", "ctl", "trt", "trt"]}, COUNTS.columns)
    data = anndata.AnnData(LAYOUTS[layout](COUNTS.to_numpy().T), obs, pd.DataFrame({"symbol": SYMBOLS}, COUNTS.index))
    data.raw = data
    path = tmp_path / f"data.{suffix}"
    getattr(data[:, :20].copy(), f"write_{suffix}")(path)
    lazy = anndata.experimental.read_lazy(path, load_annotation_index=load_index)
    assert_read(read(lazy), COUNTS[:20])
    assert_read(read(lazy, layer="raw"), COUNTS)
