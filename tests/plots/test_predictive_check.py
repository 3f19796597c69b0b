"""The predictive check agrees with counts that come from the fitted model, and not with others."""

import numpy as np
import pandas as pd
import pytest
from support.drawing import drawn, texts
from support.fitting import fit_counts, fit_design

import bader_stream as bs
from bader_stream import plots

GENES, LIBRARIES = 2000, 12
IN_B = np.repeat([0, 1], 6)
QUICK = {"warmup": 80, "draws": 30, "quiet": True, "report": False}


def counts_from(effects=0.0, sds=0.2, levels=(3, 8)):
    """A tenth of the genes change. `effects` are added to the log means, and `sds` are a typical gene's."""
    rng = np.random.default_rng(1)
    means = rng.uniform(*levels, (GENES, 1)) + (np.arange(GENES) < 200)[:, None] * rng.normal(size=(GENES, 1)) * IN_B
    return rng.poisson(np.exp(rng.normal(means + effects, sds * rng.lognormal(0, 0.2, (GENES, 1)), (GENES, LIBRARIES))))


def effects_of(levels, sd):
    return np.random.default_rng(2).normal(0, sd, (GENES, levels.max() + 1))[:, levels]


def hidden_factor(out):
    counts = counts_from(effects_of(np.arange(LIBRARIES) % 2, 0.6))
    return fit_counts(counts, 6, out, hidden_factors=1, **QUICK)


def offsets(out):
    logs = effects_of(np.arange(LIBRARIES), 1.5)
    table = pd.DataFrame(counts_from(logs, levels=(2, 4))).add_prefix("s").add_prefix("g", axis=0)
    given = pd.DataFrame(np.exp(logs), table.index, table.columns)
    return bs.fit(table, groups=list("AAAAAABBBBBB"), reference="A", offsets=given, out=out, **QUICK)


def group_variances(out):
    return fit_counts(counts_from(sds=np.repeat([0.6, 0.1], [3, 9]), levels=(5, 8))[200:], 3, out, **QUICK)


def pairs(out):
    donor = np.arange(LIBRARIES) % 6
    counts = counts_from(effects_of(donor, 1.5), levels=(2, 5))
    return fit_counts(counts, 6, out, sheet_columns={"donor": donor}, block="donor", **QUICK)


def random_intercept(out):
    donor = np.arange(LIBRARIES) // 2
    return fit_counts(counts_from(effects_of(donor, 0.7)), 6, out, None, {"donor": donor}, random="donor", **QUICK)


def few_reads_and_much_noise(out):
    return fit_counts(counts_from(sds=2.0, levels=(0, 3)), 6, out, **QUICK)


def formula(out):
    batch = np.arange(LIBRARIES) % 3
    sheet = {"group": IN_B, "batch": [f"b{level}" for level in batch]}
    return fit_design(counts_from(effects_of(batch, 1.0)), sheet, out, design="~ batch + group", test="group", **QUICK)


def observed_over_simulated(fit):
    observed, simulated = (line.get_ydata() for line in drawn(plots.predictive_check, fit).lines)
    return observed / simulated


@pytest.mark.parametrize(
    "make", [hidden_factor, offsets, group_variances, pairs, random_intercept, few_reads_and_much_noise, formula]
)
def test_a_right_fit_is_neither_too_bold_nor_too_cautious(make, tmp_path):
    """Each ratio is of two medians over 100 genes. Its standard error is up to 0.12, and their mean's up to 0.03."""
    ratios = observed_over_simulated(make(tmp_path))
    assert ratios.mean() == pytest.approx(1, abs=0.07)
    assert [half.mean() for half in np.array_split(ratios, 2)] == pytest.approx([1, 1], abs=0.1)


def test_a_fit_with_too_little_noise_is_too_bold(tmp_path):
    fit = fit_counts(counts_from(sds=0.5, levels=(5, 8)), 6, tmp_path, fix={"psi0": -5, "tau": 0.1}, **QUICK)
    assert observed_over_simulated(fit).min() > 3


def test_without_replicates_there_is_nothing_to_check():
    """Each gene has reads in only one library of each group."""
    has_reads = np.tile(np.repeat([[1, 0, 1, 0], [0, 1, 0, 1]], 2, axis=0), (10, 1))
    ids = [f"gene{row // 2}:{row % 2 + 1:03}" for row in range(40)]
    counts = pd.DataFrame(counts_from()[:40, :4] * has_reads, ids).add_prefix("s")
    fit = bs.fit(counts, groups="A,A,B,B", reference="A", usage=True, **QUICK)
    ax = drawn(plots.predictive_check, fit)
    assert not ax.lines and "No replicates" in texts(ax.texts)[0]
