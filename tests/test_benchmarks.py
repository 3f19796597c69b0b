"""Every benchmark runs in its quick mode, and its measures are right."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.paths import ROOT

sys.path.insert(0, str(ROOT))
from benchmarks import held_out, repeated_measures, scores
from benchmarks.scoreboard import scoring, targets

STUDIES = sorted(path.stem for path in ROOT.glob("benchmarks/*.py") if "def main()" in path.read_text())
STUDIES += sorted(path.parent.name for path in ROOT.glob("benchmarks/*/__main__.py"))


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_quick_mode(name, public):
    done = subprocess.run(
        [sys.executable, "-m", f"benchmarks.{name}", "--quick"], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert re.search(r"--- \|\n\|.*\d", done.stdout)
    assert f"benchmarks.{name}" in (ROOT / "docs/benchmarks.md").read_text()


def test_measures():
    rng = np.random.default_rng(0)
    truth = rng.random(500) < 0.3
    score = np.round(rng.normal(-1.0 * truth), 1)
    assert scores.auc(score, truth) == pytest.approx(
        stats.mannwhitneyu(score[~truth], score[truth]).statistic / (truth.sum() * (~truth).sum())
    )
    assert scores.average_precision(score, truth) == pytest.approx(
        np.mean([truth[score <= s].mean() for s in score[truth]])
    )
    draws = rng.normal(size=(60, 1))
    assert scores.crps(draws, np.array([0.5])) == pytest.approx(
        np.abs(draws - 0.5).mean() - np.abs(draws - draws.T).mean() / 2
    )


def test_held_out_differences():
    a = np.exp([[3.0, 5.0], [1.0, 3.0]]) - 0.5
    b = np.exp([[4.0, 8.0], [5.0, 7.0]]) - 0.5
    unpaired = held_out.differences(a, b, paired=False)
    assert unpaired.difference.tolist() == pytest.approx([2, 4])
    assert unpaired.error.tolist() == pytest.approx([5**0.5, 2**0.5])
    assert unpaired.scored.tolist() == [True, False]
    assert held_out.differences(a, b, paired=True).error.tolist() == pytest.approx([1, 0])


def test_the_predictive_is_a_mixture_over_draws():
    found = held_out.predictive(np.array([[0.0], [1.0]]), np.array([1.0]), np.array([0.5]))
    # The difference lies 2 and 0 standard errors above the draws.
    assert found["quantile"] == pytest.approx((0.97725 + 0.5) / 2, abs=1e-5)
    assert np.exp(found["log_density"]) == pytest.approx((0.05399 + 0.39894) / 2 / 0.5, abs=1e-5)


def test_scores_of_real_changes():
    # Twenty genes are scored. The first replicates, the second goes the other way, and the last is not scored.
    rest = pd.DataFrame({"difference": [1.0, -1.0, *[0.0] * 18, -5.0], "error": 0.3, "scored": [True] * 20 + [False]})
    change = np.array([0.5, 1.0, *[0.0] * 18, 5.0]) / np.log(2)
    p_values = [0.001, 0.002, *[0.5] * 18, 0.0]
    found = pd.DataFrame({"score": p_values, "fdr": p_values, "change": change, "se": 0.4 / np.log(2)})
    # The predictive sd is 0.5, so those two lie 1 and 4 sds from their estimates.
    log_score = np.log(0.39894 / 0.5) - (1 + 16) / 2 / 20
    expected = {"calls": 3, "top tenth": 0.5, "wrong sign": 0.5, "size": -0.25, "covered": 0.5, "log score": log_score}
    assert scoring.real_scores(found, rest) == pytest.approx(expected, abs=1e-4)


def test_scores_of_planted_changes_and_of_none():
    found = pd.DataFrame({"score": [1, 2, 3, 4], "call": [True, True, True, False], "fdr": 1.0, "warned": True})
    planted = scoring.planted_scores(found, np.array([True, False, True, False]))
    expected = {"precision": (1 + 2 / 3) / 2, "false share": 1 / 3, "true calls": 2}
    assert planted == pytest.approx(expected | {"false share by p": 0, "true calls by p": 0})
    assert scoring.null_scores(found) == {"calls": 3, "many": 0, "many and warned": 0}
    assert scoring.null_scores(pd.concat([found] * 17)) == {"calls": 51, "many": 1, "many and warned": 1}


def test_a_target_is_met_or_missed_or_not_run():
    false = [(3, "default", 0.1), (3, "0.3", 0.2), (5, "default", 0.2), (5, "0.3", 0.1), (10, "default", 0)]
    table = pd.DataFrame(false, columns=["setting", "method", "value"])
    table = table.assign(part="planted", data="yeast", score="false share")
    rows = [row for row in targets.target_rows(table) if "false calls, against" in row["target"]]
    assert [row["met"] for row in rows] == ["not run", "yes", "NO", "not run"]


@pytest.mark.parametrize("largest_sd", [0.0, 0.8])
def test_changes_are_planted_between_donors(largest_sd):
    donors = pd.Series(np.tile(np.arange(40), 2))
    deep = pd.DataFrame(np.full((2000, 80), 10**12))
    counts, in_second, change = repeated_measures.plant(np.random.default_rng(0), deep, donors, largest_sd)
    assert in_second.sum() == 40
    assert (in_second[:40] == in_second[40:]).all()
    left = np.log(counts.to_numpy()) - change[:, None] * in_second
    assert left[:, :40] == pytest.approx(left[:, 40:], abs=0.01)
    # The square of an sd that is uniform up to s has a mean of s²/3. Its standard error here is 2.1% of that.
    assert left[:, :40].var(axis=1, ddof=1).mean() == pytest.approx(largest_sd**2 / 3, rel=0.08, abs=1e-6)


def test_false_calls_are_averaged_and_pooled_over_splits():
    splits = pd.DataFrame({"calls": [2, 18, 0], "false calls": [1, 0, 0], "false share": [0.5, 0, 0]})
    case = {"data": "x", "donor effects": "real", "method": "random", "precision": 1.0}
    row = repeated_measures.over_splits(splits.assign(**case)).iloc[0]
    assert row["false, % (mean)"] == pytest.approx(50 / 3)
    assert row["false, % (pooled)"] == pytest.approx(5)
