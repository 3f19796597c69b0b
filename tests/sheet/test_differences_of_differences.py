"""A difference of differences, asked by levels."""

import itertools

import numpy as np
import pandas as pd
import pytest
from support.fitting import counts_with, fit_design

import bader_stream as bs

VALUES = {"condition": ["ctrl", "low", "trt"], "group": ["X", "Y", "Z"], "sex": ["F", "M"], "age": [20.0, 30.0, 70.0]}
SHEET = pd.DataFrame(itertools.product(*VALUES.values()), columns=list(VALUES))
LOGS = np.random.default_rng(0).normal(size=len(SHEET))
ASKED = "condition,trt,low / group,Y,Z"


def check(sheet=SHEET, **options):
    names = [f"lib{index}" for index in range(len(sheet))]
    counts = pd.DataFrame(np.random.default_rng(0).poisson(100, (20, len(sheet))), columns=names)
    return bs.check(counts.add_prefix("g", axis=0), sheet.assign(sample=names), quiet=True, **options)


def estimate(question, logs=LOGS):
    """What least squares makes of the question, for these log means."""
    return (np.array(question["to_coefficients"]) @ np.linalg.lstsq(np.array(question["columns"]), logs)[0]).item()


def by_hand(level, reference, group, other_group, sheet=SHEET):
    means = sheet.assign(log=pd.Series(LOGS)).groupby(["condition", "group"]).log.mean()
    return (means[level, group] - means[reference, group]) - (means[level, other_group] - means[reference, other_group])


@pytest.mark.parametrize(
    "design", ["~ group * condition", "~ group + group:condition + sex", "~ C(group, contr.sum) * condition"]
)
@pytest.mark.parametrize("levels", [("trt", "ctrl", "Y", "X"), ("trt", "low", "Y", "Z"), ("ctrl", "trt", "Z", "X")])
def test_any_levels_under_any_coding(design, levels):
    question = check(design=design, contrast="condition,{},{} / group,{},{}".format(*levels))["question"]
    assert estimate(question) == pytest.approx(by_hand(*levels), abs=1e-5)
    sentences = (
        "Does the effect of 'condition' depend on 'group'? It is {!r} against {!r} in {!r}, minus the same in {!r};"
    )
    assert question["words"].startswith(sentences.format(*levels))


@pytest.mark.parametrize(("at", "sex"), [(None, "F"), ("sex=M", "M")])
def test_a_third_factor_is_held(at, sex):
    question = check(design="~ group * condition * sex", contrast=ASKED, at=at)["question"]
    assert estimate(question) == pytest.approx(by_hand("trt", "low", "Y", "Z", SHEET[SHEET.sex == sex]), abs=1e-5)
    assert f"depend on 'group', where 'sex' is '{sex}'?" in question["words"]


@pytest.mark.parametrize(("at", "age"), [(None, 40), ("age=55", 55)])
def test_a_slope_is_held_where_no_library_lies(at, age):
    logs = 0.1 * SHEET.age * ((SHEET.condition == "trt") & (SHEET.group == "Y"))
    question = check(design="~ group * condition * age", contrast=ASKED, at=at)["question"]
    assert estimate(question, logs) == pytest.approx(0.1 * age, abs=1e-5)
    assert f"where 'age' is {age}?" in question["words"]


def test_each_value_of_at_gives_a_fit():
    questions = check(design="~ group * condition * sex", contrast=ASKED, at=["sex=F", "sex=M"])["questions"]
    for question, sex in zip(questions, "FM", strict=True):
        assert f"where 'sex' is '{sex}'?" in question["words"]


def test_levels_may_hold_slashes_and_commas():
    sheet = SHEET.replace({"trt": "a / b", "low": "1,5", "Y": "C57BL/6J"})
    asked = 'condition,"a / b","1,5" / group,C57BL/6J,Z'
    question = check(sheet, design="~ group * condition", contrast=asked)["question"]
    assert estimate(question) == pytest.approx(by_hand("trt", "low", "Y", "Z"), abs=1e-5)
    plain = check(sheet, design="~ group + condition", contrast="condition,a / b,ctrl")["question"]
    assert "'a / b' is compared with 'ctrl'" in plain["words"]


def test_numbers_and_words_for_missing_are_levels_once_compared():
    sheet = SHEET.replace({"X": "0", "Y": "30", "Z": "60", "low": "NA"})
    question = check(sheet, design="~ group * condition", contrast="condition,trt,NA / group,30,60")["question"]
    assert estimate(question) == pytest.approx(by_hand("trt", "low", "Y", "Z"), abs=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"design": "~ group + condition"}, "the same difference in 'Y' as in 'Z'. Add the interaction"),
        ({"design": "~ group * condition + sex * condition", "at": "sex=M"}, "changes nothing"),
        ({"contrast": "condition,trt,low / condition,low,ctrl"}, "on both sides"),
        ({"contrast": "condition,trt,low / group,Y,Y"}, "'Y' with itself"),
        ({"contrast": "condition,trt,low / group,Y,W"}, "'W', which is no level of 'group'"),
        ({"contrast": "condition,trt,low / grup,Y,Z"}, "Did you mean 'group'"),
        ({"contrast": "condition,trt,low/group,Y,Z"}, "spaces included"),
        ({"contrast": f"{ASKED} / sex,M,F"}, "join two such"),
        ({"sheet": SHEET.query("condition != 'trt' or group != 'Y'")}, "No library has 'group' = 'Y'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(bs.InputError, match=message):
        check(**{"design": "~ group * condition", "contrast": ASKED} | options)


def test_planted_genes_are_found_with_their_sign_and_size(tmp_path):
    sheet = SHEET[SHEET.age < 70]
    treated = (sheet.condition == "trt").to_numpy()
    changes = np.zeros((150, len(sheet)))
    changes[:10] = treated * (sheet.group == "Y")
    changes[10:20] = treated * (sheet.group == "Z")
    changes[20:30] = treated * (sheet.group == "X")
    changes[30:40] = treated
    options = {"design": "~ group * condition", "contrast": ASKED, "warmup": 100, "draws": 100, "threads": 1}
    table = fit_design(counts_with(changes), sheet.to_dict("list"), tmp_path, **options).results()
    assert table.call[:20].tolist() == ["up"] * 10 + ["down"] * 10
    # A library's log2 has an sd of 0.08, and so has the difference of four means of four.
    assert table.log2_fold_change[:20].to_numpy() == pytest.approx(np.repeat([1, -1], 10), abs=4 * 0.08)
    assert (table.call[20:40] == "none").all()
