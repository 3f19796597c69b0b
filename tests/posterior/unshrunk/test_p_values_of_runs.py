"""What the counts alone show, through small fits of every kind."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import kinds_of_run
from support.failing import files_of
from support.fitting import counts_with, fit_counts, fit_design

import bader_stream as bs

SHORT = {"warmup": 20, "draws": 10, "thin": 1, "threads": 1, "quiet": True, "report": False}
ESTIMATE, ERROR = "log2_fold_change_unshrunk", "log2_fold_change_unshrunk_se"
TESTS = ["p_value", "p_adjusted", "ci_low_unshrunk", "ci_high_unshrunk"]
UNCHANGED = ["p_unchanged", "p_unchanged_adjusted", "unchanged"]
LEVEL = np.repeat(np.arange(3), 4)
CHANGES = np.repeat([[0, 2, 0], [0, 2, 2], [0, -2, 0], [0, 0.6, 0], [0, 0, 0]], [40, 40, 40, 40, 240], axis=0)
"""Each gene's log2 expression in the levels A, B and C."""
B, C, C_VS_B, JOINT = "condition_B_vs_A", "condition_C_vs_A", "condition_C_vs_B", "condition"


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    """Three contrasts and their joint test. The last gene has no reads."""
    counts = counts_with(CHANGES[:, LEVEL])
    counts[-1] = 0
    contrasts = ["condition,B,A", "condition,C,A", "condition,C,B"]
    questions = {"design": "~ condition", "contrast": contrasts, "test": "condition"}
    sheet = {"condition": np.array(list("ABC"))[LEVEL]}
    return fit_design(counts, sheet, tmp_path_factory.mktemp("fits"), **questions, **SHORT)


def assert_adjusted(p_values, adjusted):
    assert adjusted.isna().equals(p_values.isna())
    np.testing.assert_allclose(adjusted.dropna(), stats.false_discovery_control(p_values.dropna()))


def assert_uniform(p_values):
    low, high = stats.binom.interval(0.999, len(p_values), 0.2)
    assert p_values.notna().all() and low <= (p_values < 0.2).sum() <= high


def test_the_columns(fits):
    table = fits[B].results()
    assert list(table)[-6:] == [ESTIMATE, ERROR, *TESTS]
    assert list(pd.read_csv(fits[B].path / "results.tsv", sep="\t")) == list(table)
    assert table[TESTS].iloc[-1].isna().all()
    assert_adjusted(table.p_value, table.p_adjusted)
    assert_uniform(table.p_value[160:-1])
    np.testing.assert_allclose(table.stat, table[ESTIMATE] / table[ERROR], rtol=1e-5)
    assert ((table.ci_low_unshrunk > 0) | (table.ci_high_unshrunk < 0)).equals(table.p_value < 0.05)


def test_a_part_of_the_table_is_adjusted_as_the_whole(fits):
    whole = fits[B].results(unchanged_within=1).iloc[[200, 3]].reset_index(drop=True)
    pd.testing.assert_frame_equal(fits[B].results(genes=["g200", "g3"], unchanged_within=1), whole)


def test_contrasts_add_up(fits):
    b, c, c_vs_b = (fits[name].table()[ESTIMATE] for name in (B, C, C_VS_B))
    np.testing.assert_allclose(b + c_vs_b, c, atol=0.01)


@pytest.mark.parametrize("name", [B, JOINT])
def test_a_threshold_and_a_bound(fits, name):
    table = fits[name].results(lfc_threshold=1, unchanged_within=1)
    assert list(table)[-7:] == TESTS + UNCHANGED
    assert np.flatnonzero(table.p_adjusted <= 0.05).tolist() == list(range(120))
    assert np.flatnonzero(table.unchanged).tolist() == list(range(120, 399))
    assert_adjusted(table.p_value, table.p_adjusted)
    assert_adjusted(table.p_unchanged, table.p_unchanged_adjusted)
    assert not fits[name].results(unchanged_within=0.4).unchanged[:160].any()


