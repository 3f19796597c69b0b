"""Directional tests of gene sets, the threshold, and the allowance for genes that move together."""

import numpy as np
import pandas as pd
import pytest
import zarr
from matplotlib.figure import Figure
from scipy import sparse, stats
from support.fitting import counts_with, fit_counts

import bader_stream as bs
from bader_stream import plots
from bader_stream.base.wording import shell_words
from bader_stream.posterior.gene_sets import enrichment, shared_noise
from bader_stream.posterior.gene_sets.enrichment import enrich
from bader_stream.posterior.gene_sets.set_tests import studentised, upper_p_values
from bader_stream.posterior.gene_sets.table import saturated
from bader_stream.presentation.set_summary import summary_lines
from bader_stream.reading.gene_sets import read_gene_sets
from bader_stream.store.migrations import current_enrichment

SHORT = {"warmup": 100, "draws": 250, "thin": 1, "threads": 1, "quiet": True, "report": False}
NEW_COLUMNS = ["q_up", "q_down", "lfc_threshold", "share_de_overall"]
SIZE = 30
PAIRS = 6
NAMES = ["up", "down", "both ways", "slightly up", *(f"together {index}" for index in range(16))]
SETS = {name: [f"g{SIZE * row + index}" for index in range(SIZE)] for row, name in enumerate(NAMES)}


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """Pairs of libraries. Four sets change. The others do not, but the genes of each share most of their noise."""
    rng = np.random.default_rng(0)
    genes = 1500
    change = rng.normal(0, 0.5, genes) * (rng.random(genes) < 0.3)
    change[: len(SETS) * SIZE] = 0
    change[: 4 * SIZE] = np.repeat([1.5, -1.5, 1.5, 0.45], SIZE)
    change[2 * SIZE : 3 * SIZE : 2] *= -1
    noise = rng.normal(size=(genes, 2 * PAIRS))
    together = np.s_[4 * SIZE : len(SETS) * SIZE]
    shared = rng.normal(size=(16, 2 * PAIRS))
    # Four of them are unlucky: their shared noise has a paired t of 2.5, as one in twenty has by chance.
    unlucky = stats.zscore(rng.normal(size=(4, PAIRS)), axis=1, ddof=1) + 2.5 / np.sqrt(PAIRS)
    shared[:4, PAIRS:] = shared[:4, :PAIRS] + np.sqrt(2) * unlucky * [[1], [-1], [1], [-1]]
    noise[together] = 0.4 * noise[together] + 0.9 * shared.repeat(SIZE, axis=0)
    donors = np.tile(rng.normal(0, 0.5, (genes, PAIRS)), 2)
    counts = rng.poisson(np.exp(6 + donors + np.outer(change, np.repeat([0, 1], PAIRS)) + 0.15 * noise))
    sheet = {"donor": [f"d{index}" for index in range(PAIRS)] * 2}
    return fit_counts(counts, PAIRS, tmp_path_factory.mktemp("run"), sheet_columns=sheet, block="donor", **SHORT)


def table_of(fit, sets=SETS, *arguments, **options):
    return pd.DataFrame(enrich(fit.store, sets, *arguments, **options)).set_index("gene_set", drop=False)


def called(table, column):
    return set(table.index[table[column] <= 0.05])


@pytest.mark.slow
def test_only_a_net_shift_has_a_direction(planted):
    table = table_of(planted, SETS | {"none": ["absent"]})
    assert list(table)[-5:] == ["direction", *NEW_COLUMNS]
    assert (called(table, "q_up"), called(table, "q_down")) == ({"up", "slightly up"}, {"down"})
    assert called(table, "q_value") == set(NAMES[:4])
    assert table[["q_value", "q_up", "q_down"]].min(axis=1)[:-1].is_monotonic_increasing
    assert table.index[-1] == "none" and table.loc["none", ["q_up", "q_down"]].isna().all()


@pytest.mark.slow
def test_directions_do_not_lean_on_the_prior(tmp_path):
    """A prior that allows next to no change hides a small shift from the probabilities, and not from `stat`."""
    changes = np.outer(np.arange(len(SETS) * SIZE) < SIZE, np.repeat([0, 0.08], 4))
    fit = fit_counts(counts_with(changes), 4, tmp_path, fix={"pi": 1e-6}, **SHORT)
    assert called(table_of(fit), "q_up") == {"up"}
    assert not called(table_of(fit, SETS, 1e-9), "q_up")


