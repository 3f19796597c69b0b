"""`add` fits the questions that a folder lacks, and leaves its finished fits as they are."""

import numpy as np
import pandas as pd
import pytest
from support import object_store
from support.crashes import restore, states_in_a_bucket, states_on_disk, without_sampling
from support.stored_runs import SETS, contents

import bader_stream as bs
from bader_stream.storage.urls import as_location

NAMES = [f"s{number}" for number in range(12)]
COUNTS = pd.DataFrame(np.random.default_rng(0).poisson(100, (20, 12)), [f"g{number}" for number in range(20)], NAMES)
SHEET = pd.DataFrame({"sample": NAMES, "condition": list("AABBCC") * 2, "site": list("xxxxxxyyyyyy")})
SHORT = {"warmup": 10, "draws": 5, "chains": 1, "report": False, "quiet": True}
FIRST, SECOND = "condition_B_vs_A", "condition_C_vs_A"


def ask(out, levels, counts=COUNTS, sheet=SHEET, **options):
    """Compares each of `levels` with A."""
    question = {"design": "~ condition", "contrast": [f"condition,{level},A" for level in levels]}
    return bs.fit(counts, sheet, out=str(out), **SHORT | question | options)


def fit_files(folder):
    """All but the record of which files are the run's."""
    return {name: data for name, data in contents(folder).items() if not name.endswith("written.json")}


def test_one_fit_becomes_several(tmp_path):
    out = tmp_path / "run"
    ask(out, "B", add=True, gene_sets=SETS)
    before = fit_files(out)
    assert isinstance(ask(out, "B", add=True), bs.Fit) and fit_files(out) == before
    fits = ask(out, "C", add=True)
    assert list(fits) == [FIRST, SECOND] and fit_files(out / FIRST) == before
    assert as_location(out).names() == {FIRST, SECOND, "runs.json", "checkpoints"}
    assert fits.table().equals(ask(tmp_path / "together", "BC").table())
    before = contents(out)
    assert list(ask(out, "CB", add=True)) == [FIRST, SECOND] and contents(out) == before
    assert bs.resume(out, draws=7, quiet=True)[FIRST].draws.sizes["draw"] == 7


def test_the_page_lists_the_added_fit(tmp_path, monkeypatch):
    monkeypatch.setattr("bader_stream.report.page.render", lambda *_: "page")
    ask(tmp_path, "BC", report=True)
    before = contents(tmp_path / FIRST)
    ask(tmp_path, "", contrast="condition,C,B", add=True)
    page = (tmp_path / "report.html").read_text()
    assert all(name in page for name in (FIRST, SECOND, "condition_C_vs_B")) and contents(tmp_path / FIRST) == before


def test_further_values_and_questions_with_by(tmp_path):
    ask(tmp_path, "B", by="site", where="site=x")
    assert list(ask(tmp_path, "B", by="site", add=True)) == ["x", "y"]
    assert list(ask(tmp_path, "C", by="site", add=True)) == ["x", "y", f"x_{SECOND}", f"y_{SECOND}"]


def test_another_treatment_of_two_groups(tmp_path):
    options = SHORT | {"condition": "condition", "reference": "A", "out": tmp_path, "add": True}
    bs.fit(COUNTS, SHEET, treatment="B", **options)
    with pytest.raises(bs.InputError, match="counts differ, first for 'g0' in 's0'"):
        bs.fit(COUNTS + 1, SHEET, treatment="C", **options)
    assert list(bs.fit(COUNTS, SHEET, treatment="C", **options)) == ["B_against_A", "C_against_A"]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return ask(tmp_path_factory.mktemp("stored"), "B").path


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"counts": COUNTS.assign(s3=COUNTS.s3.to_numpy()[::-1])}, "counts differ, first for 'g0' in 's3'"),
        ({"counts": COUNTS[:-1]}, "had 20 genes, and now have 19"),
        ({"counts": COUNTS.rename({"g4": "other"})}, "'other' stands where 'g4' did"),
        ({"sheet": SHEET.assign(condition=list("ABABCC") * 2)}, "'condition' of 's1' was 'A', and is now 'B'"),
        ({"sheet": SHEET[:-1]}, "only one of the two has 's11'"),
        ({"design": "~ site + condition"}, "design differs"),
        ({"block": "site"}, "design differs"),
        ({"by": "site"}, "design differs"),
        ({"model": "robust"}, "was 'adaptive', and is now 'robust'"),
        ({"fix": "tau=0.5", "model": "adaptive"}, "was not set, and is now 'tau=0.5'"),
        ({"min_total": 50}, "is now '50'"),
        ({"overwrite": True}, "Leave one out"),
    ],
)
def test_what_does_not_belong_is_refused(stored, options, message):
    before = contents(stored)
    with pytest.raises(bs.InputError, match=message):
        ask(stored, "C", add=True, **options)
    assert contents(stored) == before


