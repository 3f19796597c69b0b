"""Size factors: the median of ratios, or as the user gives them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from support.failing import calls_of, files_of
from support.fitting import assert_same_draws
from support.inputs import example_counts, example_sheet, read

import bader_stream as bs
from bader_stream.estimation.median_ratio import median_ratio

QUIET = {"quiet": True, "report": False}


def test_size_factors_are_the_median_of_ratios(quick_fit, simulated):
    logs = np.log(pd.read_csv(simulated / "counts.tsv", sep="\t", index_col=0).replace(0, np.nan).dropna())
    expected = np.exp(logs.sub(logs.mean(axis=1), axis=0).median())
    np.testing.assert_allclose(quick_fit().store.read("constant_data/size_factor"), expected, rtol=1e-12)


@given(
    arrays.arrays(np.int64, st.tuples(st.integers(1, 60), st.just(3)), elements=st.integers(5, 10**9)),
    st.integers(1, 9),
)
def test_size_factors_are_exact_for_any_batches(counts, pieces):
    logs = np.log(counts)
    expected = np.exp(np.median(logs - logs.mean(axis=1, keepdims=True), axis=0))
    found = median_ratio(lambda: np.array_split(counts, pieces), list("abc"), len(counts))
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_size_factors_may_be_a_series():
    given = pd.Series({"b2": 4.0, "a1": 0.5, "b1": 3.0, "a2": 2.0})
    libraries = read(example_counts(), example_sheet(), size_factors=given).metadata["libraries"]
    assert [library["size_factor"] for library in libraries] == [0.5, 2, 3, 4]
    with pytest.raises(bs.InputError, match="size factors"):
        read(example_counts(), example_sheet(), size_factors=given[1:])


@pytest.mark.slow
def test_results_do_not_depend_on_the_scale_of_given_factors():
    counts, path = files_of("size-factor-scale")
    sheet = pd.read_csv(path)
    sheet = sheet.assign(thousand=1000 * sheet.centred, tiny=1e-5 * sheet.centred, three=3 * sheet.centred)

    def fit(column):
        return bs.fit(counts, sheet, condition="condition", reference="ctrl", size_factors=column, **QUIET)

    centred = fit("centred")
    assert_same_draws(fit("thousand"), fit("tiny"))
    for column in ("effective_size", "thousand", "three"):
        other = fit(column)
        assert other.converged and other.warnings == centred.warnings
        assert other.store.metadata.noise.coefficients == pytest.approx(
            centred.store.metadata.noise.coefficients, abs=0.002
        )
        # Only Monte Carlo error is left, as between two seeds.
        assert len(calls_of(other) ^ calls_of(centred)) <= 3
        assert (other.table().log2_fold_change - centred.table().log2_fold_change).abs().mean() < 0.005


def test_factors_near_one_keep_the_normalised_counts_that_they_give():
    given = pd.Series({"b2": 4.0, "a1": 0.5, "b1": 3.0, "a2": 2.0})
    fit = bs.fit(example_counts(), example_sheet(), reference="ctl", size_factors=given, warmup=5, draws=5, **QUIET)
    np.testing.assert_allclose(fit.table().base_mean, (example_counts() / given).mean(axis=1))


def test_factors_that_multiply_are_named_and_control_genes_are_not():
    counts, sheet = files_of("size-factor-inverted")
    options = {"reference": "ctrl", "quiet": True}
    (warning,) = bs.check(counts, sheet, size_factors="scale_factor", **options)["warnings"]
    assert "disagree with the libraries' depths" in warning and "Counts are divided" in warning
    assert bs.check(counts, sheet, control_genes=counts.with_name("ercc.txt"), **options)["warnings"] == []


def test_edgers_norm_factors_are_named_and_library_sizes_are_not():
    counts, path = files_of("size-factor-scale")
    totals = pd.read_csv(counts, sep="\t", index_col=0).sum().to_numpy()
    sheet = pd.read_csv(path).assign(total=totals)
    sheet["norm"] = sheet.effective_size / totals
    options = {"condition": "condition", "reference": "ctrl", "quiet": True}
    (warning,) = bs.check(counts, sheet, size_factors="norm", **options)["warnings"]
    assert "norm.factors" in warning
    assert bs.check(counts, sheet, size_factors="total", **options)["warnings"] == []


@pytest.mark.slow
def test_a_sparse_table_without_changes_makes_few_calls():
    fit = bs.fit(*files_of("sparse-depth"), reference="A", draws=500, **QUIET)
    factors = pd.DataFrame(fit.store.attrs["input"]["libraries"]).groupby("group").size_factor.mean()
    assert factors["B"] / factors["A"] == pytest.approx(3, rel=0.1)
    assert len(calls_of(fit)) <= 5


@pytest.mark.parametrize(("libraries", "mean"), [(6, 0.1), (6, 1.0), (40, 0.1), (40, 1.0)])
def test_size_factors_of_sparse_tables_follow_depth_in_any_batches(libraries, mean):
    rng = np.random.default_rng(0)
    depths = np.geomspace(0.5, 2, libraries)
    counts = rng.poisson(rng.lognormal(np.log(mean), 0.7, (20_000, 1)) * depths)
    names = list(map(str, range(libraries)))
    whole, cut = (median_ratio(lambda n=n: np.array_split(counts, n), names, len(counts)) for n in (1, 7))
    np.testing.assert_allclose(whole, depths, rtol=0.12)
    np.testing.assert_allclose(cut, whole)
