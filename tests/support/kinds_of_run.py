"""A small run of each kind that a report must draw."""

import numpy as np
import pandas as pd

import bader_stream as bs

STAGES = ["virgin", "pregnant", "lactating"]
LONG_GENE = "ENSG00000000001.12+ENSG00000000002.7+ENSG00000000003.1"


def fit_with_changes(sheet, log2_changes, names=None, **options):
    """The first 20 of 200 genes change by `log2_changes`, one for each library."""
    rng = np.random.default_rng(0)
    names = names or [f"lib{index}" for index in range(len(log2_changes))]
    changes = np.outer(np.arange(200) < 20, log2_changes)
    counts = rng.poisson(300 * 2.0**changes * rng.lognormal(0, 0.1, changes.shape))
    table = pd.DataFrame(counts, [f"g{index}" for index in range(200)], names)
    options = {"warmup": 60, "draws": 40, "quiet": True, "report": False} | options
    return bs.fit(table, pd.DataFrame({"sample": names} | sheet), **options)


def slope(**options):
    dose = np.array([31.5, 70, 18.2, 55, 44, 62.1, 25, 39])
    return fit_with_changes({"dose": dose}, dose / 20, design="~ dose", test="dose", **options)


def factorial(stages=None, **options):
    """A joint test, with long names for the libraries."""
    stage = np.tile(np.repeat(STAGES, 2), 2)
    tissue = np.repeat(["luminal", "basal"], 6)
    names = [
        f"A_long_project_name_{t}_{s}_rep{i % 2}_L001_sorted"
        for i, (t, s) in enumerate(zip(tissue, stage, strict=True))
    ]
    sheet = {"stage": stage if stages is None else pd.Categorical(stage, stages), "tissue": tissue}
    changes = np.tile(np.repeat([0, 1, 3], 2), 2) * np.repeat([1, 0.3], 6)
    return fit_with_changes(sheet, changes, names, design="~ tissue * stage", test="tissue:stage", **options)


def _donors(numbered_within_groups):
    group = np.repeat(["X", "Y"], 8)
    donor = np.repeat(np.arange(8) % 4 if numbered_within_groups else np.arange(8), 2)
    sheet = {"group": group, "donor": [f"d{number}" for number in donor], "condition": np.tile(["ctrl", "trt"], 8)}
    return sheet, (group == "Y") * np.tile([0, 2], 8) + np.repeat(np.arange(8) / 4, 2)


def nested(**options):
    design = "~ group + group:C(donor) + group:condition"
    return fit_with_changes(*_donors(True), design=design, contrast="condition,trt,ctrl / group,Y,X", **options)


def random_intercept(**options):
    design = "~ group * condition + (1|donor)"
    return fit_with_changes(*_donors(False), design=design, test="group:condition", **options)


def two_groups(**options):
    return fit_with_changes({"condition": list("AAABBB")}, np.repeat([0, 2], 3), reference="A", **options)


def usage(**options):
    """The third exon of a gene with a long ID rises eightfold, from about 10 reads. Nothing varies but by counting."""
    parents = [LONG_GENE, *(f"gene{number}" for number in range(60))]
    means = np.full((len(parents) * 4, 6), 2000.0)
    means[2] = np.repeat([10, 80], 3)
    ids = [f"{parent}:{exon:03}" for parent in parents for exon in range(1, 5)]
    counts = pd.DataFrame(np.random.default_rng(0).poisson(means), ids).add_prefix("s")
    options = {"warmup": 60, "draws": 40, "quiet": True, "report": False} | options
    return bs.fit(counts, groups="A,A,A,B,B,B", reference="A", usage=True, **options)
