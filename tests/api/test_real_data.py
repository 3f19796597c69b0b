"""Public experiments. What rests on the chains' length is tested at the defaults, and the rest on short chains."""

import numpy as np
import pandas as pd
import pytest

import bader_stream as bs

pytestmark = pytest.mark.slow

SHORT = {"warmup": 100, "draws": 100}


def read(path):
    return pd.read_csv(path, sep="\t", index_col=0)


@pytest.fixture(scope="module")
def fit_table(tmp_path_factory):
    def fit(counts, samples=None, **options):
        out = tmp_path_factory.mktemp("real")
        return bs.fit(counts, samples, out=out, quiet=True, report=False, threads=1, **options)

    return fit


@pytest.fixture(scope="module")
def pasilla_files(public):
    return public / "data/pasilla/counts.tsv", public / "data/pasilla/samples.csv"


@pytest.fixture(scope="module")
def quarter_files(pasilla_files):
    """Every fourth gene of pasilla."""
    return read(pasilla_files[0])[::4], pasilla_files[1]


@pytest.fixture(scope="module")
def quarter(fit_table, quarter_files):
    return fit_table(*quarter_files, reference="untreated")


def test_agrees_with_the_authors_package(public, fit_table):
    folder = public / "reference/bader_r_2v2"
    fit = fit_table(folder / "counts.tsv", folder / "samples.csv", reference="A", model="paper")
    difference = (fit.results().set_index("gene_id").prob_de - read(folder / "expected_paper.tsv").prob_de).abs()
    assert difference.notna().all()
    assert difference.mean() <= 0.015


def test_converged_by_default(public, pasilla_files, fit_table):
    pasilla = fit_table(*pasilla_files, reference="untreated")
    katz = fit_table(public / "data/katz/counts.txt", public / "data/katz/samples.csv", reference="control")
    for fit in (pasilla, katz):
        assert fit.converged
        assert fit.hyperparameters().r_hat.max() <= 1.05
        assert fit.hyperparameters().ess.min() >= 100


def test_pasilla_suggests_its_library_type_which_then_adds_calls(quarter, quarter_files, fit_table):
    assert "block='type'" in quarter.summary()
    blocked = fit_table(*quarter_files, reference="untreated", block="type")
    assert blocked.converged and "block=" not in blocked.summary()
    assert (blocked.results().s_value <= 0.05).sum() > 1.5 * (quarter.results().s_value <= 0.05).sum()


@pytest.mark.parametrize(("length", "limit"), [({}, 0.005), ({"warmup": 300, "draws": 500, "thin": 3}, 0.003)])
def test_two_seeds_agree(quarter_files, fit_table, length, limit):
    runs = [fit_table(*quarter_files, reference="untreated", seed=seed, **length).results() for seed in range(1, 7)]
    gaps = [(a.prob_de - b.prob_de).abs() for a, b in zip(runs[::2], runs[1::2], strict=True)]
    assert 0 < gaps[0].mean() <= limit
    assert gaps[0].max() <= 0.05
    # All genes share one error, that of π, so a single pair of seeds is too few to judge the stated errors by.
    stated = pd.concat(np.hypot(a.prob_de_mcse, b.prob_de_mcse) for a, b in zip(runs[::2], runs[1::2], strict=True))
    assert 0.7 < np.sqrt(np.mean((pd.concat(gaps) / stated)[stated > 1e-4] ** 2)) < 1.4


def test_swapping_the_groups_flips_the_sign(quarter, quarter_files, fit_table):
    a = quarter.results().dropna()
    b = fit_table(*quarter_files, reference="treated").results().dropna()
    z = (a.log2_fold_change + b.log2_fold_change) / np.hypot(a.log2_fold_change_sd, b.log2_fold_change_sd)
    # Each mean is at least as good as that of 3,000 independent draws.
    assert np.sqrt(np.mean(z**2)) < 2 / np.sqrt(3000)
    assert np.nanmean(((a.prob_de - b.prob_de) / np.hypot(a.prob_de_mcse, b.prob_de_mcse)) ** 2) < 2


