"""Shared by the tests: the command as a process, and fits of arrays."""

import subprocess
import sys

import numpy as np
import pandas as pd

import bader_stream as bs

COMMAND = [sys.executable, "-m", "bader_stream"]


def run_process(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options)


def fit_counts(counts, n_a, out, size_factors=None, sheet_columns=None, **options):
    """Fit an array whose first `n_a` libraries are the reference. Size factors default to 1."""
    names = [f"lib{index}" for index in range(counts.shape[1])]
    table = pd.DataFrame(counts, [f"g{index}" for index in range(len(counts))], names)
    sheet = pd.DataFrame({"sample": names, "condition": ["A"] * n_a + ["B"] * (len(names) - n_a)})
    sheet = sheet.assign(factor=np.ones(len(names)) if size_factors is None else size_factors, **(sheet_columns or {}))
    out.mkdir(exist_ok=True)
    table.to_csv(out / "counts.csv")
    options = {"reference": "A", "size_factors": "factor", "min_total": 1, "quiet": True} | options
    return bs.fit(out / "counts.csv", sheet, out=out / "run", overwrite=True, **options)


def assert_same_draws(first, second):
    assert set(first.draws.data_vars) == set(second.draws.data_vars)
    for name in first.draws.data_vars:
        np.testing.assert_array_equal(first.draws[name].values, second.draws[name].values, err_msg=name)
    assert (first.path / "results.tsv").read_bytes() == (second.path / "results.tsv").read_bytes()
