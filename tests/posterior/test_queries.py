"""Each query against numpy on the same draws, however the store is cut up."""

import io
import subprocess

import anndata
import numpy as np
import pandas as pd
import pytest
import zarr
from support.processes import COMMAND

import bader_stream as bs
from bader_stream.posterior import queries
from bader_stream.posterior.gene_sets import enrichment
from bader_stream.store import geometry

GENES = ["gene0003", "gene1500", "gene2600"]


@pytest.fixture(scope="module", params=[(2**18, 2**22), (7 * 1024, 80 * 300)], ids=["whole", "in small pieces"])
def fit(request, simulated, tmp_path_factory):
    counts = pd.read_csv(simulated / "counts.tsv", sep="\t", index_col=0)
    counts.iloc[[0, 1030]] = 0
    counts["gene_name"] = ["twin", "twin", *(f"Name{index + 1}" for index in range(2, len(counts)))]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(geometry, "_VALUES_PER_CHUNK", request.param[0])
        patch.setattr(queries, "_DRAWS_AT_ONCE", request.param[1])
        patch.setattr(enrichment, "_COUNTS_AT_ONCE", request.param[1] // 3)
        options = {"warmup": 100, "draws": 40, "keep": "all", "report": False, "out": tmp_path_factory.mktemp("run")}
        yield bs.fit(counts, simulated / "samples.csv", reference="A", **options)


@pytest.fixture(scope="module")
def log2(fit):
    """Read with zarr alone."""
    group = zarr.open_group(fit.path / "posterior.zarr/posterior", mode="r")
    return pd.DataFrame(group["gamma"][:].reshape(80, -1).astype(float) / np.log(2), columns=group["gene"][:].tolist())


def test_derived_variables_are_lazy(fit, log2):
    draws = fit.draws
    assert all(draws[name].chunks for name in ("gamma", "de", "mu_b", "log2_fold_change"))
    np.testing.assert_array_equal(draws.de.values.reshape(80, -1), log2 != 0)
    np.testing.assert_allclose(draws.log2_fold_change.sel(gene=GENES).values.reshape(80, -1), log2[GENES], rtol=1e-6)
    np.testing.assert_array_equal(draws.mu_b, draws.mu_a.values + draws.gamma.values)


def test_queries(fit, log2):
    for direction, sized in (("either", log2.abs()), ("up", log2), ("down", -log2)):
        assert fit.prob_above(0.4, direction).to_dict() == (sized > 0.4).mean().to_dict()
        np.testing.assert_array_equal(fit.de_count(0.4, direction).values.ravel(), (sized > 0.4).sum(axis=1))
        ranks = sized.rank(axis=1, method="min", ascending=False)
        np.testing.assert_array_equal(fit.rank("Name1500", direction).values.ravel(), ranks.gene1500)
    np.testing.assert_array_equal(fit.de_count(), (log2 != 0).sum(axis=1).to_numpy().reshape(2, 40))
    np.testing.assert_allclose(fit.interval(0.8), log2.quantile([0.1, 0.9]).T, rtol=1e-5, atol=1e-6)
    unsure = log2.columns[(log2 > 0).mean().between(0.5, 0.9)][[0, 9, -1]]
    assert 0 < fit.prob_all(unsure) == (log2[unsure] > 0).all(axis=1).mean()


def test_parts_of_the_results(fit, log2):
    table = fit.results().set_index("gene_id", drop=False)
    ranked = table.assign(doubt=table.lfsr.clip(0.01), size=-table.stat.abs()).sort_values(["doubt", "size"])
    assert fit.top(400).gene_id.tolist() == ranked.index[:400].tolist() and ranked.doubt.iloc[399] > 0.01
    picked = fit.results(genes=["gene2600", "twin", "Name3"]).gene_id.tolist()
    assert picked == ["gene2600", "gene0001", "gene0002", "gene0003"]
    large = fit.results(min_lfc=1).set_index("gene_id")
    assert large.index.tolist() == table.index[table.log2_fold_change.abs() >= 1].tolist()
    assert large.prob_above_min_lfc.to_dict() == (log2[large.index].abs() > 1).mean().to_dict()
    renamed = fit.results(names="deseq2")
    np.testing.assert_array_equal(renamed[["baseMean", "log2FoldChange", "svalue"]], table.iloc[:, [1, 4, 11]])
    np.testing.assert_array_equal(renamed[["pvalue", "padj"]], table[["p_value", "p_adjusted"]])


def test_a_threshold_changes_the_calls_and_p_values_and_nothing_else(fit, log2, command):
    plain, table = (fit.results(lfc_threshold=x).set_index("gene_id").loc[log2.columns] for x in (0, 0.5))
    up, down = (log2 > 0.5).mean(), (log2 < -0.5).mean()
    lfsr = 1 - np.maximum(up, down)
    s_value = lfsr.map(lambda limit: lfsr[lfsr <= limit].mean())
    np.testing.assert_allclose(table[["lfsr", "s_value"]].T, [lfsr, s_value], atol=1e-12)
    called = (s_value <= 0.05) & (lfsr <= 0.1)
    assert table.call.tolist() == np.where(called, np.where(up > down, "up", "down"), "none").tolist()
    assert 0 < called.sum() < (plain.call != "none").sum()
    assert (table.p_value > plain.p_value).mean() > 0.99 and (table.p_value >= plain.p_value - 1e-6).all()
    others = table.columns.difference(["lfsr", "s_value", "call", "p_value", "p_adjusted"])
    pd.testing.assert_frame_equal(table[others], plain[others])
    shown = pd.read_csv(io.StringIO(command("results", fit.path, "--top", 5, "--lfc-threshold", 0.5)[1]), sep="\t")
    assert shown.gene_id.tolist() == fit.top(5, lfc_threshold=0.5).gene_id.tolist() and called[shown.gene_id].all()
    assert command("results", fit.path, "--lfc-threshold", -1)[0] == 2


@pytest.mark.slow
def test_gene_sets_against_numpy(fit, log2):
    rng = np.random.default_rng(0)
    sets = {f"s{index}": rng.choice(log2.columns, rng.integers(1, 400), replace=False).tolist() for index in range(150)}
    table = fit.enrich(sets | {"none": ["absent", "gene0001"]}).set_index("gene_set")
    assert table.loc["none", "size"] == 0 and np.isnan(table.q_value["none"])
    for name, members in sets.items():
        in_set = (log2[members] != 0).mean(axis=1)
        others = (log2.drop(columns=members) != 0).mean(axis=1)
        row = table.loc[name]
        assert (row["size"], row.prob_enriched) == (len(members), (in_set > others).mean())
        assert row.expected_de == pytest.approx(in_set.mean() * len(members))
        assert row.expected_up == pytest.approx((log2[members] > 0).mean().sum())
        limits = np.quantile(in_set / others, [0.5, 0.025, 0.975], method="inverted_cdf")
        assert [row.ratio, row.ratio_low, row.ratio_high] == pytest.approx(limits)
    by_name = fit.enrich({name: [f"Name{int(g[4:])}" for g in members] + members for name, members in sets.items()})
    assert by_name.set_index("gene_set").expected_de.to_dict() == table.expected_de.dropna().to_dict()


def test_bad_questions(fit):
    for ask, words in (
        (lambda: fit.rank("nobody"), "no gene called 'nobody'"),
        (lambda: fit.rank("gene0001"), "too few reads"),
        (lambda: fit.prob_all(["twin"]), "'gene0001', 'gene0002'"),
        (lambda: fit.interval(95), "between 0 and 1"),
        (lambda: fit.prob_above(-1), "0 or more"),
        (lambda: fit.enrich({"set": ["TP53"]}), "'TP53'.*'gene0001'"),
    ):
        with pytest.raises(bs.InputError, match=words):
            ask()


def test_draws_that_were_not_kept_name_the_option(quick_fit):
    some, none = quick_fit(), quick_fit(keep="none")
    for ask in (lambda: some.draws.mu_b, lambda: some.draws["alpha_a"]):
        with pytest.raises(bs.InputError, match="keep='all'"):
            ask()
    for ask in (
        lambda: none.draws.de,
        lambda: none.prob_above(1),
        lambda: none.enrich({"s": GENES}),
        lambda: none.top(lfc_threshold=1),
    ):
        with pytest.raises(bs.InputError, match="keep='fold-change'"):
            ask()
    assert not hasattr(some.draws, "mu_a")


def test_opening_reads_no_draws_and_one_gene_reads_its_own_files(quick_fit):
    folder = quick_fit().path
    expected = bs.open(folder).draws.gamma.sel(gene="gene1500").values
    for path in folder.glob("posterior.zarr/posterior/gamma/c/*/*/[02]"):
        path.unlink()
    np.testing.assert_array_equal(bs.open(folder).draws.gamma.sel(gene="gene1500"), expected)


def test_results_command(quick_fit, command):
    fit = quick_fit()
    assert command("results", fit.path)[1] == (fit.path / "results.tsv").read_text()
    shown = pd.read_csv(io.StringIO(command("results", fit.path, "--top", 4, "--min-lfc", 0.5)[1]), sep="\t")
    pd.testing.assert_frame_equal(shown, fit.results(top=4, min_lfc=0.5), rtol=1e-5, check_dtype=False)
    assert command("results", fit.path, "--genes", "gene0002,nobody")[0] == 2
    with subprocess.Popen([*COMMAND, "results", fit.path], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"gene_id")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_annotate_and_repr(fit, tmp_path):
    data = anndata.AnnData(np.zeros((2, 4)), var=pd.DataFrame(index=[*GENES[::-1], "other"]))
    fit.annotate(data)
    data.write_h5ad(tmp_path / "saved.h5ad")
    assert data.var.bader_prob_de[:3].tolist() == fit.results(genes=GENES[::-1]).prob_de.tolist()
    assert data.var.bader_status["other"] == "not_in_run"
    assert "2,598 genes fitted" in repr(fit)
    assert fit.top(1).gene_id[0] in fit._repr_html_()
