"""How a random intercept and donors within groups are asked for, and what is refused. Nothing here is fitted."""

import re

import numpy as np
import pandas as pd
import pytest
from support.inputs import sums

import bader_stream as bs

SHEET = pd.DataFrame(
    {
        "sample": [f"lib{index:02}" for index in range(14)],
        "donor": np.repeat(list("pqrstuv"), 2),
        "number": np.repeat([1, 2, 3, 1, 2, 3, 4], 2),
        "group": np.repeat(["X", "Y"], [6, 8]),
        "condition": np.tile(["ctrl", "trt"], 7),
    }
)
COUNTS = pd.DataFrame(np.random.default_rng(0).poisson(100, (20, 14)), [f"g{i}" for i in range(20)], SHEET["sample"])
GROUPS = {"condition": "group", "reference": "X"}
RESPONSE = (SHEET.condition == "trt") * np.where(SHEET.group == "Y", 5, 2)
LOGS = np.repeat([3, 1, 4, 1, 5, 9, 2], 2) + RESPONSE


def check(sheet=SHEET, **options):
    return bs.check(COUNTS[sheet["sample"]], sheet, quiet=True, **options)


def estimates(found, logs):
    question = found["question"]
    return np.array(question["to_coefficients"]) @ np.linalg.lstsq(np.array(question["columns"]), logs)[0]


@pytest.mark.parametrize(
    "design",
    [
        "~ group * condition + (1|donor)",
        "~( 1 | donor )+group*condition",
        "~ group + (1|`donor`) + condition + group:condition",
        "(1|factor(Donor)) + group * condition",
    ],
)
def test_a_formulas_random_term_is_the_option(design):
    by_option = check(design="~ group * condition", random="donor", test="group:condition")
    found = check(design=design, test="group:condition")
    assert (found["random"], found["blocks"], found["design"]) == ("donor", [], design)
    assert found["question"] | {"formula": ""} == by_option["question"] | {"formula": ""}
    assert found["question"]["along"] == "condition"


def test_a_bar_within_a_call_or_a_name_is_no_random_term():
    sheet = SHEET.assign(**{"a|b": SHEET.donor})
    found = check(sheet, design="~ condition + I((number == 1) | (number == 2)) + (1|`a|b`)", test="condition")
    assert (found["random"], len(found["design_columns"])) == ("a|b", 3)


def test_numbers_name_donors_and_most_may_have_one_library():
    found = check(SHEET.assign(donor=[11, 11, 12, 13, 14, 15, 16, 16, *range(21, 27)]), random="donor", **GROUPS)
    assert len(set(found["sheet"]["donor"])) == 12


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ("~ (1|donor)", "nothing to test"),
        ("~ group + (1|donor) + (1|number)", "2 random terms"),
        ("~ group + (1 + condition|donor)", "random slopes"),
        ("~ group + (0 + condition | donor)", "random slopes"),
        ("~ group + (1||donor)", "random slopes"),
        ("~ group + (1|group/donor)", "nested or combined"),
        ("~ group + (1|group:number)", "nested or combined"),
        ("~ group * (1|donor)", "must be added"),
        ("~ group + 1|donor", "brackets"),
        ("~ group + (1|doner)", "Did you mean 'donor'"),
        ("~ group + donor:condition + (1|donor)", "both a fixed term and a random one"),
    ],
)
def test_formulas_that_are_refused(design, words):
    with pytest.raises(bs.InputError, match=words):
        check(design=design, test="group:condition" if "donor:" in design else "group")


@pytest.mark.parametrize(
    ("donor", "options", "words"),
    [
        (SHEET.donor, {"random": "donor,number"}, "only one can be fitted"),
        (SHEET.donor, {"design": "~ group + (1|number)"}, "only one can be fitted"),
        (SHEET.donor, {"block": "donor"}, "both a block and a random term"),
        (SHEET.donor, {"random": "group"}, "both a fixed term and a random one"),
        (SHEET.donor, {"sampler": "paper"}, "paper's sampler has no `random`"),
        (SHEET.donor, {"dispersion": "trended", "fix": "rho=0.5"}, "With a random intercept a gene has one dispersion"),
        (SHEET.donor, {"hidden_factors": 7}, "can be at most 6"),
        ("p", {}, "'p' in every library"),
        (SHEET["sample"] + "d", {}, "no two libraries"),
        (SHEET.group + "d", {}, "no donor is spare"),
        (list("abcdefaghijklm"), {}, "no degree of freedom within donors"),
        (SHEET.number + 0.5, {}, "looks like a measurement"),
        (["NA", *SHEET.donor[1:]], {}, "row 1, column 'donor': the value is missing"),
    ],
)
def test_donors_that_are_refused(donor, options, words):
    with pytest.raises(bs.InputError, match=words):
        check(SHEET.assign(donor=donor), **GROUPS | {"random": "donor"} | options)


