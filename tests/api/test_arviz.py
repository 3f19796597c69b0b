"""ArviZ and AnnData take a run. CI runs this file with ArviZ 0 and with ArviZ 1."""

import anndata
import arviz as az
import matplotlib.pyplot
import numpy as np
import pandas as pd
import pytest

import bader_stream as bs

matplotlib.use("agg")


@pytest.mark.slow
def test_summary_and_plots(quick_fit):
    fit = quick_fit(draws=200)
    data = fit.to_arviz(genes=["gene0002", "gene0009"])
    summary = az.summary(data, round_to=6)
    hyperparameters = ["pi", "sigma_gamma", "psi0", "tau", "weight_1", "weight_2", "weight_3"]
    in_log2 = ["log2_fold_change[gene0002]", "log2_fold_change[gene0009]"]
    assert list(summary.index) == [*hyperparameters, "gamma[gene0002]", "gamma[gene0009]", *in_log2]
    assert float(summary["mean"]["pi"]) == pytest.approx(fit.hyperparameters()["mean"]["pi"], rel=1e-3)
    assert float(summary.ess_bulk["gamma[gene0009]"]) == pytest.approx(fit.results().ess[8], rel=0.01)
    np.testing.assert_allclose(data.posterior["log2_fold_change"], data.posterior["gamma"] / np.log(2), rtol=1e-6)
    for plot in (az.plot_trace, az.plot_forest):
        plot(data)
        assert any(ax.lines or ax.collections for ax in matplotlib.pyplot.gcf().axes)
        matplotlib.pyplot.close("all")
    assert fit.to_arviz().posterior["gamma"].shape == (2, 200, 2600)


@pytest.fixture(scope="module")
def joint():
    """A joint test of strains, whose names differ only in characters that a file's name cannot hold."""
    strains = np.repeat(["A", "C57BL/6", "C57BL_6", "C57BL\\6"], 2)
    counts = pd.DataFrame(np.random.default_rng(0).poisson(100, (60, 8))).add_prefix("lib").add_prefix("g", axis=0)
    sheet = pd.DataFrame({"sample": counts.columns, "strain": strains})
    return bs.fit(counts, sheet, design="~ strain", test="strain", warmup=20, draws=10, report=False, quiet=True)


def test_a_joint_tests_coefficients_are_also_in_log2(joint):
    posterior = joint.to_arviz(["g1"]).posterior
    np.testing.assert_allclose(posterior["log2_coefficients"], posterior["coefficients"] / np.log(2), rtol=1e-6)


@pytest.mark.parametrize(("key", "safe_key"), [("my fit", "my fit"), ("B6/A", "B6_A")])
def test_annotations_can_be_written(joint, tmp_path, key, safe_key):
    data = anndata.AnnData(np.zeros((2, 3)), var=pd.DataFrame(index=["g1", "g0", "other"]))
    joint.annotate(data, key)
    data.write_zarr(tmp_path / "saved.zarr")
    data.write_h5ad(tmp_path / "saved.h5ad")
    table = joint.table().loc[["g1", "g0"]]
    columns = [column for column in table if "C57BL" in column]
    assert len(columns) >= 3
    for saved in (anndata.read_zarr(tmp_path / "saved.zarr"), anndata.read_h5ad(tmp_path / "saved.h5ad")):
        assert list(saved.uns) == [safe_key]
        for column in columns:
            ending = "_2" if "/" in column else "_3" if "\\" in column else ""
            name = column.replace("/", "_").replace("\\", "_") + ending
            assert saved.var[f"{safe_key}_{name}"].tolist()[:2] == table[column].tolist()
