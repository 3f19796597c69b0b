"""Resamples that are damaged give an error that names their folder, and never a wrong weight."""

import gzip
import json

import numpy as np
import pyarrow as pa
import pytest

import bader_stream as bs
from bader_stream.reading.bootstraps import overdispersion

IDS = [f"t{number}" for number in range(30)]
RESAMPLES = 3.0 * np.random.default_rng(0).poisson(300, (20, len(IDS)))
VALUES = "aux_info/bootstrap/bootstraps.gz"
NAMES = "aux_info/bootstrap/names.tsv.gz"
META = "aux_info/meta_info.json"


def packed(values):
    return gzip.compress(values if isinstance(values, bytes) else values.tobytes(), mtime=0)


def write_salmon(folder, values=RESAMPLES):
    (folder / VALUES).parent.mkdir(parents=True, exist_ok=True)
    (folder / VALUES).write_bytes(packed(values))
    (folder / NAMES).write_bytes(packed("\t".join(IDS).encode() + b"\n"))
    (folder / META).write_text(json.dumps({"num_bootstraps": len(values)}))


def write_kallisto(folder, changes=None):
    h5py = pytest.importorskip("h5py")
    parts = {"aux/ids": np.array(IDS, "S")} | {f"bootstrap/bs{number}": row for number, row in enumerate(RESAMPLES)}
    with h5py.File(folder / "abundance.h5", "w") as file:
        for key, values in (parts | (changes or {})).items():
            if values is not None:
                file.create_dataset(key, data=values, compression="gzip")


def estimate(folder):
    return overdispersion([folder / "quant.sf"], pa.array(IDS))


def assert_refused(folder):
    with pytest.raises(bs.InputError, match="Copy them again") as refusal:
        estimate(folder)
    assert str(folder) in str(refusal.value)


SALMON_DAMAGE = {
    "empty": (VALUES, b""),
    "cut short": (VALUES, packed(RESAMPLES)[:-40]),
    "no gzip": (VALUES, RESAMPLES.tobytes()),
    "one too few": (VALUES, packed(RESAMPLES[1:])),
    "half, which is the size of integers": (VALUES, packed(RESAMPLES[:10])),
    "too many": (VALUES, packed(np.tile(RESAMPLES, (2, 1)))),
    "no numbers": (VALUES, packed(RESAMPLES * np.nan)),
    "negative": (VALUES, packed(-RESAMPLES)),
    "too few names": (NAMES, packed("\t".join(IDS[:-1]).encode())),
    "other names": (NAMES, packed("\t".join(IDS).upper().encode())),
    "names that are no text": (NAMES, packed(b"\xff\xfe")),
    "no count": (META, b'{"num_bootstraps": null}'),
    "a count of none": (META, b'{"num_bootstraps": 0}'),
    "no object": (META, b"[]"),
}


@pytest.mark.parametrize("damage", SALMON_DAMAGE)
def test_salmon(tmp_path, damage):
    name, data = SALMON_DAMAGE[damage]
    write_salmon(tmp_path)
    (tmp_path / name).write_bytes(data)
    assert_refused(tmp_path)


@pytest.mark.parametrize("name", [VALUES, NAMES])
def test_a_garbled_byte_is_refused_or_harmless(tmp_path, name):
    write_salmon(tmp_path)
    expected = estimate(tmp_path)
    whole = (tmp_path / name).read_bytes()
    refusals = 0
    for position in range(60):
        (tmp_path / name).write_bytes(whole[:position] + bytes([whole[position] ^ 0xFF]) + whole[position + 1 :])
        try:
            np.testing.assert_array_equal(estimate(tmp_path), expected)
        except bs.InputError:
            refusals += 1
    # Only the time and the system in gzip's header have no checksum.
    assert refusals >= 50


def test_old_salmons_integers_give_the_same(tmp_path):
    write_salmon(tmp_path)
    expected = estimate(tmp_path)
    write_salmon(tmp_path, RESAMPLES.astype(np.int32))
    np.testing.assert_array_equal(estimate(tmp_path), expected)


@pytest.mark.parametrize(
    "changes",
    [{"aux/ids": None}, {"aux/ids": np.arange(30)}, {"bootstrap/bs3": [5.0]}, {"bootstrap/bs3": np.array(IDS, "S")}],
)
def test_kallisto(tmp_path, changes):
    write_kallisto(tmp_path, changes)
    assert_refused(tmp_path)


def test_a_kallisto_file_that_is_cut_short(tmp_path):
    write_kallisto(tmp_path)
    path = tmp_path / "abundance.h5"
    path.write_bytes(path.read_bytes()[:3000])
    assert_refused(tmp_path)


def test_kallistos_text_that_is_cut_short(tmp_path):
    lines = ["target_id\tlength\teff_length\test_counts\ttpm\n", *(f"{name}\t9\t9\t5\t1\n" for name in IDS)]
    (tmp_path / "bs_abundance_0.tsv").write_text("".join(lines))
    (tmp_path / "bs_abundance_1.tsv").write_text("".join(lines[:2]))
    assert_refused(tmp_path)