@pytest.mark.slow
def test_genes_that_move_together_fool_the_uncorrected_test(planted):
    table = table_of(planted, independent=True)
    assert len((called(table, "q_up") | called(table, "q_down")) - set(NAMES[:4])) >= 2


@pytest.mark.slow
def test_the_threshold_holds_in_every_column(planted):
    gamma = zarr.open_array(planted.path / "posterior.zarr/posterior/gamma", mode="r")[:]
    log2 = gamma.reshape(-1, gamma.shape[2]).astype(float) / np.log(2)
    table = table_of(planted, SETS, 0.7)
    for row, name in enumerate(NAMES):
        in_set = np.arange(log2.shape[1]) // SIZE == row
        expected = [(sized[:, in_set] > 0.7).mean(axis=0).sum() for sized in (np.abs(log2), log2, -log2)]
        assert table.loc[name, ["expected_de", "expected_up", "expected_down"]].tolist() == pytest.approx(expected)
        inside, outside = ((np.abs(log2[:, genes]) > 0.7).mean(axis=1) for genes in (in_set, ~in_set))
        assert table.prob_enriched[name] == (inside > outside).mean()
    assert set(table.lfc_threshold) == {0.7}
    np.testing.assert_allclose(table.share_de_overall, (np.abs(log2) > 0.7).mean())
    assert called(table_of(planted, SETS, 1.2), "q_up") == {"up"}
    assert (table_of(planted, SETS, 50)[["q_value", "q_up", "q_down"]] == 1).all(axis=None)
    for bad in (-1, np.nan, np.inf):
        with pytest.raises(bs.InputError, match="0 or more"):
            enrich(planted.store, SETS, bad)