def test_lanes_must_agree_in_their_donor():
    sheet = SHEET.assign(library=SHEET.donor, person=list("aabbacddddeeee"))
    with pytest.raises(bs.InputError, match="the lanes of one library differ"):
        check(sheet, random="person", sum_lanes="library", **GROUPS)


def test_numbering_within_groups_is_noticed_only_where_it_shows():
    def warnings(sheet, random):
        return " ".join(check(sheet, design="~ group * condition", test="condition", random=random)["warnings"])

    assert "start from 1 in each level of 'group'" in warnings(SHEET, "number")
    assert not warnings(SHEET, "donor")
    assert not warnings(SHEET[:12], "number")
    assert "more than one 'sex'" in warnings(SHEET[:12].assign(sex=list("ffmmffmmmmff")), "number")


def test_check_names_the_term(tmp_path, command):
    COUNTS.to_csv(tmp_path / "counts.csv")
    SHEET.to_csv(tmp_path / "samples.csv", index=False)
    words = ["check", tmp_path / "counts.csv", "--samples", tmp_path / "samples.csv", "--random", "donor"]
    for question in (["--condition", "group", "--reference", "X"], ["--test", "group"]):
        status, printed, messages = command(*words, *question)
        assert "with a random intercept for 'donor'" in printed
        assert (status, "random intercept for 'donor': 7 levels, with 2 libraries each" in messages) == (0, True)
    status, _, messages = command(*words, "--test", "group", "--random", "number")
    assert (status, "only one can be fitted" in messages) == (2, True)


def test_donors_reach_the_sums_of_cells():
    anndata = pytest.importorskip("anndata")
    cells = SHEET.loc[SHEET.index.repeat(10)].drop(columns=["sample", "number"]).reset_index(drop=True)
    cells.index = "c" + cells.index.astype(str)
    data = anndata.AnnData(np.random.default_rng(0).poisson(5, (140, 20)), cells)
    # Each pool holds several donors, whose cells must stay apart.
    data.obs["pool"] = cells.group + cells.condition
    options = {"pseudobulk": "pool", "design": "~ group * condition + (1|donor)", "test": "group:condition"}
    assert len(sums(data, **options)[""]) == 14
    assert sorted(bs.check(data, quiet=True, **options)["sheet"]["donor"]) == list(SHEET.donor)


@pytest.mark.parametrize(
    ("options", "block"),
    [
        ({"design": "~ donor + group * condition"}, "donor"),
        ({"design": "~ group * condition + donor"}, "donor"),
        ({"design": "~ group * condition", "block": "donor"}, "donor"),
        ({"design": "~ group * condition + group:C(number)"}, "group:number"),
    ],
)
def test_fixed_donors_within_groups_are_a_block(options, block):
    interaction = check(test="group:condition", **options)
    response = check(contrast="condition,trt,ctrl", at="group=Y", **options)
    for found, expected in ((interaction, 3), (response, 5)):
        np.testing.assert_allclose(estimates(found, LOGS), [expected], atol=1e-5)
        assert (found["blocks"], len(set(found["sheet"][block]))) == ([block], 7)
        assert np.shape(found["question"]["covariates"]) == (14, 1)
        assert found["question"]["series"] == ["group"]
    assert "'trt' against 'ctrl' in 'Y', minus the same in 'X'" in interaction["question"]["words"]
    assert "where 'group' is 'Y'" in response["question"]["words"]


def test_a_question_between_fixed_donors_is_sent_to_the_random_term():
    with pytest.raises(bs.InputError, match="'donor' is confounded with 'group'") as refusal:
        check(design="~ donor + group * condition", test="group")
    term = re.search(r"write (\S+) in place of donor", str(refusal.value))[1]
    assert check(design=f"~ {term} + group * condition", test="group")["random"] == "donor"
    for options in (GROUPS, {"design": "~ group * condition", "test": "group"}):
        with pytest.raises(bs.InputError, match="give random='donor' in place of block='donor'"):
            check(block="donor", **options)
    with pytest.raises(bs.InputError, match="Leave out `block`"):
        check(SHEET.assign(donor=SHEET.group + "d"), block="donor", **GROUPS)
