"""Sizes and thresholds come with their units, no option is dropped unsaid, and every suggestion runs."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import fit_counts, fit_design

from bader_stream.cli.parser import build_parser

SHORT = {"warmup": 60, "draws": 60}


def counts_with(log2_changes, seed=0):
    """Poisson counts about 2,000 reads with 5% noise, from (genes, libraries) of log2 changes."""
    rng = np.random.default_rng(seed)
    return rng.poisson(2000 * 2.0**log2_changes * rng.lognormal(0, 0.05, log2_changes.shape))


def test_a_slope_states_its_unit_and_its_suggested_threshold_is_a_doubling_over_its_range():
    days = np.arange(0, 24, 2)
    doublings = np.tile([0.6, -0.6, 1.6, -1.6], 100)
    fit = fit_design(counts_with(np.outer(doublings, days / 22)), {"day": days}, contrast="day", **SHORT)
    assert "for each unit of 'day': 0.045 is a doubling as 'day' goes from 0 to 22" in fit.summary()
    assert "twofold as 'day' goes from 0 to 22, ask for the results with lfc_threshold=0.045" in fit.summary()
    np.testing.assert_array_equal(fit.results(lfc_threshold=0.045).call != "none", np.abs(doublings) > 1)


@pytest.mark.parametrize("baseline", ["a", "b"])
def test_a_joint_threshold_is_the_largest_change_between_two_levels(baseline):
    levels = np.array([[0, -7, -8], [0, 0.7, -0.7], [0, 0.7, 0.7], [0, 0, 1.3], [0, 0, 0]] * 40)
    sheet = {"group": np.repeat(["a", "b", "c"], 4)}
    fit = fit_design(
        counts_with(np.repeat(levels, 4, axis=1)), sheet, test="group", baseline={"group": baseline}, **SHORT
    )
    largest = np.ptp(levels, axis=1)
    assert fit.results().largest_log2_fold_change[:5].tolist() == pytest.approx(largest[:5], rel=0.05, abs=0.15)
    np.testing.assert_array_equal(fit.results(lfc_threshold=1).call != "none", largest > 1)
    np.testing.assert_array_equal(fit.prob_above(6) > 0.5, largest > 6)
    assert len(fit.results(min_lfc=1)) == (largest > 1).sum() == fit.de_count(1).median()
    assert "Thresholds apply to largest_log2_fold_change" in fit.summary()


def test_a_splines_threshold_is_the_range_of_its_curve():
    days = np.repeat(np.arange(0, 700, 100), 2)
    heights = np.tile([0.6, 1.5, 0], 50)
    curves = np.outer(heights, 1 - ((days - 300) / 300) ** 2)
    fit = fit_design(counts_with(curves), {"day": days}, design="~ bs(day, df=3)", test="day", **SHORT)
    assert fit.results().largest_log2_fold_change.groupby(heights).mean().tolist() == pytest.approx(
        [0, 0.6, 1.5], abs=0.1
    )


def parsed(*words):
    return vars(build_parser().parse_args(words))


def test_a_repeated_list_goes_on_and_any_other_repeated_option_is_reported(capsys):
    options = parsed("check", "c.tsv", "--fix", "pi=0.1", "--fix", "tau=1", "--baseline", "a=x", "--baseline", "b=y")
    assert (options["fix"], options["baseline"]) == ("pi=0.1,tau=1", "a=x,b=y")
    assert parsed("results", "run", "--genes", "a", "--genes", "b,c")["genes"] == "a,b,c"
    assert not capsys.readouterr().err
    for command, option in (
        ("check", "--design"),
        ("check", "--seed"),
        ("results", "--top"),
        ("report", "--gene-names"),
    ):
        assert str(parsed(command, "x", option, "1", option, "2")[option[2:].replace("-", "_")]) == "2"
        assert f"{option} takes one value, and is given again. '2' is used, and '1' is not" in capsys.readouterr().err


def batched_counts(batches):
    effects = np.random.default_rng(1).normal(0, 0.5, (400, max(batches) + 1))
    return counts_with(effects[:, batches])


def test_the_summary_and_check_name_a_block_whose_name_is_part_of_the_formula(tmp_path, command):
    sheet = {"genotype": np.repeat(["wt", "ko"], 4), "type": ["x", "y"] * 4}
    fit = fit_design(batched_counts([0, 1] * 4), sheet, design="~ genotype", block="type", test="genotype", **SHORT)
    assert "'~ genotype', adjusting for 'type'" in fit.summary()
    fit.normalized_counts().round().to_csv(tmp_path / "counts.csv")
    rows = [f"lib{index},{genotype},{kind}" for index, (genotype, kind) in enumerate(zip(*sheet.values(), strict=True))]
    (tmp_path / "sheet.csv").write_text("\n".join(["sample,genotype,type", *rows]))
    question = ["--design", "~ genotype", "--block", "type", "--test", "genotype"]
    _, printed, _ = command("check", tmp_path / "counts.csv", "--samples", tmp_path / "sheet.csv", *question)
    assert "~ genotype, adjusting for 'type'" in printed


def test_every_suggested_block_runs():
    batches = [0, 0, 1, 1, 2, 2, 3, 3] * 2
    names = np.array(["b0", "b1", "b2", "b3"])[batches]
    sheet = {
        "group": ["x", "y"] * 8,
        "site": np.array(["north", "north", "south", "south"])[batches],
        "within_site": names,
        "partly_missing": np.where(names == "b3", "N/A", names),
        "across_sites": np.array(["early", "late", "early", "late"])[batches],
    }
    counts, suggested = batched_counts(batches), set()
    for design in ("~ group", "~ site + group"):
        options = {"design": design, "test": "group", "warmup": 10, "draws": 10}
        for advice in fit_design(counts, sheet, **options).store.progress.findings.suggestions:
            if advice.option == "block":
                assert advice.value in fit_design(counts, sheet, block=advice.value, **options).store.metadata.blocks
                suggested.add((design, advice.value))
    assert {("~ group", "within_site"), ("~ site + group", "across_sites")} <= suggested


def test_the_papers_sampler_gets_no_suggestion_that_it_refuses(tmp_path):
    options = {"sheet_columns": {"batch": list("ababab")}, "warmup": 10, "draws": 10, "thin": 1}
    counts = batched_counts([0, 1] * 3)
    assert "block='batch'" in fit_counts(counts, 3, tmp_path, **options).summary()
    assert "block=" not in fit_counts(counts, 3, tmp_path, sampler="paper", **options).summary()


def test_a_column_in_which_a_librarys_lanes_differ_is_not_suggested(tmp_path):
    counts = batched_counts([0, 0, 1, 1] * 4)
    columns = {"pool": np.repeat(list("stuvwxyz"), 2), "batch": list("aabb" * 4), "flowcell": list("acbc" * 4)}
    summary = fit_counts(counts, 8, tmp_path, sheet_columns=columns, sum_lanes="pool", warmup=10, draws=10).summary()
    assert "block='batch'" in summary and "flowcell" not in summary


def test_each_repeated_place_gets_its_own_fit():
    sheet = pd.DataFrame(itertools.product(["wt", "mut"], ["t0", "t1", "t2"], "fm", "12")).iloc[:, :3]
    sheet.columns = ["strain", "time", "sex"]
    in_mutant = (sheet.strain == "mut") * (sheet.time.map({"t0": 0, "t1": 1, "t2": -2}) + 0.5 * (sheet.sex == "m"))
    counts = counts_with(np.outer([1] * 20 + [0] * 20, in_mutant))
    options = {"design": "~ strain * (time + sex)", "contrast": "strain,mut,wt", **SHORT}
    fits = fit_design(counts, sheet.to_dict("list"), at=["time=t1", "sex=m", "time=t2"], **options)
    assert list(fits) == ["strain_mut_vs_wt_at_sex_m_time_t1", "strain_mut_vs_wt_at_sex_m_time_t2"]
    assert [fit.results().log2_fold_change[:20].mean() for fit in fits.values()] == pytest.approx([1.5, -1.5], abs=0.1)
    assert parsed("check", "c.tsv", "--at", "time=t1", "--at", "time=t2")["at"] == ["time=t1", "time=t2"]