@pytest.mark.slow
def test_shared_variance_against_a_whole_covariance_matrix(planted, monkeypatch):
    store = planted.store
    rng = np.random.default_rng(1)
    logs = np.log(store.read_fitted_rows("counts", slice(0, store.genes)) + 0.5)
    differences = logs[:, PAIRS:] - logs[:, :PAIRS]
    residuals = differences - differences.mean(axis=1, keepdims=True)
    means = logs - np.hstack([-residuals, residuals]) / 2
    dispersions = np.exp(planted.results()[["log_dispersion_a", "log_dispersion_b"]].to_numpy()).repeat(PAIRS, axis=1)
    errors = np.sqrt((dispersions + np.exp(-means)).sum(axis=1)) / PAIRS
    covariances = rng.random(store.genes)
    noise = (covariances / errors / np.linalg.norm(residuals, axis=1))[:, None] * residuals
    matrix = (noise - noise.mean(axis=0)) @ (noise - noise.mean(axis=0)).T
    np.fill_diagonal(matrix, 0)
    members = (np.arange(store.genes) // SIZE == np.arange(len(SETS))[:, None]).astype(float)
    monkeypatch.setattr(shared_noise, "_COUNTS_AT_ONCE", 2000)
    found = shared_noise.shared_variance(store, sparse.csr_array(members), covariances[None])
    np.testing.assert_allclose(found[0], np.maximum(np.diag(members @ matrix @ members.T), 0), rtol=1e-6)


@pytest.mark.slow
def test_batches_of_sets_and_extreme_sets(planted, monkeypatch):
    sets = SETS | {"all": [f"g{index}" for index in range(1500)], "one": ["g0"]}
    whole = table_of(planted, sets)
    assert (whole.loc[["all", "one"], ["q_value", "q_up", "q_down"]] > 0.2).all(axis=None)
    monkeypatch.setattr(enrichment, "_COUNTS_AT_ONCE", 300)
    pd.testing.assert_frame_equal(table_of(planted, sets), whole)


def test_certain_changes_with_random_signs_hold_the_rate():
    """Sets with 75% of DE genes among others with 10%: a comparison with random sets alone fails here."""
    rng = np.random.default_rng(0)
    sets = 2000
    size = 20
    shares = np.repeat([0.75, 0.1], [sets * size, 9 * sets * size])
    scores = rng.choice([-1.0, 1.0], len(shares)) * (rng.random(len(shares)) < shares)
    members = sparse.csr_array((np.ones(sets * size), np.arange(sets * size), np.arange(sets + 1) * size))
    members.resize(sets, len(scores))
    deviates = studentised(scores, members, np.zeros(sets), 8, signed=True)
    p_values = upper_p_values(scores, members, deviates, 1)
    for level in (0.05, 0.005):
        assert np.sum(p_values <= level) <= stats.binom.ppf(0.999, sets, level)
    assert np.sum(p_values <= 0.05) >= stats.binom.ppf(0.001, sets, 0.025)


@pytest.mark.slow
def test_the_papers_sets_have_no_direction(tmp_path):
    """No set is shifted, so at most 5% of experiments may have a call. New signs make many experiments of one."""
    data = bs.simulate(5000, 5, seed=1, out=tmp_path)
    fit = bs.fit(data / "counts.tsv", data / "samples.csv", reference="A", out=data / "run", **SHORT)
    table = table_of(fit, read_gene_sets(data / "sets.gmt"))
    assert len(called(table, "q_value")) >= 10 and not called(table, "q_up") | called(table, "q_down")

    rng = np.random.default_rng(0)
    scores = (fit.prob_above(0, "up") - fit.prob_above(0, "down")).to_numpy()
    members = sparse.csr_array(np.eye(250).repeat(20, axis=1))
    wrong = 0
    for _ in range(400):
        deviates = studentised(scores * rng.choice([-1, 1], 5000), members, np.zeros(250), 8, signed=True)
        wrong += stats.false_discovery_control(2 * stats.norm.sf(np.abs(deviates))).min() <= 0.05
    assert wrong <= stats.binom.ppf(0.999, 400, 0.05)


@pytest.mark.slow
def test_seqc(public, tmp_path):
    folder = public / "data/seqc"
    options = SHORT | {"reference": "A", "treatment": "B", "draws": 100}
    fit = bs.fit(folder / "counts.tsv.gz", folder / "samples.tsv", out=tmp_path, **options)
    table = table_of(fit, read_gene_sets(folder / "wikipathways.gmt")).rename(index=lambda name: name.split("%")[0])
    assert saturated(table) and len(called(table, "q_up") | called(table, "q_down")) >= 70
    # B is brain, and A is a pool of dividing cell lines.
    assert "DNA Replication" in called(table, "q_down") and "Synaptic Vesicle Pathway" in called(table, "q_up")
    assert table[["q_up", "q_down"]].min(axis=1).dropna().is_monotonic_increasing


def example(share, threshold=0.0):
    changed = np.array([10, 10, 10 * share, np.nan])
    ratios = dict.fromkeys(("ratio", "ratio_low", "ratio_high"), changed / 10 / share)
    table = {"gene_set": np.array(["$a$", "b", "c", "none"]), "size": np.array([10, 10, 10, 0]), "expected_de": changed}
    table |= {"expected_up": changed * [0.9, 0, 0.5, 0], "expected_down": changed * [0.1, 1, 0.5, 0], **ratios}
    q_values = {"q_value": [0.01, 0.02, 1], "q_up": [0.01, 1, 1], "q_down": [1, 0.3, 1]}
    table |= {name: np.array([*values, np.nan]) for name, values in q_values.items()}
    return table | {"lfc_threshold": np.full(4, threshold), "share_de_overall": np.full(4, share)}


def older(table):
    return {name: values for name, values in table.items() if name not in NEW_COLUMNS}


@pytest.mark.parametrize("kind", [dict, pd.DataFrame])
def test_the_summary(kind):
    tables = [kind(age(example(share))) for age in (dict, older) for share in (0.2, 0.98)]
    assert [saturated(current_enrichment(table)) for table in tables] == [False, True] * 2
    assert summary_lines(kind(example(0.2, 0.5))) == [
        "Of 3 gene sets, 2 are enriched in changed genes; 1 is shifted up and 0 down, at q-value 0.05.",
        "A gene counts as changed if its log2 fold change is beyond ±0.5.",
    ]
    assert summary_lines(current_enrichment(kind(older(example(0.2))))) == [
        "Of 3 gene sets, 2 are enriched in changed genes at q-value 0.05."
    ]
    first, why = summary_lines(kind(example(0.98)))
    assert "1 is shifted up" in first and "enriched" not in first and "98%" in why and "lfc_threshold=1" in why
    with shell_words():
        assert "--lfc-threshold 1" in summary_lines(current_enrichment(kind(older(example(0.98)))))[-1]
        assert "--lfc-threshold 2" in summary_lines(kind(example(0.98, 1)))[-1]


@pytest.mark.parametrize(
    ("table", "bars"),
    [(example(0.98), [-0.1, -1, 0.9, 0]), (example(0.2), []), (older(example(0.98)), [])],
    ids=["saturated", "sparse", "older"],
)
def test_the_plot(table, bars):
    ax = plots.enrichment(table, Figure().add_subplot(), top=2)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["$a$", "b"]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx(bars)
