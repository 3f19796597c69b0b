"""Tables on which chains once stuck or crawled, and a prior that once collapsed."""

import numpy as np
import pandas as pd
import pytest
from support.failing import calls_of, files_of
from support.fitting import counts_with, fit_design

import bader_stream as bs

QUIET = {"quiet": True, "report": False}
SWITCHED_ON = {f"g{number}" for number in range(20)}


@pytest.mark.parametrize(
    "options",
    [
        {"reference": "A", "chains": 2},
        {"reference": "A", "model": "adaptive-0.3"},
        {"reference": "A", "block": "pair"},
        {"reference": "A", "random": "pair"},
        {"design": "~ dose", "test": "dose"},
    ],
    ids=str,
)
def test_genes_that_switch_on_among_poisson_noise_are_called_by_one_chain(options):
    counts, path = files_of("on-off-poisson")
    sheet = pd.read_csv(path).assign(pair=list("xyzxyz"), dose=[0, 0, 0, 2.5, 2.5, 2.5])
    if "reference" in options:
        options = options | {"condition": "condition"}
    assert calls_of(bs.fit(counts, sheet, draws=100, **{"chains": 1} | options | QUIET)) >= SWITCHED_ON


def test_without_any_change_the_slabs_keep_their_weight():
    counts = counts_with(np.zeros((3000, 6)))
    options = {"reference": "A", "draws": 100}
    held, released = (
        fit_design(counts, {"condition": list("AAABBB")}, model=model, **options)
        for model in ("adaptive", "adaptive-0.3")
    )
    # If no gene is in the widest slab, its mean weight is its prior count over the genes and all prior counts.
    assert held.hyperparameters().loc["weight_3", "mean"] == pytest.approx((1 + 7.5) / (3000 * 1.1475), rel=0.25)
    assert released.hyperparameters().loc["weight_3", "mean"] < 0.001


@pytest.mark.slow
def test_mostly_zero_genes_of_many_donors_do_not_hold_psi0_back(public):
    folder = public / "data/nivolumab"
    counts = pd.read_csv(folder / "counts.tsv.gz", sep="\t", index_col=0)[::6]
    design = "~ response * visit + (1|patient)"
    fit = bs.fit(counts, folder / "samples.csv", design=design, test="response:visit", draws=250, **QUIET)
    assert fit.hyperparameters().loc["psi0", "ess"] > 100


def test_strong_biology_is_not_called_a_batch():
    changes = np.outer(np.random.default_rng(0).normal(0, 1.5, 1000), [0, 0, 0, 1, 1, 1])
    fit = fit_design(counts_with(changes), {"condition": list("AAABBB")}, reference="A", draws=50)
    assert "seem to differ" in fit.summary() and "batch" not in fit.summary()