def test_a_joint_tests_bound_is_between_any_two_levels(tmp_path):
    """B and C each lie 0.7 from the baseline, and 1.4 from each other."""
    changes = np.outer(np.arange(100) < 20, np.array([0, 0.7, -0.7])[LEVEL])
    sheet = {"condition": np.array(list("ABC"))[LEVEL]}
    fit = fit_design(counts_with(changes), sheet, tmp_path, design="~ condition", test="condition", **SHORT)
    table = fit.results(lfc_threshold=1, unchanged_within=1)
    assert (table.p_adjusted <= 0.05).equals(~table.unchanged) and (table.unchanged == (table.index >= 20)).all()


def test_a_slopes_bound_is_for_each_unit(tmp_path):
    """The first 20 genes rise by 0.05 a unit, with a standard error of 0.004."""
    fit = kinds_of_run.slope(out=tmp_path)
    assert (fit.results(unchanged_within=0.03).unchanged == (np.arange(200) >= 20)).all()
    assert fit.results(unchanged_within=0.08).unchanged.all()
    assert (fit.results(lfc_threshold=0.02).p_adjusted <= 0.05).tolist() == [True] * 20 + [False] * 180


def test_the_shell(fits, command):
    status, output, _ = command("results", fits[B].path, "--unchanged-within", 1, "--lfc-threshold", 0.5)
    shown = pd.read_csv(io.StringIO(output), sep="\t")
    table = fits[B].results(unchanged_within=1, lfc_threshold=0.5)
    assert status == 0 and shown.unchanged.equals(table.unchanged)
    np.testing.assert_allclose(shown[["p_value", "p_unchanged"]], table[["p_value", "p_unchanged"]], rtol=1e-5)
    status, output, _ = command("results", fits.path, "--unchanged-within", 1)
    assert status == 0 and list(pd.read_csv(io.StringIO(output), sep="\t"))[-4:] == [*UNCHANGED, "question"]
    status, _, message = command("results", fits[B].path, "--unchanged-within", 0)
    assert status and "--unchanged-within is a log2 fold change above 0" in message


@pytest.mark.parametrize("bound", [0, -1, np.nan, np.inf, True, "1"])
def test_a_bad_bound_is_refused(fits, bound):
    with pytest.raises(bs.InputError, match="unchanged_within"):
        fits[B].results(unchanged_within=bound)


def test_deseq2s_names(fits):
    renamed = fits[B].results(names="deseq2")
    np.testing.assert_array_equal(renamed[["pvalue", "padj"]], fits[B].results()[["p_value", "p_adjusted"]])
    joint = set(fits[JOINT].results(names="deseq2"))
    assert {"pvalue", "padj", "log2_fold_change"} <= joint and not {"log2FoldChange", "lfcSE"} & joint
    filled = fits.table(names="deseq2").groupby("question")[["log2FoldChange", "log2_fold_change", "padj"]].count()
    assert filled.loc[JOINT].tolist() == [0, 399, 399] and filled.loc[B].tolist() == [399, 0, 399]


@pytest.mark.parametrize(
    ("pattern", "rows"),
    [
        ({B: "up", C: "unchanged"}, [*range(40), *range(120, 160)]),
        ({B: "up", C: "up"}, range(40, 80)),
        ({B: "down", JOINT: "changed"}, range(80, 120)),
    ],
)
def test_a_pattern(fits, pattern, rows):
    table = fits.pattern(pattern, unchanged_within=1)
    assert list(table) == ["p_value", "p_adjusted", *(f"p_value[{name}]" for name in pattern)]
    np.testing.assert_array_equal(table.p_value, np.max(table.to_numpy()[:, 2:], axis=1))
    assert_adjusted(table.p_value, table.p_adjusted)
    found = set(np.flatnonzero(table.p_adjusted <= 0.05))
    assert found >= set(rows) and len(found - set(rows)) <= stats.binom.ppf(0.999, len(found), 0.05)


