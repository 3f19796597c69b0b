"""Normalised counts, on the plain and the log scale."""

import io

import numpy as np
import pandas as pd
import pytest
from support.fitting import fit_counts, fit_design

SHORT = {"warmup": 60, "draws": 30}


def test_plain_counts_and_the_table_by_gene(quick_fit, simulated, command):
    fit = quick_fit()
    counts = pd.read_csv(simulated / "counts.tsv", sep="\t", index_col=0)
    expected = counts / fit.store.design.size_factors
    pd.testing.assert_frame_equal(fit.normalized_counts(), expected, check_names=False)
    chosen = ["gene2001", "gene0003", "gene2001"]
    pd.testing.assert_frame_equal(fit.normalized_counts(genes=chosen), expected.loc[chosen], check_names=False)
    printed = pd.read_csv(io.StringIO(command("counts", fit.path, "--log")[1]), sep="\t", index_col=0)
    np.testing.assert_allclose(printed, fit.normalized_counts(log=True), rtol=1e-5)
    assert "Add --log" in command("counts", fit.path, "--remove-blocks")[2]
    assert "has no blocks" in command("counts", fit.path, "--log", "--remove-blocks")[2]
    assert fit.table().assign(p=fit.prob_above(1)).p.notna().sum() == fit.store.genes


def test_the_log_scale_has_a_steady_variance(tmp_path):
    rng = np.random.default_rng(0)
    means = np.repeat([10, 30, 300, 30_000], 250)
    logs = fit_counts(
        rng.poisson(means[:, None] * np.exp(rng.normal(0, 0.2, (1000, 8)))), 4, tmp_path, **SHORT
    ).normalized_counts(log=True)
    np.testing.assert_allclose(logs.var(axis=1).groupby(means).mean(), (0.2 / np.log(2)) ** 2, rtol=0.15)
    assert logs[-250:].mean(axis=None) == pytest.approx(np.log2(30_000), abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"reference": "a", "block": "batch"}, {"design": "~ batch + condition", "contrast": "condition"}]
)
def test_blocks_are_removed_and_the_change_is_kept_when_they_are_unbalanced(options):
    sheet = {"condition": list("aaaabbbb"), "batch": list("pppqpqqq")}
    counts = np.rint(2.0 ** (20 + np.repeat([0, 1], 4) + 3 * (np.array(sheet["batch"]) == "q"))) * np.ones((5, 1))
    logs = fit_design(counts, sheet, **options, **SHORT).normalized_counts(log=True, remove_blocks=True)
    np.testing.assert_allclose(logs.iloc[0], 21.5 + np.repeat([0, 1], 4), atol=1e-3)
