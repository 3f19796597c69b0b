"""Slips in a sheet that would change the results in silence, and sound sheets that look like them."""

import anndata
import numpy as np
import pandas as pd
import pytest
from support.failing import files_of
from support.paths import FAILING

import bader_stream as bs
from bader_stream.checks.covariates import check_covariate
from bader_stream.sheet.spelling import twins_among

DOSES = ["low", "mid", "high"]
AGES = [23, 31, 38, 44, 52, 57, 61]


def counts_for(sheet):
    counts = np.random.default_rng(0).negative_binomial(10, 0.1, (60, len(sheet)))
    return pd.DataFrame(counts, columns=sheet["sample"].to_numpy()).add_prefix("g", axis=0)


def sheet_of(**columns):
    return pd.DataFrame(columns).assign(sample=lambda sheet: [f"s{row}" for row in sheet.index])


def check(sheet, **options):
    return bs.check(counts_for(sheet), sheet, quiet=True, **options)


def estimate(checked, logs):
    """What least squares makes of the question, for these log means."""
    question = checked["question"]
    return (np.array(question["to_coefficients"]) @ np.linalg.lstsq(np.array(question["columns"]), logs)[0]).item()


def groups_of(checked):
    return [library["group"] for library in checked["libraries"]]


def test_libraries_with_a_code_for_missing_are_named():
    checked = bs.check(*files_of("covariate-999"), design="~ age + condition", contrast="condition,trt,ctrl")
    (warning,) = checked["warnings"]
    assert "'age' is 999 for 's05', 's12', and from 45 to 84" in warning


@pytest.mark.parametrize(
    ("values", "code"),
    [*((AGES, code) for code in (999, -999, -9, 9999, 99, -1, 999.9, 888)), ([0, 1, 0, 1], 9), ([0, 1, 0, 1], -9)],
)
def test_codes_for_missing(values, code, caplog):
    check_covariate("x", np.array([code, *values], float), list("abcdefgh")[: len(values) + 1], "the sheet")
    assert f"'x' is {code} for 'a', and" in caplog.text


@pytest.mark.parametrize(
    "values",
    [[61, 70, 78, 85, 92, 99], [-1, 0, 1] * 2, [-1, 1] * 2, [-1, 0, 1, 3, 7], [1, 3, 9], [0, 10, 1000], [7, 7.2, 9.9]],
)
def test_true_values_are_no_codes(values, caplog):
    check_covariate("x", np.array(values, float), list("abcdefgh")[: len(values)], "the sheet")
    assert not caplog.text


def test_a_stray_level_is_named_and_the_summary_has_the_sizes():
    options = {"design": "~ donor + rin + condition", "contrast": "condition,treated,control"}
    fit = bs.fit(*files_of("stray-level"), draws=20, warmup=20, chains=1, quiet=True, **options)
    assert "different levels: 'control', 'control.'" in fit.summary()
    assert "'treated' (4 libraries) and 'control' (3 libraries)" in fit.summary()


@pytest.mark.parametrize("stray", ["control.", "controls", "contrl", "contorl", "controll", "cantrol", "Con-trol"])
@pytest.mark.parametrize(
    "options",
    [
        {"reference": "control", "treatment": "other"},
        {"contrast": "condition,other,control"},
        {"condition": "arm", "reference": "a", "block": "condition"},
    ],
)
def test_a_level_that_is_nearly_another(stray, options):
    sheet = sheet_of(condition=[stray, *["control"] * 3, *["other"] * 4], arm=["a", "b"] * 4)
    (warning,) = check(sheet, **options)["warnings"]
    assert "differ only in case or spelling" in warning
    assert repr(stray) in warning


@pytest.mark.parametrize(
    "pair",
    [
        *("T1/T2", "donor10/donor11", "donor1/donor11", "wt/mt", "male/female", "drugA/drugB", "IFNa/IFNg"),
        *("KRAS/NRAS", "CD4+/CD4-", "stage II/stage III", "symptomatic/asymptomatic", "treated/untreated", "d1.5/d15"),
    ],
)
def test_different_levels_are_no_twins(pair):
    rare, common = pair.split("/")
    assert not twins_among([rare, *[common] * 5])


def test_words_a_letter_apart_are_no_twins_in_a_balanced_sheet():
    assert not twins_among(["infected", "injected", "mock"] * 3)


@pytest.mark.parametrize(
    ("coding", "name", "expected"), [("poly", ".L", 3 / 2**0.5), ("diff", "D.mid", 1), ("helmert", "H.mid", 0.5)]
)
@pytest.mark.parametrize("source", ["frame", "baseline", "positions", "obs", "cells", "formula"])
def test_a_declared_order_is_kept(coding, name, expected, source):
    sheet = sheet_of(dose=pd.Categorical(DOSES * 2, DOSES, ordered=True))
    counts = counts_for(sheet)
    data = anndata.AnnData(counts.T, obs=sheet.set_index("sample", drop=False).rename_axis(None))
    term = f"C(dose, contr.{coding}, levels={DOSES})" if source == "formula" else f"C(dose, contr.{coding})"
    given = {
        "frame": {"counts": counts, "samples": sheet},
        "baseline": {"counts": counts, "samples": sheet, "baseline": "dose=mid"},
        "positions": {"counts": counts.to_numpy(), "samples": sheet},
        "obs": {"counts": data},
        "cells": {"counts": data, "pseudobulk": "sample", "min_cells": 1},
        "formula": {"counts": counts, "samples": sheet.astype(str)},
    }[source]
    checked = bs.check(**given, design=f"~ {term}", contrast=f"{term}[{name}]", quiet=True)
    assert estimate(checked, [0, 1, 3] * 2) == pytest.approx(expected, abs=1e-5)
    assert not checked["warnings"]


