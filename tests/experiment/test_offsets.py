"""Offsets for single counts."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import quadrature
from support.exactness import LONG, assert_exact, awkward_counts
from support.inputs import example_counts, example_sheet, offsets_of, read

import bader_stream as bs


@pytest.mark.slow
def test_against_numerical_integration(tmp_path):
    rng, fix = np.random.default_rng(0), {"pi": 0.3, "sigma_gamma": 0.7, "psi0": -3.0, "tau": 0.8}
    counts = np.vstack([awkward_counts(rng, 3, 3)[:24], rng.poisson(rng.uniform(3, 200, (12, 1)), (12, 6))])
    offsets = np.exp(rng.normal(0, 0.5, counts.shape))
    names = [f"lib{i}" for i in range(6)]
    options = {"groups": "A,A,A,B,B,B", "reference": "A", "min_total": 1, "report": False, "quiet": True}
    fit = bs.fit(
        pd.DataFrame(counts, columns=names).add_prefix("g", axis=0), offsets=40 * offsets, fix=fix, **options, **LONG
    )
    assert_exact(fit.results(), quadrature.posteriors(counts, 3, offsets, **fix)["robust"])
    centred = offsets / np.exp(np.log(offsets).mean(axis=1, keepdims=True))
    np.testing.assert_allclose(fit.results().base_mean, (counts / centred).mean(axis=1), rtol=1e-5)


def test_a_run_without_offsets_stores_none(quick_fit):
    assert not quick_fit().store.has("observed_data/offset")


@given(st.randoms())
def test_a_table_is_matched_by_its_names(random):
    offsets = (example_counts() + 1.5) ** 0.5
    shuffled = offsets.loc[random.sample(list(offsets.index), 30), random.sample(list(offsets.columns), 4)]
    pd.testing.assert_frame_equal(offsets_of(example_counts(), example_sheet(), offsets=shuffled), offsets)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda offsets: offsets[1:], {}, "no row for 'g0'"),
        (lambda offsets: offsets.drop(columns="b1"), {}, "no column for 'b1'"),
        (lambda offsets: offsets.to_numpy()[1:], {}, "29 rows"),
        (lambda offsets: -offsets, {}, "not their logs"),
        (lambda offsets: 0 * offsets, {}, "make it positive"),
        (lambda offsets: offsets, {"size_factors": "none"}, "Leave out `size_factors`"),
        (lambda offsets: offsets, {"usage": True}, "Leave out `offsets`"),
    ],
)
def test_offsets_that_are_refused(change, options, words):
    with pytest.raises(bs.InputError, match=words):
        read(example_counts(), example_sheet(), offsets=change(example_counts() * 0 + 1.0), **options)
