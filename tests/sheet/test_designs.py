"""What a design means, how it is refused, and runs of several questions."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.fitting import assert_same_draws, fit_design

import bader_stream as bs
from bader_stream.api import running

SHEET = {
    "strain": np.repeat(["wt", "mut"], 6),
    "minute": np.tile(np.repeat([0, 15, 60], 2), 2),
    "batch": np.tile(["p", "q"], 6),
    "age": [31.0, 45, 52, 38, 61, 29, 47, 55, 33, 66, 41, 58],
}
SHORT = {"warmup": 40, "draws": 20}
COUNTS = np.random.default_rng(0).poisson(np.exp(np.random.default_rng(1).normal(5, 0.4, (1100, 12))))


def check(sheet=SHEET, **options):
    names = [f"lib{index:02}" for index in range(len(next(iter(sheet.values()))))]
    counts = pd.DataFrame(COUNTS[:30, : len(names)], [f"g{i}" for i in range(30)], names)
    return bs.check(counts, pd.DataFrame({"sample": names} | sheet), quiet=options.pop("quiet", True), **options)


def estimates(found, logs):
    """What least squares makes of the question, for these means of the libraries."""
    question = found["question"]
    return np.array(question["to_coefficients"]) @ np.linalg.lstsq(np.array(question["columns"]), logs)[0]


CELLS = {("wt", 0): 0.0, ("wt", 15): 1.0, ("wt", 60): 3.0, ("mut", 0): 0.5, ("mut", 15): 2.0, ("mut", 60): 7.0}
LOGS = np.array([CELLS[cell] for cell in zip(SHEET["strain"], SHEET["minute"], strict=True)]) + (SHEET["batch"] == "q")


@pytest.mark.parametrize(
    ("options", "expected", "words"),
    [
        ({"contrast": "strain,mut,wt"}, [0.5], "'mut' is compared with 'wt', where 'minute' is '0'"),
        ({"contrast": ["strain", "mut", "wt"], "at": "minute=60"}, [4], "where 'minute' is '60'"),
        ({"contrast": "strain"}, [0.5], "up means higher in 'mut'"),
        ({"reference": "mut"}, [-0.5], "up means higher in 'wt'"),
        ({"contrast": "minute,60,15", "at": {"strain": "mut"}}, [5], "where 'strain' is 'mut'"),
        ({"contrast": "strain[T.mut]:minute[T.60]"}, [3.5], "the effect of 'strain' depends on 'minute'"),
        ({"contrast": {"minute[T.60]": 1, "minute[T.15]": -1}}, [2], "- minute[T.15] + minute[T.60]"),
        ({"contrast": [0, 0, 1, 0, 0, 0.5, 0.5]}, [2.5], "0.5 strain"),
        ({"test": "minute:strain"}, [0.5, 3.5], "2 coefficients are tested together"),
        ({"test": "minute"}, [1, 3], "Does 'minute' matter, where 'strain' is 'wt'?"),
        ({"test": "minute", "at": "strain=mut"}, [1.5, 6.5], "'mut'"),
        ({"test": "strain + strain:minute"}, [0.5, 0.5, 3.5], "3 coefficients"),
    ],
)
def test_what_a_question_means(options, expected, words):
    found = check(design="~ batch + strain * minute", baseline="strain=wt,minute=0", **options)
    np.testing.assert_allclose(estimates(found, LOGS), expected, atol=1e-5)
    assert words in found["questions"][0]["words"] and found["blocks"] == ["batch"]


@settings(max_examples=10)
@given(st.floats(1e-6, 1e6), st.floats(-100, 100))
def test_a_covariates_units_change_only_the_scale(unit, shift):
    age = np.array(SHEET["age"])
    options = {"design": "~ strain * age", "contrast": "age"}
    first, second = (check(SHEET | {"age": ages}, **options)["question"] for ages in (age, (age + shift) * unit))
    for name in ("columns", "covariates"):
        np.testing.assert_allclose(first[name], second[name], atol=1e-5)
    assert first["to_coefficients"][0][0] == pytest.approx(second["to_coefficients"][0][0] * unit)


def test_a_slope_is_reported_for_each_unit():
    years, days = (
        fit_design(COUNTS[:200], SHEET | {"age": np.array(SHEET["age"]) * unit}, contrast="age", **SHORT).results()
        for unit in (1, 365)
    )
    for name in ("log2_fold_change", "ci_high", "log2_fold_change_if_de_sd"):
        np.testing.assert_allclose(days[name] * 365, years[name], rtol=1e-4, atol=1e-12)
    pd.testing.assert_frame_equal(days[["prob_de", "stat", "call"]], years[["prob_de", "stat", "call"]])


def test_a_matrix_is_the_same_as_its_formula():
    names = [f"lib{index:02}" for index in range(12)]
    matrix = pd.DataFrame({"one": 1, "mut": SHEET["strain"] == "mut", "age": SHEET["age"]}, names).astype(float)
    expected = check(design="~ strain + age", contrast="strain,mut,wt")["question"]
    counts = pd.DataFrame(COUNTS[:30], columns=names).add_prefix("g", axis=0)
    for design, contrast in ((matrix[::-1], "mut"), (matrix.to_numpy(), np.array([0, 1, 0]))):
        found = bs.check(counts, design=design, contrast=contrast, quiet=True)["question"]
        for name in ("columns", "covariates", "to_coefficients"):
            np.testing.assert_allclose(found[name], expected[name], atol=1e-6)


GAPPED = {name: np.delete(values, [10, 11]) for name, values in SHEET.items()}


@pytest.mark.parametrize(
    ("sheet", "options", "words"),
    [
        (
            SHEET | {"site": SHEET["strain"]},
            {"design": "~ batch + site + strain", "test": "batch"},
            "'strain' is confounded with 'site':",
        ),
        (
            SHEET | {"site": SHEET["strain"]},
            {"design": "~ strain", "block": "site", "test": "strain"},
            "'site' is confounded with 'strain'",
        ),
        (
            SHEET | {"days": np.array(SHEET["age"]) * 365},
            {"design": "~ age + days", "test": "age"},
            "'days' is confounded with 'age'",
        ),
        (
            GAPPED,
            {"design": "~ strain * C(minute)", "test": "strain:minute"},
            "No library has 'strain' = 'mut' and 'minute' = '60'",
        ),
        (GAPPED, {"design": "~ strain * C(minute)", "contrast": "strain", "at": "minute=60"}, "No library has"),
        (SHEET | {"age": [None, *SHEET["age"][1:]]}, {"contrast": "age"}, "row 1, column 'age': the value is missing"),
        (SHEET | {"age": ["NA", *SHEET["age"][1:]]}, {"contrast": "age"}, "the value is missing"),
        (SHEET, {"design": "~ batch * strain * C(minute)", "test": "batch"}, "no replicate to estimate noise"),
        (SHEET | {"site": "x"}, {"design": "~ site + strain", "test": "strain"}, "'site' is 'x' in every library"),
        (SHEET, {"design": "~ stain", "test": "stain"}, "Did you mean 'strain'"),
        (SHEET, {"design": "~ np.log(agee)", "test": "age"}, "Did you mean 'age'"),
        (SHEET, {"design": "~ np.log(minute)", "test": "minute"}, "is -inf there"),
        (SHEET, {"design": "~ strain +", "test": "strain"}, "is no formula"),
        (SHEET, {"design": "~ strain + (age|batch)", "test": "strain"}, "random slopes"),
        (SHEET, {"design": "y ~ strain", "test": "strain"}, "one side"),
        (SHEET, {"design": "~ strain", "contrast": "strain,mutt,wt"}, "Did you mean 'mut'"),
        (SHEET, {"design": "~ strain", "contrast": "strain,wt,wt"}, "with itself"),
        (SHEET, {"design": "~ strain", "contrast": "strain,wt"}, "COLUMN,LEVEL,REFERENCE"),
        (SHEET, {"design": "~ strain", "contrast": "batch,p,q"}, "names 'batch', which the design"),
        (SHEET, {"design": "~ strain", "contrast": "Intercept"}, "how high expression is"),
        (SHEET, {"design": "~ strain", "contrast": [1, 2, 3]}, "a weight for each"),
        (SHEET, {"design": "~ C(minute)", "contrast": "minute"}, "more than one effect"),
        (SHEET, {"design": "~ strain + batch", "test": "strain:batch"}, "which the design"),
        (SHEET, {"design": "~ strain + batch", "test": "strain", "at": "batch=q"}, "changes nothing"),
        (SHEET, {"design": "~ strain", "test": "strain", "baseline": "batch=p"}, "does not have"),
        (SHEET, {"design": "~ 0 + age", "test": "age"}, "Add an intercept"),
        (SHEET, {"design": "~ strain", "test": "strain", "sampler": "paper"}, "paper's sampler has no"),
        (SHEET, {"test": "strain", "dispersion": "trended", "fix": "rho=0.5"}, "no rho"),
    ],
)
def test_refusals(sheet, options, words):
    with pytest.raises(bs.InputError) as refusal:
        check(sheet, **options)
    assert words in str(refusal.value)


def test_an_empty_cell_that_is_not_needed_does_no_harm():
    found = check(GAPPED, design="~ batch + strain * C(minute)", contrast="strain,mut,wt", at="minute=15")
    np.testing.assert_allclose(estimates(found, LOGS[:10]), [1], atol=1e-5)


def test_numbers_are_never_taken_silently(caplog):
    check(
        SHEET | {"lot": np.tile([1, 2, 3], 4)},
        design="~ lot + age + minute",
        baseline="minute=15",
        test="age",
        quiet=False,
    )
    assert "'lot' is taken as a slope, but its numbers look like codes" in caplog.text
    assert "'age' is taken as a slope. " in caplog.text and "'minute' are taken as 3 levels" in caplog.text


def test_names_and_stored_formulas_are_never_evaluated(tmp_path):
    bomb = f"open({str(tmp_path / 'exploded')!r}, 'w')"
    sheet = {bomb: SHEET["strain"], "level": np.where(SHEET["batch"] == "p", bomb, "q")}
    fit = fit_design(COUNTS[:50], sheet, tmp_path / "run", test=bomb, **SHORT)
    fit_design(COUNTS[:50], sheet, test="level", **SHORT)
    path = fit.path / "posterior.zarr/zarr.json"
    root = json.loads(path.read_text())
    root["attributes"]["input"]["question"]["formula"] = f"~ {bomb}"
    path.write_text(json.dumps(root))
    bs.resume(fit.path, draws=30, quiet=True)
    (fit.path / "checkpoints/request.json").write_text(json.dumps({"design": f"~ {bomb}"}))
    with pytest.raises(bs.StoreError, match="has a design"):
        bs.resume(fit.path)
    assert not (tmp_path / "exploded").exists()


@pytest.mark.slow
def test_limits_change_no_draw(tmp_path):
    options = {
        "design": "~ batch + strain * minute",
        "baseline": "minute=0",
        "test": "strain:minute",
        "keep": "all",
        "dispersion": "trended",
        "warmup": 40,
    }
    expected = fit_design(COUNTS, SHEET, draws=30, threads=1, **options)
    fit_design(COUNTS, SHEET, tmp_path, draws=12, memory="414MB", chunk_genes=1024, **options)
    assert_same_draws(expected, bs.resume(tmp_path, draws=30, workers=2, quiet=True))
    assert "rho" not in expected.draws and expected.to_arviz(["g1"]).posterior.coefficients.shape == (2, 30, 1, 2)


@pytest.mark.slow
def test_several_questions(tmp_path, command, monkeypatch):
    counts = COUNTS[:300] * np.where((np.arange(300) < 40)[:, None] & (SHEET["minute"] == 60), 30, 1)
    pd.DataFrame(counts).add_prefix("g", axis=0).add_prefix("lib").to_csv(tmp_path / "counts.csv")
    pd.DataFrame({"sample": [f"lib{i}" for i in range(12)]} | SHEET).replace("mut", "<b>/..").to_csv(
        tmp_path / "sheet.csv", index=False
    )
    given = [
        tmp_path / "counts.csv",
        "--samples",
        tmp_path / "sheet.csv",
        "--design",
        "~ strain + minute",
        "--baseline",
        "minute=0",
    ]
    assert "'minute[T.60]'" in command("check", *given)[1]
    out = tmp_path / "run"
    assert "Say what to ask" in command("run", *given, "--out", out)[2]
    asked = ["--contrast", "minute,60,0", "--contrast", "strain,<b>/..,wt", "--test", "minute"]
    assert command("check", *given, *asked)[1].count("Question: ") == 3
    run = ["run", *given, "--warmup", 60, "--draws", 40, "--out"]

    def stop_at_the_second(store, *rest, complete=running.complete):
        if "strain" in store.metadata.title:
            raise KeyboardInterrupt
        complete(store, *rest)

    with monkeypatch.context() as stopped:
        stopped.setattr(running, "complete", stop_at_the_second)
        assert f"resume {out}" in command(*run, out, *asked)[2]
    assert command("resume", out)[0] == 0
    fits = bs.open(out)
    assert list(fits) == ["minute_60_vs_0", "strain_b_.._vs_wt", "minute"]
    assert command(*run, tmp_path / "alone", "--test", "minute")[0] == 0
    assert_same_draws(fits["minute"], bs.open(tmp_path / "alone"))
    assert set(fits["minute"].results().call[:40]) == {"changed"} and set(
        fits["minute_60_vs_0"].results().call[:40]
    ) == {"up"}
    both = ((fits["minute"].results().call != "none") & (fits["minute_60_vs_0"].results().call != "none")).sum()
    page = (out / "report.html").read_text()
    assert "<b>" not in page and all(f'href="./{name}/report.html"' in page for name in fits) and f">{both}<" in page
    status, _, message = command("ranks", out)
    assert status == 2 and str(out / "minute_60_vs_0") in message

    sets = fits["minute"].enrich(
        {"planted": [f"g{i}" for i in range(20)], "rest": [f"g{i}" for i in range(99, 140)]}, save=True
    )
    assert sets.gene_set[0] == "planted" and sets.q_value[0] < 0.01 < sets.q_value[1] and sets.q_up.isna().all()
    (out / "minute/notes.txt").write_text("mine")
    assert command(*run, out, "--test", "strain", "--overwrite")[0] == 0
    assert isinstance(bs.open(out), bs.Fit)
    assert [path.name for path in out.glob("minute*/*")] == ["notes.txt"] and not (out / "runs.json").exists()
