"""Fits of arrays, and the comparison of two fits."""

import numpy as np
import pandas as pd

import bader_stream as bs


def fit_counts(counts, n_a, out, size_factors=None, sheet_columns=None, **options):
    """Fit an array whose first `n_a` libraries are the reference. Size factors default to 1."""
    names = [f"lib{index}" for index in range(counts.shape[1])]
    table = pd.DataFrame(counts, [f"g{index}" for index in range(len(counts))], names)
    sheet = pd.DataFrame({"sample": names, "condition": ["A"] * n_a + ["B"] * (len(names) - n_a)})
    sheet = sheet.assign(factor=np.ones(len(names)) if size_factors is None else size_factors, **(sheet_columns or {}))
    options = {"reference": "A", "size_factors": "factor", "min_total": 1, "quiet": True, "report": False} | options
    return bs.fit(table, sheet, out=out, overwrite=True, **options)


def fit_design(counts, sheet, out=None, **options):
    """Fit an array whose libraries are the rows of `sheet`, a dict of columns. Size factors default to 1."""
    names = [f"lib{index}" for index in range(counts.shape[1])]
    table = pd.DataFrame(counts, [f"g{index}" for index in range(len(counts))], names)
    options = {"size_factors": "factor", "min_total": 1, "quiet": True, "report": False} | options
    return bs.fit(table, pd.DataFrame({"sample": names, "factor": 1.0} | sheet), out=out, **options)


def assert_same_draws(first, second):
    assert set(first.draws.data_vars) == set(second.draws.data_vars)
    for name in first.draws.data_vars:
        np.testing.assert_array_equal(first.draws[name].values, second.draws[name].values, err_msg=name)
    assert (first.path / "results.tsv").read_bytes() == (second.path / "results.tsv").read_bytes()


def counts_with(log2_changes, seed=0):
    """Poisson counts about 2,000 reads with 5% noise, from (genes, libraries) of log2 changes."""
    rng = np.random.default_rng(seed)
    return rng.poisson(2000 * 2.0**log2_changes * rng.lognormal(0, 0.05, log2_changes.shape))
