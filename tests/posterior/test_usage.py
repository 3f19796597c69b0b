"""Usage: features' shares of their genes, and genes' probabilities."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import integrate
from support.fitting import assert_same_draws
from support.inputs import QUANTS_SHEET, read

import bader_stream as bs
from bader_stream.posterior.usage import gene_bayes_factors, probabilities

OPTIONS = {"reference": "ctl", "usage": True, "report": False, "quiet": True}


def simulate(sizes, switched, rng):
    """A third of the genes change as a whole, fourfold. In the `switched`, the first feature triples."""
    gene = np.repeat(np.arange(len(sizes)), sizes)
    first = np.append(True, np.diff(gene) > 0)
    in_b = np.arange(6) >= 3
    logs = (
        rng.normal(5, 0.7, (len(gene), 1))
        + rng.normal(0, 0.3, (len(sizes), 6))[gene]
        + rng.normal(0, 0.08, (len(gene), 6))
    )
    logs += np.outer(np.log(4) * (gene % 3 == 0) + np.log(3) * (first & switched[gene]), in_b)
    ids = [f"G{parent}:{index - np.searchsorted(gene, parent) + 1:03}" for index, parent in enumerate(gene)]
    return pd.DataFrame(rng.poisson(np.exp(logs)), ids, list(QUANTS_SHEET))


@pytest.mark.slow
def test_most_switches_are_called_and_few_calls_are_false(tmp_path):
    rng = np.random.default_rng(0)
    sizes = np.tile([1, 2, 3, 8, 30], 80)
    switched = (rng.random(400) < 0.15) & (sizes > 1)
    counts = simulate(sizes, switched, rng).sample(frac=1, random_state=0)
    fit = bs.fit(counts, QUANTS_SHEET, out=tmp_path, **OPTIONS | {"report": True})
    genes = pd.read_csv(tmp_path / "genes.tsv", sep="\t", index_col=0).loc[[f"G{i}" for i in range(400)]]
    assert (genes.features == sizes * (sizes > 1)).all() and genes.prob_usage[sizes == 1].isna().all()
    called = (genes.call == "changed").to_numpy()
    assert called[switched].mean() > 0.9 and (~switched[called]).mean() <= 0.05 + 2 * np.sqrt(0.05 / called.sum())
    assert genes.top_feature[switched & (sizes > 3)].str.endswith(":001").all()
    unchanged = genes.prob_usage[~switched].groupby(sizes[~switched]).mean().drop(1)
    assert (unchanged < switched[sizes > 1].mean() * 1.5).all(), unchanged
    pd.testing.assert_series_equal(fit.gene_usage().call.sort_index(), genes.call.sort_index())
    assert f"Usage is called in {called.sum()} of 320 genes" in fit.summary()

    found = fit.results(genes=["G3"]).set_index("gene_id")
    features = counts.filter(like="G3:", axis=0)
    np.testing.assert_allclose(
        found.share_b[features.index], features.iloc[:, 3:].sum(axis=1) / features.iloc[:, 3:].sum().sum()
    )
    bs.fit(counts[:50], QUANTS_SHEET, reference="ctl", out=tmp_path, overwrite=True, draws=5, quiet=True, report=False)
    assert not (tmp_path / "genes.tsv").exists()


@pytest.mark.slow
def test_with_a_design_out_of_core_and_on_workers(tmp_path):
    counts = simulate(np.full(300, 4), np.arange(300) < 20, np.random.default_rng(1))
    counts.iloc[:4, 0] = 0
    sheet = pd.DataFrame({"sample": list(QUANTS_SHEET), "condition": QUANTS_SHEET.values(), "donor": list("xyzxyz")})
    options = OPTIONS | {"design": "~ donor + condition", "warmup": 40}
    bs.fit(counts, sheet, draws=10, memory="413MB", out=tmp_path, **options)
    fit = bs.resume(tmp_path, draws=20, workers=2, quiet=True)
    expected = bs.fit(counts, sheet, draws=20, **options)
    assert_same_draws(expected, fit)
    assert (tmp_path / "genes.tsv").read_bytes() == (expected.path / "genes.tsv").read_bytes()


@pytest.mark.parametrize("size", [2, 3, 7])
def test_a_genes_bayes_factor_by_counting_cases(size):
    factors = np.exp(np.random.default_rng(size).normal(0, 2, size))
    each = 2 / (size + 2)
    cases = np.array(list(itertools.product([0, 1], repeat=size))[1:])
    prior = np.where(cases, each, 1 - each).prod(axis=1)
    expected = prior @ (factors**cases).prod(axis=1) / prior.sum()
    found = gene_bayes_factors(np.append(factors, np.ones(40)), np.repeat([0, 1], [size, 40]), np.array([size, 40]))
    np.testing.assert_allclose(found, [expected, 1])


def test_a_genes_probability_against_quadrature():
    factors = np.exp(np.random.default_rng(0).normal(0, 3, 60))

    def weighed(function):
        return integrate.quad(lambda share: function(share) * np.prod(1 + share * (factors - 1)), 0, 1)[0]

    expected = [
        weighed(lambda share, factor=factor: share * factor / (1 + share * (factor - 1))) / weighed(lambda _: 1)
        for factor in factors[:5]
    ]
    np.testing.assert_allclose(probabilities(factors)[:5], expected, atol=1e-3)


COUNTS = "\t".join(["9"] * 6)
HEADER = "\t".join(QUANTS_SHEET)


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("id", ["A:001", "B:001", "A:002", "B:002"]),
        ("id", ["A:E001", "B:E001", "A:E002", "B:E002"]),
        ("tx\tgene_id", ["t1\tA", "t2\tB", "t3\tA", "t4\tB"]),
        ("gene_id\ttranscript_id", ["A\tt1", "B\tt2", "A\tt3", "B\tt4"]),
        ("TargetID\tGene_Symbol", ["t1\tA", "t2\tB", "t3\tA", "t4\tB"]),
        (
            "Geneid\tChr\tStart\tEnd\tStrand\tLength",
            [f"{gene}\t1\t{at}1\t{at}9\t+\t9" for at, gene in enumerate("ABAB", 1)],
        ),
    ],
)
def test_genes_are_found_in_the_table(header, rows, tmp_path):
    (tmp_path / "counts.tsv").write_text("".join([f"{header}\t{HEADER}\n", *(f"{row}\t{COUNTS}\n" for row in rows)]))
    found = read(tmp_path / "counts.tsv", QUANTS_SHEET, usage=True)
    assert (
        found.labels["parent_gene"] == list("ABAB")
        and len(set(found.labels["gene"])) == 4
        and not found.metadata["warnings"]
    )


def test_what_has_no_genes_or_is_in_the_way_is_refused(tmp_path):
    counts = pd.DataFrame(9, ["a", "b"], list(QUANTS_SHEET))
    with pytest.raises(bs.InputError, match="does not show which gene"):
        read(counts, QUANTS_SHEET, usage=True)
    with pytest.raises(bs.InputError, match="no usage to test"):
        read(counts, QUANTS_SHEET, usage=True, tx2gene={"a": "A", "b": "B"})
    (tmp_path / "genes.tsv").write_text("mine")
    with pytest.raises(bs.InputError, match=r"holds genes\.tsv"):
        bs.fit(counts, QUANTS_SHEET, tx2gene={"a": "A", "b": "A"}, out=tmp_path, overwrite=True, **OPTIONS)
    bs.fit(counts, QUANTS_SHEET, reference="ctl", out=tmp_path, overwrite=True, draws=5, quiet=True, report=False)
    assert (tmp_path / "genes.tsv").read_text() == "mine"
