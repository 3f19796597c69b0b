"""Simulated experiments follow the design of the paper."""

import numpy as np
import pandas as pd
import pytest

import bader_stream as bs


def test_simulation_follows_the_papers_design(tmp_path):
    truth = pd.read_csv(bs.simulate(50_000, 2, out=tmp_path) / "truth.tsv", sep="\t")
    assert truth.groupby("gene_set").enriched.mean().value_counts().to_dict() == {0: 2250, 1: 250}
    assert truth.groupby("enriched").de.mean().tolist() == pytest.approx([0.1, 0.75], abs=0.025)
    assert truth.gamma[truth.de == 1].std() == pytest.approx(np.log2(1.5), rel=0.03)
    assert [truth.alpha_a.mean(), truth.alpha_b.std()] == pytest.approx([-3, 0.8], abs=0.015)
    assert truth.groupby("gene_set").mu_a.var().mean() == pytest.approx(0.25, rel=0.03)
    assert len((tmp_path / "sets.gmt").read_text().splitlines()) == 2500
