"""Failed libraries, copies and technical replicates are named before sampling; sound libraries are not."""

import numpy as np
import pandas as pd
import pytest
from support.failing import files_of

import bader_stream as bs


def warnings_of(counts, **options):
    table = pd.DataFrame(counts).add_prefix("s").add_prefix("g", axis=0)
    groups = ["A", "B"] * (table.shape[1] // 2)
    return bs.check(table, groups=groups, reference="A", quiet=True, **options)["warnings"]


def sound(seed=0, noise=0.08, libraries=6, level=5.0):
    rng = np.random.default_rng(seed)
    means = rng.lognormal(level, 1.5, (3000, 1)) * rng.uniform(0.6, 1.6, libraries)
    return rng.poisson(means * rng.lognormal(0, noise, means.shape))


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("duplicated-library", "identical counts: 's01', 's02'."),
        ("failed-library", "'s08' (177). Such a library has probably failed"),
        ("technical-replicates", "technical replicates do: 's01', 's02', 's03'; 's04', 's05', 's06'."),
    ],
)
def test_check_and_run_name_the_libraries(case, words, command, tmp_path):
    counts, sheet = files_of(case)
    arguments = [counts, "--samples", sheet, "--reference", "ctrl"]
    assert words in command("check", *arguments)[2]
    messages = command("run", *arguments, "--out", tmp_path, "--warmup", 5, "--draws", 5, "--no-report")[2]
    assert messages.index(words) < messages.index("Plan:")
    assert ("--sum-lanes" in messages) == (case == "technical-replicates")
    assert any(words in line for line in bs.open(tmp_path).warnings)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("noise", "level"), [(0.05, 5), (0.05, 2), (0.5, 5)])
def test_sound_libraries_get_no_word(seed, noise, level):
    assert warnings_of(sound(seed, noise, 12, level)) == []


@pytest.mark.parametrize(
    "copy",
    [
        lambda counts, rng: 2 * counts,
        lambda counts, rng: rng.binomial(counts, 0.9),
        lambda counts, rng: counts + (np.arange(len(counts)) == 7),
    ],
    ids=["scaled", "trimmed", "one read more"],
)
def test_a_copy_that_was_altered_is_named_even_in_the_other_group(copy):
    counts = sound()
    counts[:, 3] = copy(counts[:, 0], np.random.default_rng(1))
    (warning,) = warnings_of(counts)
    assert "nearly identical, more alike than counting allows: 's0', 's3'." in warning


def test_two_lanes_among_biological_replicates_are_named():
    counts = sound(noise=0.2)
    both = np.random.default_rng(1).poisson(2 * counts[:, 0])
    counts[:, 0] = np.random.default_rng(2).binomial(both, 0.3)
    counts[:, 2] = both - counts[:, 0]
    (warning,) = warnings_of(counts)
    assert "technical replicates do: 's0', 's2'." in warning


def test_a_library_with_its_reads_in_few_genes_is_named():
    counts = sound()
    counts[:, 1] *= 2 * (np.arange(len(counts)) % 2)
    (warning,) = warnings_of(counts)
    assert "count well: 's1'." in warning


def test_the_shallow_libraries_of_a_real_experiment_are_named(public):
    folder = public / "data/pdc_rhinovirus"
    found = bs.check(folder / "counts.tsv.gz", folder / "samples.csv", reference="none", quiet=True)
    assert [warning.count("'lib") for warning in found["warnings"]] == [2, 5]