def test_planted_knock_outs(pasilla_files, fit_table):
    counts = read(pasilla_files[0])
    counts = counts[(np.arange(len(counts)) % 4 == 0) | (counts.index == "FBgn0039155")]
    genes = counts[counts.mean(axis=1) > 50].sample(20, random_state=0).index
    counts.loc[genes, counts.columns.str.startswith("treated")] = 0
    results = fit_table(counts, pasilla_files[1], reference="untreated").results().set_index("gene_id")
    assert results.prob_de[genes].min() >= 0.99
    assert results.log2_fold_change[genes].max() < -4
    assert results.log2_fold_change["FBgn0039155"] == pytest.approx(-4.6, abs=0.15)


def test_the_median_split_of_wild_type_libraries_has_no_calls(public, fit_table):
    wild = read(public / "data/yeast/counts.tsv.gz").filter(like="WT")
    calls = []
    for seed in range(10):
        six = wild.sample(6, axis=1, random_state=seed)
        fit = fit_table(six, groups="A,A,A,B,B,B", reference="A", keep="none", **SHORT)
        calls.append(int((fit.results().s_value <= 0.05).sum()))
    assert np.median(calls) == 0, calls


def test_seven_of_the_top_eight_genes_are_on_sex_chromosomes(public, fit_table):
    folder = public / "data/pickrell"
    results = fit_table(folder / "counts.tsv.gz", folder / "samples.csv", reference="female", **SHORT).results()
    top = results.assign(size=-results.log2_fold_change.abs()).sort_values(["s_value", "size"]).gene_id[:8]
    assert top.isin((folder / "sex_genes.txt").read_text().split()).sum() >= 7


def test_technical_replicates_track_qpcr(public, fit_table):
    folder = public / "data/seqc"
    fit = fit_table(folder / "counts.tsv.gz", folder / "samples.tsv", reference="A", treatment="B", **SHORT)
    sets = fit.enrich(folder / "wikipathways.gmt")
    assert sets.q_value.count() > 600 and (sets[["q_up", "q_down"]].min(axis=1) <= 0.05).sum() >= 70
    assert "lfc_threshold=1" in fit.summary() and "library" not in "".join(fit.warnings)
    results = fit.results()
    results = results[results.status != "low_count"].set_index("gene_id")
    assert np.isfinite(results.select_dtypes("number")).all(axis=None)
    qpcr = read(folder / "taqman.tsv.gz")
    qpcr = qpcr[(qpcr.filter(regex="^[AB]._detection") == "P").all(axis=1) & ~qpcr.index.duplicated()]
    change = np.log2(qpcr.filter(regex="^B._value").mean(axis=1) / qpcr.filter(regex="^A._value").mean(axis=1))
    assert change[change.index.notna()].rename(index="{:.0f}".format).corr(results.log2_fold_change) > 0.9


def test_two_seeds_share_190_of_their_top_200_genes_in_a_paired_experiment(public, fit_table):
    files = public / "data/macrophage/counts.tsv.gz", public / "data/macrophage/samples.csv"
    fits = [
        fit_table(*files, reference="naive", treatment="IFNg", block="donor", seed=seed, **SHORT) for seed in (1, 2)
    ]
    assert len(set(fits[0].top(200).gene_id) & set(fits[1].top(200).gene_id)) >= 190


def test_a_swapped_library_is_named_in_the_summary_and_the_report(public, fit_table):
    counts = read(public / "data/yeast/counts.tsv.gz")
    names = [*counts.filter(like="WT").columns[:5], *counts.columns[~counts.columns.str.contains("WT")][:5]]
    fit = fit_table(counts[names], groups=list("AAAABBBBBB"), reference="A", warmup=50, draws=20)
    assert [name for name in names if repr(name) in fit.summary()] == [names[4]]
    assert f"library &#39;{names[4]}&#39;" in fit.report().read_text().partition('class="answer"')[0]


def test_at_most_one_of_ten_collections_of_random_sets_has_a_call(quarter):
    rng = np.random.default_rng(0)
    genes = quarter.results().gene_id.to_numpy()
    trials = []
    for _ in range(10):
        sets = {f"s{index}": rng.choice(genes, rng.integers(10, 300), replace=False) for index in range(200)}
        trials.append((quarter.enrich(sets).q_value <= 0.05).any())
    assert sum(trials) <= 1


@pytest.mark.slow
def test_the_sums_of_a_few_cells_converge_at_the_default_length(public):
    options = {"pseudobulk": "sample_id", "where": "cluster_id=CD8 T cells", "reference": "ctrl"}
    assert bs.fit(public / "data/kang/cells.h5ad", report=False, quiet=True, **options).converged
