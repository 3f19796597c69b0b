"""Runs of format 2 that the release wrote, from simulated counts, still open, grow and are overwritten safely.

All have a checkpoint, which no longer fits the sampler.
`format_2` is a plain run, and `format_2_stopped` one that got SIGINT after five draws.
`format_2_blocked` has a block, a trend and gene sets. `format_2_several` has two contrasts and the page that links
them; their own reports were removed to keep it small.
"""

import pandas as pd
import pytest
from support.stored_runs import assert_begins_with, contents, small_fit, stored_draws

import bader_stream as bs

# Chains, committed draws and fitted genes.
SHAPES = {
    "format_2": (1, 8, 22),
    "format_2_blocked": (2, 8, 22),
    "format_2_joint": (1, 8, 22),
    "format_2_usage": (1, 8, 21),
    "format_2_stopped": (1, 5, 22),
}
STOPPED = "format_2_stopped"
SEVERAL = "format_2_several"
FINISHED = [name for name in SHAPES if name != STOPPED]
EVERY_RELEASE = [*SHAPES, SEVERAL, "format_1", "format_1_blocked", "format_1_stopped"]
EVERY_RELEASE += ["format_3", "format_3_several"]


@pytest.fixture
def folder(name, unpack_run):
    return unpack_run(name)


@pytest.mark.parametrize("name", SHAPES)
def test_opening_gives_the_stored_draws_and_writes_nothing(name, folder):
    before = contents(folder)
    fit = bs.open(folder)
    assert fit.draws.gamma.shape == SHAPES[name]
    assert_begins_with(fit, stored_draws(folder))
    assert ("gene sets" in fit.summary()) == (name == "format_2_blocked")
    assert contents(folder) == before


@pytest.mark.parametrize("name", FINISHED)
def test_opening_gives_the_stored_results(folder):
    stored = pd.read_csv(folder / "results.tsv", sep="\t")
    pd.testing.assert_frame_equal(bs.open(folder).results()[stored.columns], stored, check_dtype=False, rtol=1e-5)


@pytest.mark.parametrize("name", SHAPES)
def test_extending_warms_up_again_and_keeps_the_draws_and_the_model(name, folder, caplog):
    draws = stored_draws(folder)
    tables = {path.name: path.read_bytes() for path in folder.glob("*.tsv")}
    variables = set(bs.open(folder).draws)
    fit = bs.resume(folder, draws=15, quiet=True)
    assert "warm up again" in caplog.text and f"The {SHAPES[name][1]} committed draws" in caplog.text
    assert fit.store.settings.model.name == "robust"
    assert set(fit.draws) == variables and not variables & {"weight_1", "wide_share"}
    assert ("wide_share" in fit.store.settings.model.free_names) == (name == "format_2_usage")
    assert fit.draws.sizes["draw"] == 15
    assert_begins_with(fit, draws)
    assert all(values.notnull().all() for values in fit.draws.values())
    assert all((folder / table).read_bytes() != before for table, before in tables.items())


@pytest.mark.parametrize("name", [STOPPED])
def test_a_stopped_run_resumes_to_its_planned_length(folder):
    draws = stored_draws(folder)
    with pytest.raises(bs.StoreError):
        bs.open(folder).results()
    fit = bs.resume(folder, quiet=True)
    assert fit.draws.sizes["draw"] == 12
    assert_begins_with(fit, draws)


@pytest.mark.slow
@pytest.mark.parametrize("name", [SEVERAL])
def test_several_runs_open_and_grow(folder):
    draws = {name: stored_draws(folder / name) for name in bs.open(folder)}
    assert list(draws) == ["condition_B_vs_A", "condition_C_vs_A"]
    for name, fit in bs.resume(folder, draws=10, quiet=True).items():
        assert fit.draws.sizes["draw"] == 10
        assert_begins_with(fit, draws[name])


@pytest.mark.parametrize("name", EVERY_RELEASE)
def test_overwriting_removes_the_runs_files_and_no_others(folder):
    wishes = ["enrichment.tsv", "report.html", "genes.tsv", "runs.json", "checkpoints/notes.zarr"]
    mine = [name for name in wishes if not (folder / name).exists()]
    for name in mine:
        (folder / name).write_text("mine")
    small_fit(folder)
    assert all((folder / name).read_text() == "mine" for name in mine)
    left = {path.name for path in folder.iterdir()}
    assert left == {"posterior.zarr", "results.tsv", "checkpoints", *(name for name in mine if "/" not in name)}


@pytest.mark.parametrize("name", ["format_1", "format_2", STOPPED])
def test_a_table_of_the_users_is_told_from_the_runs_by_its_columns(folder):
    (folder / "results.tsv").write_text("gene_id\tbaseMean\tpadj\ngene01\t9\t0.5\n")
    before = contents(folder)
    with pytest.raises(bs.InputError, match=r"results\.tsv, which no bader-stream run wrote"):
        small_fit(folder)
    with pytest.raises(bs.InputError, match=r"results\.tsv, which no bader-stream run wrote"):
        bs.resume(folder, draws=15, quiet=True)
    assert contents(folder) == before


@pytest.mark.parametrize("name", ["format_2"])
def test_enrichment_that_the_user_saved_is_theirs(folder):
    table = bs.open(folder).enrich({"first": [f"gene0{number}" for number in range(1, 10)]}, quiet=True)
    table.to_csv(folder / "enrichment.tsv", sep="\t", index=False)
    before = (folder / "enrichment.tsv").read_bytes()
    assert "gene set" not in small_fit(folder).summary()
    assert (folder / "enrichment.tsv").read_bytes() == before
