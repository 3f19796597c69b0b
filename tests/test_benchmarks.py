"""Every benchmark runs in its quick mode, and its measures are right."""

import re
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from support.paths import ROOT

sys.path.insert(0, str(ROOT))
from benchmarks import scores

pytestmark = pytest.mark.slow

STUDIES = sorted(path.stem for path in ROOT.glob("benchmarks/*.py") if "def main()" in path.read_text())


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
