"""Libraries that lie with the other group, or far from all, are named; no others are."""

import sys

import numpy as np
import pytest
from support.paths import ROOT

from bader_stream.checks.outliers import outlier_warnings

sys.path.insert(0, str(ROOT))
from benchmarks.outliers import FAULTS, Case, described, draw, named, split, spoil, warnings_for

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def invented(rng, group, noise=0.15, depth=1.0, batch=0, change=1.5):
    """A tenth of the genes differ between the groups, and another tenth between batches."""
    group = np.array(group)
    effect, shift = rng.normal(size=(2, 2000, 1)) * (rng.random((2, 2000, 1)) < 0.1)
    logs = rng.normal(5, 1.5, (2000, 1)) + change * effect * group + 2 * shift * np.array(batch)
    return rng.poisson(np.exp(logs + rng.normal(size=logs.shape) * noise) * depth).astype(float)


def test_the_words(rng):
    group = np.repeat([0, 1], 5)
    counts = invented(rng, [0, 1, 0, 0, 0, 1, 1, 1, 1, 1])
    counts[:, 7] = rng.permutation(counts[:, 7])
    swapped, far = warnings_for(Case(counts, group))
    assert swapped.startswith("The library 'L1' is labelled 'A', but")
    assert "looks like 'B'. Check its label" in swapped
    assert far.startswith("The library 'L7' is far from")


def test_many_suspects(rng):
    group = np.repeat([0, 1], 50)
    wrong = np.arange(100) % 7 == 0
    assert named(Case(invented(rng, group ^ wrong), group)) == set(np.flatnonzero(wrong))


def test_two_outliers_of_one_kind(rng):
    group = np.repeat([0, 1], 6)
    counts = invented(rng, group)
    counts[:, [2, 3]] = rng.permutation(counts[:, [2, 3]])
    assert named(Case(counts, group)) == {2, 3}


@pytest.mark.parametrize("depth", [0.1, 0.01, 0.001])
def test_a_shallow_library_is_no_outlier(rng, depth):
    group, depths = np.repeat([0, 1], 3), np.array([1, depth, 1, 1, 1, 1])
    counts = invented(rng, group, 0.05, depths)
    assert outlier_warnings(counts / depths, described(group, depths, None, range(6))) == []


@pytest.mark.parametrize("sizes", [(2, 2), (3, 3), (8, 2), (8, 3), (1, 5)])
@pytest.mark.parametrize("change", [0, 1.5, 6])
def test_a_noisy_group_is_no_fault(rng, sizes, change):
    group = np.repeat([0, 1], sizes)
    assert not named(Case(invented(rng, group, np.where(group, 0.8, 0.05), change=change), group))


def test_a_partly_confounded_batch_accuses_none(rng):
    group = np.repeat([0, 1], 5)
    batch = np.array([0, 0, 0, 0, 1, 0, 1, 1, 1, 1])
    counts = invented(rng, group, batch=batch, change=0.1)
    assert named(Case(counts, group)) == {4, 5}
    assert not named(Case(counts, group, batch))


def test_a_library_alone_in_its_batch_is_not_far(rng):
    group, batch = np.repeat([0, 1], 3), np.array([0, 0, 1, 0, 0, 0])
    counts = invented(rng, group, batch=3 * batch)
    assert named(Case(counts, group)) == {2}
    assert not named(Case(counts, group, batch))


@pytest.mark.parametrize("sizes", [(1, 1), (1, 2), (1, 3), (4, 0), (2, 2), (3, 3), (6, 6)])
@pytest.mark.parametrize("genes", [0, 1, 300])
@pytest.mark.parametrize("blocked", [False, True])
def test_degenerate_tables(rng, sizes, genes, blocked):
    group = np.repeat([0, 1], sizes)
    metadata = described(group, np.ones(len(group)), np.arange(len(group)) % 2 if blocked else None, range(len(group)))
    for gene in (np.zeros(genes), np.full(genes, 1e12), rng.lognormal(5, 1, genes)):
        assert outlier_warnings(np.repeat(gene[:, None], len(group), 1), metadata) == []


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(
    "study",
    [
        ("yeast", "condition", "WT", "Snf2", 5),
        ("macrophage", "condition", "naive", "IFNg"),
        ("macrophage", "condition", "naive", "IFNg", 0, "donor"),
    ],
)
def test_real_faults_are_named(public, rng, study, fault):
    for _ in range(4):
        case, guilty = spoil(rng, draw(rng, *study), fault)
        assert named(case) == guilty


@pytest.mark.parametrize("block", ["", "donor"])
@pytest.mark.parametrize("pair", [[0, 6], [3, 9], [1, 10]])
def test_exchanges_within_and_between_donors(public, rng, block, pair):
    case = draw(rng, "macrophage", "condition", "naive", "IFNg", block=block)
    case.counts[:, pair] = case.counts[:, pair[::-1]]
    assert named(case) == set(pair)


@pytest.mark.parametrize(
    "study",
    [
        *[("yeast", "condition", "WT", "Snf2", size) for size in (2, 3, 5, 0)],
        *[("macrophage", "condition", "naive", "IFNg", 0, block) for block in ("", "donor")],
        *[("pasilla", "condition", "untreated", "treated", 0, block) for block in ("", "type")],
        ("katz", "condition", "control", "knockdown"),
        ("seqc", "group", "A", "B"),
        ("pickrell", "sex", "male", "female"),
    ],
)
def test_right_labels(public, rng, study):
    assert warnings_for(draw(rng, *study)) == []


@pytest.mark.parametrize("size", [2, 3, 5, 10, 34])
def test_random_splits_of_people(public, rng, size):
    assert sum(bool(named(split(rng, "pickrell", size))) for _ in range(20)) <= 1
