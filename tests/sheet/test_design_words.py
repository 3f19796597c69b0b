"""The words that `check` prints are the question that is fitted."""

import ast
import itertools
import re

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from scipy.linalg import null_space, orth
from support.paths import MISREAD, ROOT

import bader_stream as bs

VALUES = {"a": ["a1", "a2", "a3"], "b": ["b1", "b2"], "c": ["c1", "c2", "c3"], "age": [0.0, 10.0, 20.0, 30.0, 40.0]}
SHEET = pd.DataFrame(list(itertools.product(*VALUES.values())) * 2, columns=list(VALUES))
"""Every combination twice. The mean age is one of the ages, so that any stated setting has libraries."""


def check(sheet=SHEET, quiet=True, **options):
    names = [f"lib{index}" for index in range(len(sheet))]
    counts = pd.DataFrame(np.random.default_rng(0).poisson(100, (20, len(sheet))), columns=names)
    return bs.check(counts.add_prefix("g", axis=0), sheet.assign(sample=names), quiet=quiet, **options)["question"]


def estimates(question, logs):
    """What least squares makes of the question, for these log means: (libraries,) or (libraries, genes)."""
    return np.array(question["to_coefficients"]) @ np.linalg.lstsq(np.array(question["columns"]), logs)[0]


def quoted_in(text):
    return re.findall(r"'(\w+)'", text)


# An operator is a matrix over one column's values. Its rows are what is asked of that column: a value, or a difference.
EACH_VALUE = {title: np.eye(len(values)) for title, values in VALUES.items()}


def pick(title, level):
    return EACH_VALUE[title][[VALUES[title].index(level)]]


def against(level, reference):
    title = next(title for title, values in VALUES.items() if level in values)
    return {title: pick(title, level) - pick(title, reference)}


def stated_setting(words):
    """Each column's operator, from the words that say where the question is asked.

    A column that the words do not name is left at its last value, so words that omit a setting are found out.
    """
    operators = {title: rows[-1:] for title, rows in EACH_VALUE.items()}
    for title, value in re.findall(r"(?:where|and) '(\w+)' is ('\w+'|[\d.]+)", words):
        operators[title] = pick(title, ast.literal_eval(value))
    for phrase in re.findall(r"averaged over the levels of ([^.]*)", words):
        operators |= {title: EACH_VALUE[title].mean(axis=0)[None] for title in quoted_in(phrase)}
    for phrase in re.findall(r"(?:in any group|at any value) of ([^.,]*)", words):
        operators |= {title: EACH_VALUE[title] for title in quoted_in(phrase)}
    return operators


def stated_contrast(words, setting):
    """Weights on the libraries, if the words state one change with a size. Otherwise None."""
    if match := re.search(r"It is '(\w+)' against '(\w+)' in '(\w+)', minus the same in '(\w+)'", words):
        return on_libraries(setting | against(match[1], match[2]) | against(match[3], match[4]))
    if match := re.search(r"'(\w+)' (?:is compared with|against) '(\w+)'", words):
        return on_libraries(setting | against(match[1], match[2]))
    if match := re.search(r"'(\w+)' against the average of the \d levels of '(\w+)'", words):
        level, title = match.groups()
        return on_libraries(setting | {title: pick(title, level) - 1 / len(VALUES[title])})
    if match := re.search(r"for each unit of 'age'|as 'age' moves by (\S+?),?\.?(?: |$)", words):
        step = float(match[1] or 1)
        return on_libraries(setting | {"age": (pick("age", 10) - pick("age", 0)) * step / 10})
    if match := re.search(r"(?:That|It) is ((?:[\d.]+ )?'\w+'.*? in (?:'\w+'(?: and )?)+)", words):
        return stated_sum_of_cells(match[1], setting)
    return None


def stated_sum_of_cells(phrase, setting):
    """Weights on the libraries, from a weighted sum of combinations of levels, followed by "in" and their columns."""
    terms, _, titles = phrase.partition(" in ")
    weights = 0
    for sign, size, cell in re.findall(r"(-?) ?([\d.]*) ?((?:'\w+':?)+)", terms):
        levels = zip(quoted_in(titles), quoted_in(cell), strict=True)
        at_cell = setting | {title: pick(title, level) for title, level in levels}
        weights = weights + float(sign + (size or "1")) * on_libraries(at_cell)
    return weights


def stated_joint_test(words, setting):
    """Weights on the libraries, with a row for each difference that the words say is tested."""
    any_effect = re.search(r"whether (.*) has any effect", words)
    if any_effect:
        cells = on_libraries(setting | {title: EACH_VALUE[title] for title in quoted_in(any_effect[1])})
        return np.diff(cells, axis=0)
    claim = re.search(r"Does ('\w+') matter|whether (.*?)(?: in any group| at any value|,|\.)", words)
    titles = quoted_in(claim[1] or claim[2])
    return on_libraries(setting | {title: np.diff(EACH_VALUE[title], axis=0) for title in titles})


