"""Runs of format 3 that the release wrote, from simulated counts, still open, resume and grow.

`format_3` is a plain run with a report, and `format_3_stopped` one that was stopped after five draws.
`format_3_random` is a joint test with a random intercept. `format_3_several` has two contrasts.
"""

import pandas as pd
import pytest
from support.stored_runs import assert_begins_with, contents, stored_draws

import bader_stream as bs

FINISHED = ["format_3", "format_3_random", "format_3_usage"]


@pytest.mark.parametrize("name", FINISHED)
def test_opening_gives_the_stored_draws_and_results_and_writes_nothing(name, unpack_run):
    folder = unpack_run(name)
    before = contents(folder)
    fit = bs.open(folder)
    assert_begins_with(fit, stored_draws(folder))
    stored = pd.read_csv(folder / "results.tsv", sep="\t")
    pd.testing.assert_frame_equal(fit.results()[stored.columns], stored, check_dtype=False, rtol=1e-5)
    assert "joint chain" in fit.summary()
    assert contents(folder) == before


@pytest.mark.parametrize("name", [*FINISHED, "format_3_stopped"])
def test_extending_keeps_the_draws(name, unpack_run):
    folder = unpack_run(name)
    draws = stored_draws(folder)
    fit = bs.resume(folder, draws=15, quiet=True)
    assert fit.draws.sizes["draw"] == 15
    assert fit.store.attrs["settings"]["model"] == "adaptive-0.3"
    assert_begins_with(fit, draws)
    assert all(values.notnull().all() for values in fit.draws.values())


def test_several_runs_open_and_grow(unpack_run):
    folder = unpack_run("format_3_several")
    draws = {name: stored_draws(folder / name) for name in bs.open(folder)}
    assert list(draws) == ["condition_B_vs_A", "condition_C_vs_A"]
    for name, fit in bs.resume(folder, draws=10, quiet=True).items():
        assert fit.draws.sizes["draw"] == 10
        assert_begins_with(fit, draws[name])
