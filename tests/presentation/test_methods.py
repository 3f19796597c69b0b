"""The methods paragraph says all that it takes to repeat a run."""

from dataclasses import replace

import anndata
import numpy as np
import pandas as pd
import pytest
from support import kinds_of_run as kinds
from support.fitting import fit_counts

import bader_stream as bs
from bader_stream.presentation import methods

QUICK = {"warmup": 10, "draws": 10, "quiet": True, "report": False}


def paragraph(fit):
    store = bs.open(fit.path).store
    return methods.paragraph(store.root, store.progress.findings, None)


def assert_says(fit, *phrases):
    text = paragraph(fit)
    assert [phrase for phrase in phrases if phrase not in text] == [], text


def test_a_contrast_gives_the_sizes_of_its_two_groups_and_the_libraries_chosen():
    sheet = {"condition": list("AAABBBBBCCCCAB"), "tissue": ["lung"] * 10 + ["gut"] * 2 + ["skin"] * 2}
    question = {"design": "~ condition", "contrast": "condition,B,A", "where": ["tissue=lung", "tissue=gut"]}
    assert_says(
        kinds.fit_with_changes(sheet, np.zeros(14), **question, **QUICK),
        "Only libraries whose tissue was gut or lung were used.",
        "between B (n = 5) and A (n = 3)",
        "The design ~ condition was fitted to 12 libraries.",
        "P-values and unshrunk estimates came from",
        "by the median of ratios.",
    )


def test_sums_of_cells_name_their_type():
    donor = np.repeat(np.arange(4), 30)
    cells = {"donor": donor, "condition": np.where(donor < 2, "A", "B"), "type": np.tile(["NK", "T"], 60), "lane": "x"}
    obs = pd.DataFrame(cells).astype(str).add_prefix("cell", axis=0)
    data = anndata.AnnData(np.random.default_rng(0).poisson(5, (120, 50)), obs)
    fits = bs.fit(data, pseudobulk="donor", by="type", where={"lane": "x"}, min_cells=12, reference="A", **QUICK)
    assert_says(
        fits["NK"],
        "Only cells whose lane was x",
        "The cells whose type was NK",
        "summed by donor",
        "fewer than 12 cells",
    )


def test_a_joint_test_is_called_one():
    assert_says(kinds.factorial(**QUICK), "a joint test of 2 coefficients", "probability of no change", "stage")


def test_usage_says_how_genes_are_called():
    assert_says(kinds.usage(**QUICK), "its features' Bayes factors", "over one half", "Simes", "its gene's total")


def test_convergence_is_reported_either_way():
    fit = kinds.two_groups(**QUICK)
    assert_says(fit, "The chains did NOT converge")
    run, found = fit.store.root, fit.store.progress.findings
    agreeing = {name: replace(row, converged=True) for name, row in run.progress.hyperparameters.items()}
    run = replace(run, progress=replace(run.progress, hyperparameters=agreeing))
    found = replace(found, calls=replace(found.calls, not_converged=0))
    assert "The chains converged" in methods.paragraph(run, found, None)


def test_what_is_estimated_beforehand_and_one_pass(tmp_path):
    rng = np.random.default_rng(0)
    batch = rng.normal(0, 0.8, (400, 1)) * np.tile([0, 1], 6)
    counts = rng.poisson(np.exp(rng.normal(6 + batch, np.repeat([0.1, 0.3], 6))))
    fit = fit_counts(counts, 6, tmp_path, hidden_factors="auto", variance_by="condition", pilot_genes=100, **QUICK)
    assert_says(
        fit,
        f"{len(fit.store.metadata.hidden.explained)} hidden factor",
        "chosen automatically",
        "Each level of condition had a factor",
        f"B: {fit.store.metadata.variances.factors['B']:.2g}",
        "a pilot sample of 100 genes",
        "column factor",
    )
    assert [reference.split()[0] for reference in methods.references(paragraph(fit))] == [
        "Katzfuss",
        "Plummer",
        "Stephens",
    ]


@pytest.mark.parametrize(("mean", "phrase"), [(0.7, "after pooling consecutive genes"), (500, "positive counts alone")])
def test_the_kind_of_median_of_ratios(mean, phrase):
    counts = np.random.default_rng(0).poisson(mean * np.repeat([1, 3], 3), (600, 6))
    counts[np.arange(600), np.arange(600) % 6] = 0
    table = pd.DataFrame(counts).add_prefix("s").add_prefix("g", axis=0)
    assert_says(bs.fit(table, groups="A,A,A,B,B,B", reference="A", **QUICK), phrase)