def test_genes_that_rise_with_an_ordered_dose_are_up():
    counts, samples = files_of("ordered-levels")
    options = {"design": "~ C(dose, contr.poly)", "contrast": "C(dose, contr.poly)[.L]", "quiet": True}
    with pytest.raises(bs.InputError, match=r"levels=\['low', 'mid', 'high'\]"):
        bs.check(counts, samples, **options)
    sheet = pd.read_csv(samples).astype({"dose": pd.CategoricalDtype(DOSES, ordered=True)})
    calls = bs.fit(counts, sheet, draws=100, warmup=100, chains=1, **options).table().call
    assert set(calls[[f"g{gene}" for gene in range(40)]]) == {"up"}


def test_numbered_levels_go_by_their_numbers():
    sheet = sheet_of(dose=["0.25uM", "0.5uM", "10uM"] * 2)
    checked = check(sheet, design="~ C(dose, contr.poly)", contrast="C(dose, contr.poly)[.L]")
    assert estimate(checked, [0, 1, 3] * 2) == pytest.approx(3 / 2**0.5, abs=1e-5)


def test_a_first_category_that_is_not_the_baseline():
    sheet = sheet_of(strain=pd.Categorical(["wt", "ko"] * 3, ["wt", "ko"]))
    checked = check(sheet, contrast="strain")
    assert checked["reference"] == "ko"
    assert "although its first category is 'wt'" in checked["warnings"][0]
    assert not check(sheet, contrast="strain", baseline="strain=wt")["warnings"]


def test_categories_that_become_a_slope():
    sheet = sheet_of(hour=pd.Categorical([0, 6, 24] * 2))
    assert "is categorical, but its numbers are taken as a slope" in check(sheet, test="hour")["warnings"][0]
    assert not check(sheet, test="hour", baseline="hour=0")["warnings"]


@pytest.mark.parametrize("cells", [False, True])
def test_by_leaves_out_an_empty_library(cells):
    sheet = sheet_of(condition=["a", "b"] * 6, kind=["x"] * 6 + ["y"] * 6)
    counts = counts_for(sheet).assign(s1=0)
    given = {"counts": counts, "samples": sheet}
    if cells:
        data = anndata.AnnData(counts.T, obs=sheet.set_axis(counts.columns))
        given = {"counts": data, "pseudobulk": "sample", "min_cells": 1}
    checked = bs.check(**given, by="kind", reference="a", quiet=True)
    assert not checked["not_fitted"]
    assert len(checked["libraries"]) == 5
    assert checked["warnings"] == ["Left out of 'x', with no reads at all: 's1'."]
    assert "s1" in checked["dropped"]["libraries"]


def test_a_short_name_serves_in_every_question():
    files = [FAILING / "sdrf-short-name-in-contrast" / name for name in ("genelab.csv", "runsheet.csv")]
    contrast = "Spaceflight,Space Flight,Ground Control"
    assert bs.check(*files, contrast=contrast)["treatment"] == "Space Flight"
    design = "~ `Factor Value[Spaceflight]` * `Dissection Condition`"
    held = bs.check(*files, design=design, contrast=contrast, at="Dissection Condition=Upon euthanasia")
    assert "is 'Upon euthanasia'" in held["question"]["words"]
    tested = bs.check(*files, design=design, test="Spaceflight:Dissection Condition")
    assert "depends on" in tested["question"]["words"]


@pytest.mark.parametrize(
    ("design", "at", "expected", "refusal"),
    [
        ("~ condition * day", "day=3", 3, "No library has"),
        ("~ day * condition", "day=3", 3, "No library has"),
        ("~ condition + day", None, 11 / 3, "confounded"),
    ],
)
def test_a_shared_time_zero(design, at, expected, refusal):
    files = files_of("shared-time-zero")
    sheet = pd.read_csv(files[1])
    options = {"design": design, "baseline": "day=0,condition=control", "at": at}
    checked = bs.check(*files, contrast="condition,injury,sham", **options)
    assert estimate(checked, sheet.day * (1 + (sheet.condition == "injury"))) == pytest.approx(expected, abs=1e-5)
    with pytest.raises(bs.InputError, match=refusal):
        bs.check(*files, contrast="condition,injury,control", **options)


def test_the_names_that_tetranscripts_writes():
    checked = bs.check(*files_of("tetranscripts-names"), reference="ctrl")
    assert [library["name"] for library in checked["libraries"]] == ["c01", "c02", "c03", "t01", "t02", "t03"]
    assert groups_of(checked) == ["ctrl"] * 3 + ["trt"] * 3
