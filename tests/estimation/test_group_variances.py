"""Each group's variance factor: which groups have one, that it is found, and that it stops false calls."""

import numpy as np
import pytest
from support.failing import calls_of, files_of
from support.fitting import fit_design

import bader_stream as bs
from bader_stream.estimation.group_variances import estimate
from bader_stream.model.blocks import Span, basis
from bader_stream.model.log_counts import GeneCounts
from bader_stream.sheet.variance_groups import groups_in_design

QUIET = {"quiet": True, "report": False}
CHANGED = {f"g{number}" for number in range(1, 51)}


def counts_with_variances(variances, effects=0.0):
    rng = np.random.default_rng(0)
    sds = np.exp(rng.normal(-1.6, 0.4, (2000, 1))) * np.sqrt(variances)
    return rng.poisson(np.exp(rng.normal(rng.normal(5.5, 1, (2000, 1)) + effects, sds)))


def estimated(counts, groups, *blocks):
    found = estimate(GeneCounts.of_normalised(counts), Span(basis([groups, *blocks])), groups)
    return found and found.factors


@pytest.mark.parametrize("ratio", [6, 1 / 6])
def test_a_large_ratio_is_found_nearly_whole(ratio):
    groups = ["A"] * 10 + ["B"] * 3
    found = estimated(counts_with_variances(np.repeat([1, ratio], [10, 3])), groups)
    # With 2,000 genes, the log ratio has an error of about 0.04.
    assert np.log(found["B"] / found["A"]) == pytest.approx(np.log(ratio), abs=0.15)
    assert (9 * found["A"] + 2 * found["B"]) / 11 == pytest.approx(1, abs=0.01)


def test_a_ratio_that_chance_could_give_is_shrunk_and_none_is_left_out():
    groups = ["A"] * 10 + ["B"] * 3
    found = estimated(counts_with_variances(np.repeat([1, 1.4], [10, 3])), groups)
    assert 1 < found["B"] / found["A"] < 1.4**0.5
    quieter = estimated(counts_with_variances(np.repeat([1, 1 / 1.6], [10, 3])), groups)
    assert 1.6**-0.5 < quieter["B"] / quieter["A"] < 1
    assert estimated(counts_with_variances(np.ones(13)), groups) is None


def test_blocks_are_allowed_for_and_pairs_show_nothing():
    donors = np.tile(np.arange(8), 3)
    effects = np.random.default_rng(1).normal(0, 0.5, (2000, 8))[:, donors]
    counts = counts_with_variances(np.repeat([1, 1, 6], 8), effects)
    groups, donors = list("A" * 8 + "B" * 8 + "C" * 8), list(map(str, donors))
    found = estimated(counts, groups, donors)
    assert found["B"] / found["A"] == pytest.approx(1, abs=0.15)
    # Blocks tie the groups' residuals together, and the ratio then comes out about a fifth too low.
    assert 4.3 < found["C"] / found["A"] < 6
    assert estimated(counts[:, 8:], groups[8:], donors[8:]) is None


@pytest.mark.parametrize(
    ("factors", "groups"),
    [
        ({"strain": "wwwwmmmm", "time": "00110011"}, 4),
        ({"donor": "abcdabcd", "condition": "ccccTTTT"}, 2),
        ({"condition": "ccccTTTT", "donor": "abcdabcd"}, 2),
        ({"batch": "xxxxxyyyyy", "condition": "ccccTccccT"}, 2),
        ({}, 0),
    ],
)
def test_the_groups_of_a_design_are_combinations_with_replicates(factors, groups):
    found = groups_in_design({name: list(levels) for name, levels in factors.items()})
    assert len(set(found)) == groups
    if "condition" in factors:
        assert found == list(factors["condition"])


def test_they_do_not_depend_on_the_question_and_can_be_chosen():
    counts = counts_with_variances(np.repeat([1, 1, 1, 8], 3))
    sheet = {"strain": list("wwwwwwmmmmmm"), "time": list("aaabbbaaabbb"), "lab": list("xxxxxxxxxyyy")}
    options = {"design": "~ strain + time", "warmup": 2, "draws": 2}
    fits = fit_design(counts, sheet, contrast=["strain,m,w", "time,b,a"], **options)
    first, second = (fit.store.metadata.variances for fit in fits.values())
    assert first == second and max(first.factors, key=first.factors.get) == "m, b"
    by_lab = fit_design(counts, sheet, contrast="strain,m,w", variance_by="lab", **options)
    assert "Variances, relative to the average: 'y'" in by_lab.summary()
    assert (
        fit_design(counts, sheet, contrast="strain,m,w", variance_by="none", **options).store.metadata.variances is None
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"variance_by": "conditon"}, "Did you mean 'condition'"),
        ({"variance_by": "sample"}, "groups with replicates"),
        ({"variance_by": "condition", "model": "robust"}, "Only model='adaptive'"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(bs.InputError, match=words):
        bs.check(*files_of("noisy-small-group"), reference="ctrl", **options)


def test_a_small_noisy_group_makes_few_false_calls():
    fit = bs.fit(*files_of("noisy-small-group"), reference="ctrl", **QUIET)
    by_p_value = set(fit.table().query("p_adjusted <= 0.05").index)
    for calls in (calls_of(fit), by_p_value):
        assert len(calls & CHANGED) >= 20 and len(calls - CHANGED) <= 0.15 * len(calls)


@pytest.mark.parametrize("hidden_factors", [None, "auto"])
def test_noisy_groups_beside_quiet_ones_make_few_false_calls(hidden_factors):
    files = files_of("noisy-groups-hidden-factors")
    calls = calls_of(bs.fit(*files, contrast="condition,trt,ctrl", hidden_factors=hidden_factors, **QUIET))
    assert calls & CHANGED and len(calls - CHANGED) <= 8


def test_hidden_factors_say_what_they_cost():
    """A batch that nearly follows the groups makes the changes, so the factors take them away."""
    rng = np.random.default_rng(0)
    batch = np.repeat([0, 1, 0, 1], [9, 3, 3, 9])
    counts = counts_with_variances(np.full(24, 0.2), rng.normal(0, 0.6, (2000, 1)) * batch)
    sheet = {"condition": ["A"] * 12 + ["B"] * 12}
    options = {"reference": "A", "warmup": 20, "draws": 10}
    plain = fit_design(counts, sheet, **options)
    fit = fit_design(counts, sheet, hidden_factors="auto", **options)
    without, with_factors = ((each.table().p_adjusted <= 0.05).sum() for each in (plain, fit))
    assert f"{with_factors:,} pass p_adjusted at 0.05 with the hidden factors, and {without:,} without" in fit.summary()
    assert any(f"from {without:,} to {with_factors:,}" in line for line in fit.warnings)
