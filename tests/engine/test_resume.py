"""Streaming, extending and resuming give the same draws, and a damaged store is never read as data."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support.fitting import assert_same_draws

import bader_stream as bs
from bader_stream.engine import sampling


@pytest.mark.parametrize("options", [{}, {"sampler": "paper"}, {"block": "donor", "dispersion": "trended"}])
@pytest.mark.slow
def test_out_of_core_and_extended_in_two_steps(quick_fit, options, caplog):
    options = options | {"keep": "all", "thin": 1}
    whole = quick_fit(draws=300, **options)
    grown = quick_fit(draws=7, memory="412MB", quiet=False, **options)
    assert "streamed from scratch files" in caplog.text
    bs.resume(grown.path, draws=270, threads=1)
    assert_same_draws(whole, bs.resume(grown.path, draws=300, memory="412MB", chunk_genes=1024))


def test_resume_needs_only_the_folder_and_leaves_a_finished_run_alone(quick_fit, tmp_path, command):
    moved = shutil.move(quick_fit().path, tmp_path / "moved")
    before = {path: path.stat().st_mtime_ns for path in (moved / "posterior.zarr").rglob("*")}
    assert command("resume", moved)[0] == 0
    status, _, messages = command("resume", moved, "--draws", 10)
    assert (status, "already has 30 draws" in messages) == (2, True)
    assert before == {path: path.stat().st_mtime_ns for path in before}
    assert_same_draws(quick_fit(draws=40), bs.resume(moved, draws=40))
    assert command("resume", tmp_path / "nothing")[0] == 2
    assert not (tmp_path / "nothing").exists()


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


DAMAGE = {"missing": Path.unlink, "flipped": flip_a_bit, "emptied": lambda path: path.write_bytes(b"")}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("name", ["genes-1024", "chains.json"])
@pytest.mark.slow
def test_a_damaged_checkpoint_costs_only_time(quick_fit, damage, name, caplog):
    fit = quick_fit(warmup=10, draws=5)
    DAMAGE[damage](next(fit.path.glob(f"checkpoints/*/{name}")))
    assert_same_draws(quick_fit(warmup=10, draws=9), bs.resume(fit.path, draws=9))
    assert "checkpoint cannot be used" in caplog.text


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.slow
def test_a_damaged_chunk_is_an_error(quick_fit, damage):
    folder = quick_fit().path
    DAMAGE[damage](folder / "posterior.zarr/posterior/gamma/c/1/0/2")
    gamma = bs.open(folder).draws.gamma
    assert np.isfinite(gamma.isel(gene=0)).all()
    with pytest.raises(bs.StoreError, match="gamma"):
        gamma.isel(gene=-1).compute()
    with pytest.raises(bs.StoreError, match="gamma"):
        bs.resume(folder, draws=40)
    folder = quick_fit().path
    DAMAGE[damage](folder / "posterior.zarr/summary/value/c/0/1")
    with pytest.raises(bs.StoreError, match="summary"):
        bs.open(folder).results()


def test_a_large_quick_run_keeps_no_checkpoint_and_still_grows(quick_fit, monkeypatch, caplog):
    whole = quick_fit(draws=40)
    monkeypatch.setattr(sampling, "_SMALL_CHECKPOINT_BYTES", 0)
    grown = quick_fit()
    assert list(whole.path.glob("checkpoints/iteration-*")) and not list(grown.path.glob("checkpoints/iteration-*"))
    assert_same_draws(whole, bs.resume(grown.path, draws=40))
    assert "kept no checkpoint" in caplog.text
