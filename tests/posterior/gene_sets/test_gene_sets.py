"""Reading gene sets, and the q-value's errors and power."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bader_stream as bs
from bader_stream.posterior.calling import benjamini_hochberg
from bader_stream.posterior.gene_sets.set_tests import random_set_p_values
from bader_stream.posterior.labels import Labels, search
from bader_stream.reading.gene_sets import read_gene_sets

SETS = {"cell cycle, G1": ["001", "NA", "é"], "other": ["x", "001"]}
GMT = "cell cycle, G1\tna\t001\tNA\té\t001\nother\t\tx\t001\t\n"
PAIRS = pd.DataFrame([(name, gene) for name, genes in SETS.items() for gene in genes], columns=["term", "gene"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        GMT,
        "My sets\n\n" + GMT.replace("\n", "\r\n\r\n"),
        GMT.replace("\t", ";"),
        PAIRS.to_csv(index=False),
        PAIRS.to_csv(index=False, header=False, sep="\t"),
        PAIRS[["gene", "term"]].to_csv(index=False, sep=";"),
    ],
)
def test_files(text, encoding, tmp_path):
    (tmp_path / "sets").write_bytes(text.encode(encoding))
    assert read_gene_sets(tmp_path / "sets") == SETS


def test_objects():
    for given in (SETS, PAIRS, PAIRS.set_axis([0, 1], axis=1), PAIRS[["gene", "term"]]):
        assert read_gene_sets(given) == SETS
    assert read_gene_sets({"entrez": [1, 2.0]}) == {"entrez": ["1", "2"]}


def test_an_ensembl_id_matches_without_its_version():
    labels = [Labels([["ENSG01.5", "ENSG02.1"]], np.array([False, True]))]
    assert [match.gene for match in search(lambda: labels, {"ENSG02"})["ENSG02"]] == [0]


def test_p_values_are_hypergeometric_when_calls_are_certain():
    prob_de = np.arange(900) < 180
    sizes = np.array([5, 40, 40, 300])
    found = np.array([3, 8, 15, 72])
    exact = stats.hypergeom.sf(found - 1, 900, 180, sizes)
    p_values = random_set_p_values(prob_de.astype(float), sizes, found, 1)
    # At least 3,000 random sets of each size are drawn.
    assert np.all(np.abs(p_values - exact) < 4 * np.sqrt(exact * (1 - exact) / 3000))
    np.testing.assert_allclose(benjamini_hochberg(exact), stats.false_discovery_control(exact))


@pytest.mark.slow
@pytest.mark.study
def test_the_papers_enriched_sets_are_found(tmp_path):
    """Of 25. The number found has an sd of 2.5 between simulations, so it takes many to tell its mean from 18."""
    found, false = [], []
    options = {"reference": "A", "warmup": 60, "draws": 100, "threads": 1, "report": False}
    for seed in range(1, 33):
        data = bs.simulate(5000, 5, seed=seed, out=tmp_path / str(seed))
        fit = bs.fit(data / "counts.tsv", data / "samples.csv", out=data / "run", **options)
        truth = pd.read_csv(data / "truth.tsv", sep="\t").groupby("gene_set").enriched.max()
        called = truth[fit.enrich(data / "sets.gmt").query("q_value <= 0.05").gene_set]
        found.append(called.sum())
        false.append(1 - called.mean())
    assert np.mean(found) >= 18, found
    assert np.mean(false) <= 0.05, false


@pytest.mark.slow
def test_sets_are_checked_first_and_tested_again_when_a_run_grows(quick_fit, simulated, command, tmp_path):
    with pytest.raises(bs.InputError, match="No member"):
        quick_fit(gene_sets={"s": ["TP53"]}, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
    grown = quick_fit(draws=10)
    status, _, messages = command("enrich", grown.path, simulated / "sets.gmt")
    assert (status, "2,600 match a gene" in messages) == (0, True)
    bs.resume(grown.path, draws=30)
    whole = quick_fit(gene_sets=simulated / "sets.gmt")
    assert (grown.path / "enrichment.tsv").read_bytes() == (whole.path / "enrichment.tsv").read_bytes()
    assert "beyond ±0.5" in command("enrich", grown.path, simulated / "sets.gmt", "--lfc-threshold", 0.5)[1]
    assert "beyond ±0.5" in bs.resume(grown.path, draws=31).summary()
    assert not (quick_fit(out=whole.path, overwrite=True).path / "enrichment.tsv").exists()


@pytest.mark.parametrize(
    "text",
    [
        "set,gene,remark\none,g1,checked\none,g2,\ntwo,g3,new\n",
        ",set,gene\n,one,g1\n,one,g2\n,two,g3\n",
        "symbol\tscore\tpathway\ng1\t1\tone\ng2\t2\tone\ng3\t1\ttwo\n",
    ],
)
def test_a_table_with_a_header_is_never_taken_for_gmt(text, tmp_path):
    (tmp_path / "sets.txt").write_text(text)
    assert read_gene_sets(tmp_path / "sets.txt") == {"one": ["g1", "g2"], "two": ["g3"]}
