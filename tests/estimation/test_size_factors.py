"""Size factors: the median of ratios, or as the user gives them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from support.inputs import example_counts, example_sheet, read

import bader_stream as bs
from bader_stream.estimation.median_ratio import median_ratio


def test_size_factors_are_the_median_of_ratios(quick_fit, simulated):
    logs = np.log(pd.read_csv(simulated / "counts.tsv", sep="\t", index_col=0).replace(0, np.nan).dropna())
    expected = np.exp(logs.sub(logs.mean(axis=1), axis=0).median())
    np.testing.assert_allclose(quick_fit().store.read("constant_data/size_factor"), expected, rtol=1e-12)


@given(
    arrays.arrays(np.int64, st.tuples(st.integers(1, 60), st.just(3)), elements=st.integers(1, 10**9)),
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