def test_a_direction_is_one_sided(fits):
    up, down, changed = (fits.pattern({B: wish}).p_value[:-1] for wish in ("up", "down", "changed"))
    np.testing.assert_allclose(up + down, 1)
    np.testing.assert_allclose(2 * np.minimum(up, down), changed)
    assert_uniform(up[160:])


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ({}, "what is asked of each fit"),
        ([B], "what is asked of each fit"),
        ({"condition_D_vs_A": "up"}, "has no run"),
        ({B: "higher"}, "higher"),
        ({JOINT: "up"}, "no direction"),
        ({B: "unchanged"}, "needs a bound"),
    ],
)
def test_a_bad_pattern_is_refused(fits, pattern, message):
    with pytest.raises(bs.InputError, match=message):
        fits.pattern(pattern)


def test_the_volcano(fits):
    ax = bs.plots.volcano(fits[B], Figure().add_subplot(), unshrunk=True)
    points = np.vstack([line.get_xydata() for line in ax.lines if line.get_linestyle() == "None"])
    table = fits[B].results()[:-1]
    np.testing.assert_allclose(np.sort(points[:, 0]), np.sort(table[ESTIMATE]), atol=1e-5)
    np.testing.assert_allclose(np.sort(points[:, 1]), np.sort(-np.log10(table.p_value)), rtol=1e-5)


def test_the_genes_of_a_usage_run(tmp_path):
    fit = kinds_of_run.usage(out=tmp_path)
    genes = fit.gene_usage()
    by_gene = fit.results().groupby("parent_gene").p_value
    simes = by_gene.agg(lambda p_values: stats.false_discovery_control(p_values).min())
    np.testing.assert_allclose(genes.p_value, simes[genes.index])
    assert_adjusted(genes.p_value, genes.p_adjusted)
    assert genes.index[genes.p_adjusted <= 0.05].tolist() == [kinds_of_run.LONG_GENE]


def test_offsets_explain_a_change(tmp_path):
    changes = np.outer(np.random.default_rng(1).normal(size=300), np.repeat([0, 1], 3))
    counts = pd.DataFrame(counts_with(changes)).add_prefix("lib").add_prefix("g", axis=0)
    offsets = pd.DataFrame(2**changes, counts.index, counts.columns)
    fit = bs.fit(counts, groups="A,A,A,B,B,B", reference="A", offsets=offsets, out=tmp_path, **SHORT)
    table = fit.results(unchanged_within=0.5)
    assert_uniform(table.p_value)
    assert table.unchanged.all()


def test_hidden_factors_take_up_a_batch(tmp_path):
    changes = np.outer(np.random.default_rng(1).normal(0, 0.5, 600), np.tile([0, 1], 6))
    changes[:30, 6:] += 0.4
    counts = counts_with(changes)
    table = fit_counts(counts, 6, tmp_path, hidden_factors=1, **SHORT).results()
    assert (table.p_adjusted[:30] <= 0.05).all()
    assert_uniform(table.p_value[30:])


def test_one_pass_gives_the_same(quick_fit):
    joint, one_pass = (quick_fit(**SHORT, **options).results() for options in ({}, {"pilot_genes": 1100}))
    pd.testing.assert_frame_equal(one_pass[["stat", ESTIMATE, ERROR, *TESTS]], joint[["stat", ESTIMATE, ERROR, *TESTS]])


@pytest.mark.parametrize("name", ["format_1", "format_2", "format_2_joint", "format_3", "format_3_random"])
def test_a_stored_run_has_none_until_it_is_extended(name, unpack_run, caplog):
    fit = bs.open(unpack_run(name))
    table = fit.results(unchanged_within=1)
    assert table[[*TESTS, "p_unchanged"]].isna().all(axis=None) and not table.unchanged.any()
    assert "extend it" in caplog.text
    extended = bs.resume(fit.path, draws=fit.store.settings.draws + 1, quiet=True)
    table = extended.results(unchanged_within=1).query("status != 'low_count'")
    assert table[["p_value", "p_adjusted", "p_unchanged"]].notna().all(axis=None)


