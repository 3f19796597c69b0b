"""Sizes and thresholds of slopes and joint tests come with their units."""

import numpy as np
import pytest
from support.fitting import counts_with, fit_design

SHORT = {"warmup": 60, "draws": 60}


def test_a_slope_states_its_unit_and_its_suggested_threshold_is_a_doubling_over_its_range():
    days = np.arange(0, 24, 2)
    doublings = np.tile([0.6, -0.6, 1.6, -1.6], 100)
    fit = fit_design(counts_with(np.outer(doublings, days / 22)), {"day": days}, contrast="day", **SHORT)
    assert "for each unit of 'day': 0.045 is a doubling as 'day' goes from 0 to 22" in fit.summary()
    assert "twofold as 'day' goes from 0 to 22, ask for the results with lfc_threshold=0.045" in fit.summary()
    np.testing.assert_array_equal(fit.results(lfc_threshold=0.045).call != "none", np.abs(doublings) > 1)


@pytest.mark.parametrize("baseline", ["a", "b"])
def test_a_joint_threshold_is_the_largest_change_between_two_levels(baseline):
    levels = np.array([[0, -7, -8], [0, 0.7, -0.7], [0, 0.7, 0.7], [0, 0, 1.3], [0, 0, 0]] * 40)
    sheet = {"group": np.repeat(["a", "b", "c"], 4)}
    fit = fit_design(
        counts_with(np.repeat(levels, 4, axis=1)), sheet, test="group", baseline={"group": baseline}, **SHORT
    )
    largest = np.ptp(levels, axis=1)
    assert fit.results().largest_log2_fold_change[:5].tolist() == pytest.approx(largest[:5], rel=0.05, abs=0.15)
    np.testing.assert_array_equal(fit.results(lfc_threshold=1).call != "none", largest > 1)
    np.testing.assert_array_equal(fit.prob_above(6) > 0.5, largest > 6)
    assert len(fit.results(min_lfc=1)) == (largest > 1).sum() == fit.de_count(1).median()
    assert "Thresholds apply to largest_log2_fold_change" in fit.summary()


def test_a_splines_threshold_is_the_range_of_its_curve():
    days = np.repeat(np.arange(0, 700, 100), 2)
    heights = np.tile([0.6, 1.5, 0], 50)
    curves = np.outer(heights, 1 - ((days - 300) / 300) ** 2)
    fit = fit_design(counts_with(curves), {"day": days}, design="~ bs(day, df=3)", test="day", **SHORT)
    assert fit.results().largest_log2_fold_change.groupby(heights).mean().tolist() == pytest.approx(
        [0, 0.6, 1.5], abs=0.1
    )
