"""The reference posteriors, and the tolerances within which a sampler counts as exact."""

import json

import numpy as np
import pandas as pd

import bader_stream as bs
from support.paths import DATA

# Threads change no draw, and a second one adds to the CPU time.
LONG = {"chains": 4, "draws": 1000, "thin": 10, "threads": 1}
# At a `thin` of 10, Monte Carlo error alone reaches the tolerances for the paper's sampler and for the dispersions.
LONGER = LONG | {"thin": 25}


def reference(case, model):
    fix = json.loads((DATA / case / "hyperparameters.json").read_text())
    return fix, pd.read_csv(DATA / case / f"expected_{model}.tsv", sep="\t")


def fit_reference(case, out, genes=slice(None), **options):
    counts = pd.read_csv(DATA / case / "counts.tsv", sep="\t", index_col=0).loc[genes]
    defaults = {"reference": "A", "size_factors": "size_factor", "min_total": 1, "quiet": True, "report": False}
    return bs.fit(counts, DATA / case / "samples.csv", out=out, **defaults | options)


def assert_exact(results, expected):
    gamma_error = (results.log2_fold_change * np.log(2) - expected.gamma_mean) / np.maximum(expected.gamma_sd, 0.05)
    errors = pd.DataFrame({"prob_de": results.prob_de - expected.prob_de, "gamma": gamma_error}).abs()
    assert errors.prob_de.max() <= 0.03, errors.nlargest(3, "prob_de")
    assert errors.gamma.max() <= 0.1, errors.nlargest(3, "gamma")
    assert errors.notna().all(axis=None)


def awkward_counts(rng, n_a, n_b):
    genes = []
    for level in (3, 8, 20, 60, 200, 700):
        for kind in ("off_a", "off_b", "leaky", "outlier", "dropout", "one_library"):
            counts = rng.poisson(level * np.exp(rng.normal(0, 0.25, n_a + n_b)))
            one = rng.integers(n_a + n_b)
            if kind in ("off_a", "leaky"):
                counts[:n_a] = rng.poisson(0.5 * (kind == "leaky"), n_a)
            elif kind == "off_b":
                counts[n_a:] = 0
            elif kind == "one_library":
                counts[:] = level * (np.arange(n_a + n_b) == one)
            else:
                counts[one] = min(30 * level, 2000) * (kind == "outlier")
            genes.append(counts)
    return np.array(genes)