def test_a_stored_formula_is_not_evaluated(tmp_path):
    root = ask(tmp_path, "B").path / "posterior.zarr/zarr.json"
    root.write_text(root.read_text().replace('"formula": "~ condition"', '"formula": "~ I(1 / 0)"'))
    assert ask(tmp_path, "C", add=True)[FIRST].store.metadata.contrast.formula == "~ I(1 / 0)"


@pytest.mark.parametrize("name", ["format_1", "format_2_several", "format_3", "format_3_several"])
def test_runs_of_earlier_formats(unpack_run, name):
    out = unpack_run(name)
    opened = bs.open(out)
    fit = opened if isinstance(opened, bs.Fit) else next(iter(opened.values()))
    store = fit.store
    contrast = store.metadata.contrast
    libraries = [library.name for library in store.metadata.libraries]
    counts = pd.DataFrame(store.read("observed_data/counts"), store.read("observed_data/gene").tolist(), libraries)
    sheet = pd.DataFrame({"sample": libraries} | store.metadata.sheet | {contrast.along: contrast.groups})
    question = {"reference": contrast.treatment, "condition": contrast.along}
    if contrast.formula:
        question = {
            "design": contrast.formula,
            "contrast": f"{contrast.along},{contrast.reference},{contrast.treatment}",
        }
    before = fit_files(fit.path)
    fits = bs.fit(counts, sheet, out=out, add=True, model=store.settings.model.name, **SHORT | question)
    assert len(fits) == (2 if fit is opened else len(opened) + 1)
    assert fit_files(next(iter(fits.values())).path) == before


def assert_resumes(folder, before):
    """The folder ends with the first fit alone or with both, and the first is as it was. Returns how many it has."""
    result = bs.resume(folder, quiet=True)
    if isinstance(result, bs.Fit):
        assert fit_files(folder) == before
        return 1
    assert list(result) == [FIRST, SECOND] and fit_files(folder / FIRST) == before
    assert as_location(folder).names() == {FIRST, SECOND, "runs.json", "checkpoints"}
    return 2


@pytest.mark.slow
def test_a_kill_at_any_change(tmp_path, monkeypatch):
    out = tmp_path / "run"
    ask(out, "B", gene_sets=SETS)
    before = fit_files(out)
    without_sampling(monkeypatch)
    with states_on_disk(out, monkeypatch) as states:
        ask(out, "C", add=True)
    fits = [assert_resumes(state, before) for state in states]
    assert fits == sorted(fits) and fits.count(1) > 2 and fits.count(2) > 10


@pytest.mark.slow
def test_a_kill_at_any_request_to_a_bucket(tmp_path, monkeypatch):
    before = fit_files(ask(tmp_path / "run", "B").path)
    without_sampling(monkeypatch)
    with object_store.serving() as server:
        out = restore(contents(tmp_path / "run"), as_location("s3://lab/run"))
        with states_in_a_bucket(out, server) as states:
            ask(out, "C", add=True)
        half_copied = next(state for state in states if f"{FIRST}/posterior.zarr/zarr.json" in state)
        again = restore(half_copied, as_location("s3://lab/again"))
        assert bs.resume(str(again), quiet=True)[FIRST].table().equals(bs.open(tmp_path / "run").table())
    copies = [restore(state, as_location(tmp_path / str(number))).path for number, state in enumerate(states)]
    fits = [assert_resumes(folder, before) for folder in copies]
    assert fits == sorted(fits) and set(fits) == {1, 2}


def test_given_size_factors_may_differ_only_in_scale(tmp_path):
    factors = pd.Series(np.linspace(0.9, 1.1, 12), NAMES)
    ask(tmp_path, "B", size_factors=factors.to_dict())
    with pytest.raises(bs.InputError, match="size factors differ"):
        ask(tmp_path, "B", size_factors=(1 / factors).to_dict(), add=True)
    assert isinstance(ask(tmp_path, "B", size_factors=(2 * factors).to_dict(), add=True), bs.Fit)
