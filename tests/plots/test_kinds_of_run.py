"""The plots show every factor of a design, in the user's order, under names that can be told apart."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import kinds_of_run as kinds
from support.drawing import drawn, texts

import bader_stream as bs
from bader_stream import plots
from bader_stream.plots.labels import distinct_labels, shortened_within


@pytest.fixture(scope="module")
def factorial():
    return kinds.factorial()


def stripped(items):
    return [text.strip() for text in texts(items)]


def ticks_of(fit):
    return stripped(drawn(plots.counts, fit, "g0").get_xticklabels())


def test_levels_keep_the_sheets_order_or_the_users(factorial):
    assert ticks_of(factorial) == ticks_of(bs.open(factorial.path)) == kinds.STAGES
    assert ticks_of(kinds.factorial(baseline="stage=pregnant")) == ["pregnant", "virgin", "lactating"]
    chosen = ["pregnant", "lactating", "virgin"]
    assert ticks_of(kinds.factorial(stages=chosen)) == chosen
    assert stripped(drawn(plots.counts, factorial, "g0").get_legend().texts) == ["tissue luminal", "tissue basal"]


def test_numbered_levels_go_by_number():
    days = ["day10", "day2", "day1"] * 2
    assert ticks_of(kinds.fit_with_changes({"day": days}, np.zeros(6), test="day")) == ["day1", "day2", "day10"]


@pytest.mark.parametrize("plot", [plots.heatmap, plots.distances])
def test_a_heatmap_has_a_true_bar_for_each_factor(factorial, plot):
    ax = drawn(plot, factorial)
    columns = texts(ax.get_xticklabels())
    assert len(set(columns)) == 12 and not any("project" in label for label in columns)
    on_bars = [(text.get_text(), text.get_position()[0]) for text in ax.texts if text.get_position()[0] >= 0]
    assert on_bars == [*zip(kinds.STAGES * 2, np.arange(0.5, 12, 2), strict=True), ("luminal", 2.5), ("basal", 8.5)]
    assert [label[:5] for label in columns] == ["lumin"] * 6 + ["basal"] * 6
    assert {"stage", "tissue"} <= set(stripped(ax.texts))


def test_levels_that_do_not_fit_on_their_bars_go_to_a_legend():
    levels = [f"Antibody against target {letter}" for letter in "ABCDEFGH"]
    fit = kinds.fit_with_changes({"condition": np.repeat(levels, 2)}, np.zeros(16), test="condition")
    ax = drawn(plots.heatmap, fit)
    shown = stripped([*ax.texts, *(ax.get_legend().texts if ax.get_legend() else [])])
    assert [label[-1] for label in shown if label != "condition"] == list("ABCDEFGH")
    levels = ["untreated", "interferon", "salmonella", "both at once", "heat-killed", "vehicle only"]
    fit = kinds.fit_with_changes({"condition": np.repeat(levels, 2)}, np.zeros(12), test="condition")
    assert stripped(drawn(plots.heatmap, fit).get_legend().texts) == levels


def test_the_pca_shows_both_factors(factorial):
    ax = drawn(plots.pca, factorial)
    assert stripped(ax.get_legend().texts) == [*kinds.STAGES, "tissue luminal", "tissue basal"]
    cells = [(line.get_color(), line.get_marker()) for line in ax.lines if len(line.get_xdata()) == 2]
    assert len(set(cells)) == 6 and len(set(texts(ax.texts))) == 12


@pytest.mark.parametrize("make", [kinds.nested, kinds.random_intercept])
def test_lines_join_one_donors_libraries(make):
    fit = make()
    ax = drawn(plots.counts, fit, "g0")
    by_name = fit.normalized_counts(genes=["g0"]).iloc[0] + 0.5
    pairs = sorted((by_name[f"lib{first}"], by_name[f"lib{first + 1}"]) for first in range(0, 16, 2))
    np.testing.assert_allclose(sorted(tuple(line.get_ydata()) for line in ax.lines[:8]), pairs)
    assert stripped(ax.get_legend().texts) == ["group X", "group Y"]
    spokes = drawn(plots.pca, fit).collections[-1].get_segments()
    _, libraries_at_centre = np.unique([centre for _, centre in spokes], axis=0, return_counts=True)
    assert libraries_at_centre.tolist() == [2] * 8


def test_a_usage_runs_log_scale_is_log2():
    fit = kinds.usage()
    exon = f"{kinds.LONG_GENE}:003"
    plain, logs = (fit.normalized_counts(log=log, genes=[exon]).iloc[0] for log in (False, True))
    np.testing.assert_allclose(logs, np.log2(plain + 0.5))
    ax = drawn(plots.heatmap, fit, [exon])
    row = ax.images[0].get_array()[0]
    assert row[3:].mean() - row[:3].mean() == pytest.approx(3, abs=0.5) and ax.images[0].get_clim()[1] > 1.3
    assert texts(ax.get_yticklabels())[0].endswith(":003")


def test_a_joint_tests_draws_say_their_units(factorial):
    draws = factorial.draws
    assert (draws.coefficients.units, draws.log2_coefficients.units) == ("natural log", "log2")
    columns = [f"log2_fold_change[{name}]" for name in draws.coefficient.values]
    np.testing.assert_allclose(draws.log2_coefficients.mean(["chain", "draw"]), factorial.table()[columns], atol=1e-4)
    assert min(bar.get_x() for bar in drawn(plots.gene, factorial, "g0").patches) > 0


WORDS = st.text("abXY01", min_size=1, max_size=6)


@given(st.text("ab_.", max_size=40), st.lists(WORDS, min_size=2, max_size=6, unique=True), st.text("ab_.", max_size=40))
def test_names_stay_apart_whatever_they_share(start, middles, end):
    labels = distinct_labels([start + middle + end for middle in middles])
    assert len(set(labels)) == len(middles) and max(map(len, labels)) <= 16
    assert shortened_within(f"{start}{end}:017").endswith(":017")