def stated(words):
    """Read the words as a user would, who knows nothing of formulas or coefficients.

    Gives weights on the libraries, whether the words claim to be the whole question, and whether they state a size.
    """
    words = words.partition(" An effect that is alike")[0]
    setting = stated_setting(words)
    weights = stated_contrast(words, setting)
    if weights is not None:
        return weights, True, True
    return stated_joint_test(words, setting), "one part" not in words, False


def on_libraries(operators):
    weights = np.ones((1, 1))
    for title in VALUES:
        weights = np.kron(weights, operators[title])
    return np.hstack([weights, weights]) / 2


CODINGS = ["{}", "{}", "C({}, contr.sum)", "C({}, contr.helmert)", "C({}, contr.SAS)", "C({}, contr.diff)"]
CODINGS += ["C({}, contr.poly)"]
AGES = ["age", "center(age)", "scale(age)", "I(age - age.mean())", "I(age / age.max())", "I(age - 30)"]
AGES += ["I((age - np.mean(age)) / age.std())", "poly(age, 2)", "bs(age, df=3)", "np.log(age + 1)"]
SHAPES = ["X + Y + Z", "X * Y", "X * Y + Z", "X + X:Y", "X + X:Z + X:Y", "X * Y + X:Z", "X * Y * Z", "X * Y + X:Y:Z"]
SHAPES += ["X:Y", "0 + X + X:Y", "0 + X * Y", "(X + Y + Z) ** 2", "X + X:Y + X:Y:Z", "X * Y + Y * Z", "Z + X:Y"]


def draw_question(shape, rng):
    """A formula of this shape, its matrix as formulaic alone makes it, and options that ask something of it."""

    def choice(items):
        return items[rng.integers(len(items))]

    factor = choice("abc")
    titles = [factor, *rng.permutation([title for title in VALUES if title != factor]).tolist()[:2]]
    spelled = [choice(AGES if title == "age" else CODINGS).format(title) for title in titles]
    design = "~ " + re.sub("[XYZ]", lambda letter: spelled["XYZ".index(letter[0])], shape)
    matrix = model_matrix(design, SHEET, context={})
    term = choice([str(term) for term in matrix.model_spec.terms if str(term) != "1"])
    # Without an intercept, the first coefficients are levels of expression, which cannot be asked about.
    coefficient = choice(list(matrix.columns[len(VALUES[factor]) :]))
    two_levels = {"contrast": [factor, *rng.permutation(VALUES[factor]).tolist()[:2]]}
    if shape != "X + Y + Z" and rng.random() < 0.7:
        two_levels["at"] = {titles[1]: choice(VALUES[titles[1]])}
    return design, matrix.to_numpy(float), [{"test": term}, {"contrast": coefficient}, two_levels]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("shape", SHAPES)
def test_the_weights_pick_out_the_genes_that_change_as_stated(shape, seed):
    design, matrix, questions = draw_question(shape, np.random.default_rng([seed, SHAPES.index(shape)]))
    for options in questions:
        assert_asks_what_it_says(check(design=design, **options), matrix)


def assert_asks_what_it_says(question, matrix):
    """Each column of `as_stated` and of `otherwise` is a gene's log means. Together they span all that can be."""
    weights, whole, sized = stated(question["words"])
    possible = orth(matrix)
    changes = weights @ possible
    as_stated = possible @ orth(changes.T, rcond=1e-3)
    otherwise = possible @ null_space(changes, rcond=1e-3)
    # The words give four digits of a weight.
    tolerance = 2e-3 * np.abs(estimates(question, possible)).max()

    assert np.abs(estimates(question, otherwise)).max() < tolerance
    found = np.linalg.matrix_rank(estimates(question, as_stated), tol=tolerance)
    assert found == len(question["coefficients"])
    assert (found == as_stated.shape[1]) == whole
    if sized:
        np.testing.assert_allclose(estimates(question, possible), changes, atol=tolerance)


NESTED = MISREAD / "nested-test-words"


def test_a_nested_term_is_not_called_an_interaction():
    """The formula that the words offer finds the genes that respond in one group only, and no others."""
    given = (NESTED / "counts.tsv", NESTED / "samples.csv")
    options = {"test": "group:condition", "quiet": True}
    words = bs.check(*given, design="~ group + group:donor + group:condition", **options)["question"]["words"]
    assert "whether 'condition' has an effect in any group" in words and "depends on" not in words

    offered = re.search("design='(.*)'", words)[1]
    question = bs.check(*given, design=offered, **options)["question"]
    assert "'trt' against 'ctrl' in 'Y', minus the same in 'X'" in question["words"]
    results = bs.fit(*given, design=offered, warmup=150, draws=150, report=False, **options).results()
    assert set(results.gene_id[results.call != "none"]) == {f"onlyY{index}" for index in range(20, 40)}


@pytest.mark.parametrize("libraries", [12, 10])
def test_the_recipe_for_numbered_donors_asks_how_the_groups_differ(libraries):
    sheet = pd.read_csv(NESTED / "samples.csv")[:libraries]
    recipe = "~ group * condition + group:C(donor)"
    assert recipe in (ROOT / "docs/repeated-measures.md").read_text()

    question = check(sheet.assign(donor=sheet.donor.str[1]), design=recipe, test="group:condition")
    donors = np.repeat([3, 1, 4, 1, 5, 9], 2)[:libraries]
    response = (sheet.condition == "trt") * np.where(sheet.group == "Y", 5, 2)
    np.testing.assert_allclose(estimates(question, donors + response), [3], atol=1e-5)


