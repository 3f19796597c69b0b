"""Single cells summed into libraries, and `where` and `by`."""

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse
from support.fitting import assert_same_draws
from support.inputs import example_counts, read, sums

import bader_stream as bs
from bader_stream.experiment.catalogs import pseudobulk

SHORT = {"draws": 10, "warmup": 10, "quiet": True}


@pytest.fixture(scope="module")
def cells():
    rng = np.random.default_rng(0)
    obs = pd.DataFrame({"donor": rng.choice(["d1", "d2", "d3"], 900), "condition": rng.choice(["ctl", "trt"], 900)})
    obs = obs.assign(kind=rng.choice(["T", "B/plasma", "rare"], 900, p=[0.6, 0.37, 0.03]), depth=rng.random(900))
    obs = obs.assign(well=obs.donor + obs.condition).add_prefix("c", axis=0)
    return anndata.AnnData(
        sparse.csr_matrix(rng.poisson(0.4, (900, 50))), obs, pd.DataFrame(index=[f"g{i}" for i in range(50)])
    )


def by_pandas(data, *keys):
    return data.to_df().groupby([data.obs[key].astype(str) for key in keys]).sum().astype(int)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", ["memory", "csr", "csc", "dense", "zarr", "mtx", "sample sheet"])
def test_sums_equal_pandas(cells, form, tmp_path, monkeypatch):
    monkeypatch.setattr(pseudobulk, "_ENTRIES_AT_ONCE", 1000)
    data = cells.copy()
    samples = None
    counts = tmp_path / "cells"
    data.X = {"csc": data.X.tocsc(), "dense": data.X.toarray()}.get(form, data.X)
    if form == "mtx":
        counts.mkdir()
        io.mmwrite(counts / "matrix.mtx", data.X.T)
        (counts / "features.tsv").write_text("\n".join(data.var_names))
        (counts / "barcodes.tsv").write_text("\n".join(data.obs_names))
        samples = tmp_path / "cells.csv"
        data.obs[::-1].to_csv(samples)
    elif form == "sample sheet":
        samples = data.obs[["well", "condition"]].drop_duplicates().reset_index(drop=True)
        counts = data
        del data.obs["condition"]
    elif form == "memory":
        counts = data
    else:
        (data.write_zarr if form == "zarr" else data.write_h5ad)(counts)
    found = sums(counts, samples, memory=3000, pseudobulk="well", by="kind", reference="ctl")
    expected = by_pandas(cells, "kind", "well")
    assert list(found) == ["B/plasma", "T"]
    for kind, summed in found.items():
        pd.testing.assert_frame_equal(summed, expected.loc[kind], check_names=False)


def test_a_donor_in_both_groups_makes_two_libraries(cells):
    (found,) = sums(cells, pseudobulk="donor", where="kind=T", reference="ctl", block="donor").values()
    np.testing.assert_array_equal(found, by_pandas(cells[cells.obs.kind == "T"], "donor", "condition"))
    assert list(found.index[:2]) == ["d1 ctl", "d1 trt"]


@pytest.mark.slow
def test_a_type_that_cannot_be_fitted_does_not_stop_the_rest(cells, tmp_path):
    sizes = cells.obs[cells.obs.kind == "B/plasma"].well.value_counts()
    options = {"pseudobulk": "well", "reference": "ctl", "min_cells": int(sizes.min()) + 1} | SHORT
    fits = bs.fit(cells, by="kind", out=tmp_path, **options)
    assert list(fits) == ["B_plasma", "T"] and list(fits.left_out) == ["rare"]
    assert f"'{sizes.idxmin()}' ({sizes.min()})" in fits["B_plasma"].warnings[0]
    assert "Not fitted: rare" in (tmp_path / "report.html").read_text()
    assert_same_draws(fits["T"], bs.fit(cells, where={"kind": "T"}, **options))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"pseudobulk": "wel"}, "Did you mean 'well'"),
        ({"pseudobulk": "well", "where": "kind=t cell"}, "'kind' is never 't cell'"),
        ({"pseudobulk": "well", "where": "kind"}, "COLUMN=VALUE"),
        ({"pseudobulk": "well", "min_cells": 999}, "No library has 999 cells"),
        ({"pseudobulk": "well", "by": "condition"}, "No value of by='condition' can be fitted"),
        ({"pseudobulk": "well", "layer": "logs"}, "look like logs"),
        ({"pseudobulk": "well", "sum_lanes": "donor"}, "Leave out `sum_lanes`"),
    ],
)
def test_refusals(cells, options, words):
    data = cells.copy()
    data.layers["logs"] = data.X.log1p()
    with pytest.raises(bs.InputError, match=words):
        sums(data, reference="ctl", **options)


def test_where_and_by_serve_bulk_sheets():
    counts = pd.concat([example_counts(), example_counts().add_suffix("x") + 1], axis=1)
    sheet = pd.DataFrame(
        {
            "sample": counts.columns,
            "condition": ["ctl", "ctl", "trt", "trt"] * 2,
            "tissue": np.repeat(["gut", "skin"], 4),
        }
    )
    found = read(counts, sheet, where="tissue=skin")
    assert list(found.counts) == ["a1x", "a2x", "b1x", "b2x"] and not found.metadata["warnings"]
    assert read(counts, sheet, where=["tissue=skin", "tissue=gut"]).counts.shape[1] == 8
    each = sums(counts, sheet, by="tissue", reference="ctl")
    np.testing.assert_array_equal(each["skin"], each["gut"] + 1)
    assert bs.check(counts, sheet, by="tissue", reference="ctl", quiet=True)["fits"] == [
        "gut: trt against ctl",
        "skin: trt against ctl",
    ]


def test_kang(public):
    path = public / "data/kang/cells.h5ad"
    found = sums(path, pseudobulk="sample_id", by="cluster_id", reference="ctrl")
    expected = by_pandas(anndata.read_h5ad(path), "cluster_id", "sample_id")
    assert len(found) == 5
    for kind, summed in found.items():
        pd.testing.assert_frame_equal(summed, expected.loc[kind], check_names=False)
