"""The summary names every block that is fitted, and every suggestion in it runs."""

import numpy as np
from support.fitting import counts_with, fit_counts, fit_design

SHORT = {"warmup": 60, "draws": 60}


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
    counts = batched_counts(batches)
    suggested = set()
    for design in ("~ group", "~ site + group"):
        options = {"design": design, "test": "group", "warmup": 10, "draws": 10}
        for advice in fit_design(counts, sheet, **options).store.progress.findings.suggestions:
            if advice.option == "block":
                assert (
                    advice.value
                    in fit_design(counts, sheet, block=advice.value, **options).store.metadata.contrast.blocks
                )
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


def test_nothing_is_suggested_without_cause(quick_fit):
    assert "Suggestion" not in quick_fit(draws=100).summary()