@pytest.mark.parametrize("age", [*AGES[:7], "I(age - mean(age))", "I((age - 5) / sd(age))", "I(age / max(age))"])
def test_at_holds_however_a_slope_is_centred_or_scaled(age):
    logs = (SHEET.b == "b2") * (1 + 0.1 * SHEET.age) + 0.02 * SHEET.age
    question = check(design=f"~ b * {age}", contrast="b", at="age=35")
    np.testing.assert_allclose(estimates(question, logs), [4.5], atol=1e-5)
    question = check(design=f"~ b * {age}", contrast="age", at="b=b2")
    np.testing.assert_allclose(estimates(question, logs), [0.12], atol=1e-6)


def test_a_term_that_needs_all_libraries_does_no_harm_beside_the_question():
    question = check(design="~ b + I(age.rank())", contrast="b")
    np.testing.assert_allclose(estimates(question, 2.0 * (SHEET.b == "b2") + SHEET.age), [2], atol=1e-4)


@pytest.mark.parametrize(
    ("design", "options", "words"),
    [
        ("~ a * b", {"test": "a + b"}, "The term 'b' is 'b2' against 'b1' in 'b', where 'a' is 'a1'"),
        ("~ a * b", {"test": "b + a:b"}, "asks whether 'b' has an effect in any group of 'a'"),
        ("~ a * b * c", {"test": "a:b:c"}, "asks whether the interaction of 'a' and 'b' depends on 'c'."),
        ("~ I(a == 'a1')", {"contrast": "a,a1,a2"}, "The design pools 'a3' with 'a2'"),
        ("~ C(a, levels=['a3', 'a1', 'a2']) * b", {"contrast": "b[T.b2]"}, "where 'a' is 'a3'"),
        ("~ C(a, contr.sum) * b", {"contrast": "b[T.b2]"}, "averaged over the levels of 'a'"),
    ],
)
def test_words(design, options, words):
    assert words in check(design=design, **options)["words"]


@pytest.mark.parametrize(
    ("design", "options", "words"),
    [
        ("~ C(a, levels=['a1', 'a2'])", {"test": "a"}, "must list just the levels of 'a'"),
        ("~ b + factor(a, levels=['a1', 'a2'])", {"test": "b"}, "must list just the levels of 'a'"),
        ("~ b * I(age.rank())", {"contrast": "b"}, "Use center() or scale()"),
        ("~ b * bs(age, df=3)", {"contrast": "b", "at": "age=70"}, "range, from 0 to 40"),
        ("~ b * np.log(age + 1)", {"contrast": "b", "at": "age=-1"}, "range, from 0 to 40"),
        ("~ a * b * age", {"test": "a:b", "at": "age=30"}, "as in I(age - 30)"),
        ("~ splines::ns(age, 3)", {"test": "age"}, "cr(age, df=3, constraints='center')"),
        ("~ relevel(a, ref='a2')", {"test": "a"}, "baseline="),
    ],
)
def test_refusals(design, options, words):
    with pytest.raises(bs.InputError) as refusal:
        check(design=design, **options)
    assert words in str(refusal.value)


def test_extrapolation_gets_a_warning(caplog):
    check(design="~ b * cr(age, df=3, constraints='center')", contrast="b", at="age=70", quiet=False)
    assert "at 70, but the libraries run from 0 to 40" in caplog.text


@pytest.mark.parametrize(
    ("sheet", "in_r", "in_python"),
    [
        (
            "samples.csv",
            ("~ grp + grp:factor(ind.n) + grp:cell.type", "grp:cell.type"),
            ("~ grp + grp:C(`ind.n`) + grp:`cell.type`", "grp:cell.type"),
        ),
        ("samples.csv", ("~ cell.type + factor(ind.n)", "factor(ind.n)"), ("~ `cell.type` + C(`ind.n`)", "ind.n")),
        ("ages.csv", ("~ as.factor(batch) + condition", "as.factor(batch)"), ("~ C(batch) + condition", "batch")),
        ("ages.csv", ("~ Age + I(Age^2) + condition", "I(Age^2)"), ("~ Age + I(Age * Age) + condition", "I(Age*Age)")),
        ("ages.csv", ("~ (Age + condition)^2", "Age:condition"), ("~ Age * condition", "Age:condition")),
    ],
)
def test_formulas_as_r_spells_them(sheet, in_r, in_python):
    folder = MISREAD / "design-r-formulas"
    found, expected = (
        bs.check(folder / "counts.tsv", folder / sheet, design=design, test=test, quiet=True)["question"]
        for design, test in (in_r, in_python)
    )
    for name in ("columns", "covariates", "to_coefficients"):
        np.testing.assert_allclose(found[name], expected[name], atol=1e-6)