@pytest.mark.parametrize(
    "question",
    [
        {"contrast": "condition,c3,c2"},
        {"contrast": "condition,c3,c2", "block": "batch"},
        {"contrast": "condition: c3 - c2"},
        {"contrast": "late,yes,no", "design": "~ late * middle", "at": "middle=yes"},
    ],
    ids=["plain", "block", "expression", "at"],
)
def test_no_reads_in_either_level_are_no_evidence(question, tmp_path):
    """The last 60 genes have no read in c2 or c3."""
    counts, sheet = files_of("zero-in-both-groups")
    sheet = pd.read_csv(sheet).assign(batch=list("xyz") * 4)
    sheet["late"] = np.where(sheet.condition.isin(["c3", "c4"]), "yes", "no")
    sheet["middle"] = np.where(sheet.condition.isin(["c2", "c3"]), "yes", "no")
    fit = bs.fit(pd.read_csv(counts, sep="\t", index_col=0)[-500:], sheet, out=tmp_path, **question, **SHORT)
    for options in ({}, {"lfc_threshold": 0.1, "unchanged_within": 10}):
        unseen = fit.results(**options)[-60:].query("status != 'low_count'")
        assert len(unseen) > 50
        assert unseen[[ESTIMATE, ERROR, "ci_low_unshrunk"]].isna().all(axis=None)
        assert (unseen.stat == 0).all() and (unseen.p_value == 1).all()
    assert (unseen.p_unchanged == 1).all()


def test_a_mean_of_levels_without_reads_is_no_evidence(tmp_path):
    counts = counts_with(np.zeros((100, 12)))
    counts[:10, 3:] = 0
    sheet = {"condition": np.repeat(list("ABCD"), 3)}
    unseen = fit_design(counts, sheet, tmp_path, contrast="condition: (C + D)/2 - B", **SHORT).results()[:10]
    assert (unseen[ESTIMATE].fillna(0).abs() < 0.01).all() and (unseen.p_value > 0.99).all()


@pytest.mark.slow
def test_a_lost_gene_of_zebrafish_is_not_unchanged(public, tmp_path):
    """It has 185, 164 and 174 reads against 1, 1 and 0. DESeq2's standard error is 1.38."""
    folder = public / "data/zebrafish"
    fit = bs.fit(folder / "counts.tsv.gz", folder / "samples.csv", reference="Ctl", out=tmp_path, **SHORT)
    gene = fit.table(unchanged_within=1).loc["ENSDARG00000075505"]
    assert not gene.unchanged and gene.p_unchanged > 0.99
    assert gene[ERROR] == pytest.approx(1.38, rel=0.2)


@pytest.mark.slow
def test_nivolumabs_responses_add_up(public, tmp_path):
    folder = public / "data/nivolumab"
    counts = pd.read_csv(folder / "counts.tsv.gz", sep="\t", index_col=0).rename(index=str)
    counts = counts[(np.arange(len(counts)) % 25 == 0) | (counts.index == "5133")]
    questions = {"contrast": ["visit,On,Pre / response,R,NR", "visit,On,Pre"], "at": ["response=R", "response=NR"]}
    design = "~ response * visit + (1|patient)"
    fits = bs.fit(counts, folder / "samples.csv", design=design, out=tmp_path, **questions, **SHORT)
    names = ["in_response_R_minus_NR", "at_response_R", "at_response_NR"]
    difference, responders, others = (fits[f"visit_On_vs_Pre_{name}"].table()[ESTIMATE] for name in names)
    # A gene with no read in one group's libraries has no response there.
    gaps = (responders - others - difference).dropna()
    assert len(gaps) > 0.95 * len(counts) and gaps.abs().max() < 0.01
    # PDCD1, for which limma has these. Its standard errors are 0.3 to 0.6.
    assert [responders["5133"], others["5133"], difference["5133"]] == pytest.approx([2.07, 1.08, 0.99], abs=0.3)
