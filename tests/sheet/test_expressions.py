"""A contrast as an expression of levels."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from support.failing import files_of

import bader_stream as bs

VALUES = {"condition": ["ctrl", "T1", "T2", "T3"], "sex": ["F", "M"], "batch": ["a", "b", "c"]}
SHEET = pd.DataFrame(itertools.product(*VALUES.values()), columns=list(VALUES))
LOGS = np.random.default_rng(0).normal(size=len(SHEET))
MEAN = "condition: (T1 + T2 + T3)/3 - ctrl"
THIRDS = [-1, 1 / 3, 1 / 3, 1 / 3]


def check(sheet=SHEET, **options):
    names = [f"lib{index}" for index in range(len(sheet))]
    counts = pd.DataFrame(np.random.default_rng(0).poisson(100, (20, len(sheet))), columns=names)
    return bs.check(counts.add_prefix("g", axis=0), sheet.assign(sample=names), quiet=True, **options)["question"]


def estimate(question):
    return (np.array(question["to_coefficients"]) @ np.linalg.lstsq(np.array(question["columns"]), LOGS)[0]).item()


def by_hand(weights, sheet=SHEET):
    return sheet.assign(log=pd.Series(LOGS)).groupby("condition", sort=False).log.mean() @ weights


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"block": "batch"},
        {"random": "batch"},
        {"design": "~ 0 + condition"},
        {"design": "~ sex + C(condition, contr.sum) + (1|batch)"},
    ],
)
def test_a_mean_of_levels_in_any_design(options):
    question = check(contrast=MEAN, **options)
    assert estimate(question) == pytest.approx(by_hand(THIRDS), abs=1e-5)
    assert question["title"] == "condition: mean of T1, T2, T3 against ctrl"
    assert question["name"] == "condition_mean_of_T1_T2_T3_vs_ctrl"
    assert "the mean of 'T1', 'T2', 'T3' is compared with 'ctrl';" in question["words"]


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("-ctrl + T1/2 + 0.5*T2", [-1, 0.5, 0.5, 0]),
        ("(T3-T2)-(T1-ctrl)", [1, -1, -1, 1]),
        ("T1 + T2 - 2*ctrl", [-2, 1, 1, 0]),
        ("1/3 * T1 + 2/3 * T2 - ctrl", [-1, 1 / 3, 2 / 3, 0]),
        ("-(T1 + T2) / 2 + T3", [0, -0.5, -0.5, 1]),
        ("T1 + T1 - T2 - T3", [0, 2, -1, -1]),
        ("T1 * (-2) + T2 + T3", [0, -2, 1, 1]),
    ],
)
def test_any_linear_expression(text, weights):
    assert estimate(check(contrast=f"condition:{text}")) == pytest.approx(by_hand(weights), abs=1e-5)


def test_it_holds_at_a_level_of_another_column():
    question = check(design="~ condition * sex", contrast=MEAN, at="sex=M")
    assert estimate(question) == pytest.approx(by_hand(THIRDS, SHEET[SHEET.sex == "M"]), abs=1e-5)
    assert "where 'sex' is 'M'" in question["words"]


@pytest.mark.parametrize("levels", [["0", "1", "2.5", "30"], ["no drug", "anti-PD1", "C57BL/6", "a, b: c"]])
def test_odd_names_go_in_backticks(levels):
    sheet = SHEET.assign(**{"drug:ch1": np.repeat(levels, 6)})
    question = check(sheet, contrast="drug:ch1: (`{1}` + `{2}` + `{3}`)/3 - `{0}`".format(*levels))
    assert estimate(question) == pytest.approx(by_hand(THIRDS), abs=1e-5)


def test_one_level_minus_another_is_the_plain_contrast():
    assert check(contrast="condition: T2 - ctrl") == check(contrast="condition,T2,ctrl")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("T1 + T2 - ctrl", "sum to 1, and not to zero"),
        ("T1", "sum to 1, and not to zero"),
        ("0.3333*T1 + 0.3333*T2 + 0.3333*T3 - ctrl", MEAN),
        ("0.333*T1 + 0.666*T2 - ctrl", "1/3 * T1 + 2/3 * T2 - 1 * ctrl"),
        ("T1 - T1", "cancel out"),
        ("T1 - ctrl + 1", "a plain number"),
        ("T1 - ctl", "Did you mean 'ctrl'?"),
        *((text, "is no sum of levels") for text in ("T1 * T2", "T1 / 0", "(T1 - ctrl", "T1 = T2", "T1 -", "{1 + 1}")),
    ],
)
def test_refusals(text, message):
    with pytest.raises(bs.InputError, match=re.escape(message)):
        check(contrast=f"condition: {text}")


def test_rounded_weights_on_coefficients_are_shown_the_expression():
    with pytest.raises(bs.InputError, match=re.escape(MEAN)):
        bs.check(*files_of("average-of-groups"), design="~ 0 + condition", contrast="0.3333,0.3333,0.3333,-1")


def test_a_fit_finds_the_mean_of_the_log_changes():
    files = files_of("average-of-groups")
    fit = bs.fit(*files, design="~ 0 + condition", contrast=MEAN, draws=100, warmup=100, chains=1, quiet=True)
    sizes = [library["size_factor"] for library in bs.check(*files, contrast=MEAN)["libraries"]]
    counts = pd.read_csv(files[0], sep="\t", index_col=0) / sizes
    means = counts.T.groupby(pd.read_csv(files[1], index_col=0).condition).mean().T[VALUES["condition"]]
    expected = np.log2(means[means.min(axis=1) > 50]) @ THIRDS
    table = fit.table().loc[expected.index]
    # Plain means of counts are another estimate than the model's, so single genes agree only within their error.
    errors = np.abs(table.log2_fold_change_unshrunk - expected)
    assert (errors < table.log2_fold_change_unshrunk_se).all()
    assert errors.mean() < 0.02
