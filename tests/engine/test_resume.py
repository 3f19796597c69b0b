"""Streaming, extending and resuming give the same draws, and a damaged store is never read as data."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from support.fitting import assert_same_draws

import bader_stream as bs
from bader_stream.engine import plan, sampling
from bader_stream.engine.machine import cgroup_headroom
from bader_stream.model.design import Design
from bader_stream.options.declared import ChainOptions, Resources
from bader_stream.options.settings import Settings
from bader_stream.sampler import SEGMENT, sampler_class, state_bytes
from bader_stream.store import folder as folders
from bader_stream.store.run_store import RunStore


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


@pytest.mark.slow
@given(st.data())
def test_boxes_are_read_and_written_as_zarr_does(tmp_path_factory, long_run, data):
    store = RunStore.create(tmp_path_factory.mktemp("boxes") / "store", long_run[1].store.root)
    shape, chunks = (data.draw(st.tuples(*[st.integers(1, top)] * 2)) for top in (9, 4))
    store.add("a", dict(zip("xy", shape, strict=True)), chunks, np.float64)
    expected = np.zeros(shape)
    store.write("a", slice(None), expected)
    for value in (1, 2):
        box = tuple(
            data.draw(st.integers(0, size - 1) | st.slices(size).map(lambda s: slice(s.start, s.stop)))
            for size in shape
        )
        expected[box] = value + np.random.default_rng(0).random(np.shape(expected[box]))
        store.write("a", box, np.asarray(expected[box]))
        np.testing.assert_array_equal(store.read("a", box), expected[box])
    np.testing.assert_array_equal(zarr.open_array(store.path / "a", mode="r")[:], expected)


def test_a_large_quick_run_keeps_no_checkpoint_and_still_grows(quick_fit, monkeypatch, caplog):
    whole = quick_fit(draws=40)
    monkeypatch.setattr(sampling, "_SMALL_CHECKPOINT_BYTES", 0)
    grown = quick_fit()
    assert list(whole.path.glob("checkpoints/iteration-*")) and not list(grown.path.glob("checkpoints/iteration-*"))
    assert_same_draws(whole, bs.resume(grown.path, draws=40))
    assert "kept no checkpoint" in caplog.text


def test_a_newer_format_is_refused(quick_fit):
    root = quick_fit().path / "posterior.zarr/zarr.json"
    document = json.loads(root.read_text())
    document["attributes"]["format_version"] += 1
    root.write_text(json.dumps(document))
    for attempt in (bs.open, bs.resume):
        with pytest.raises(bs.StoreError, match="Upgrade bader-stream"):
            attempt(root.parents[1])


def test_a_second_writer_is_refused(quick_fit, command):
    folder = quick_fit().path
    with folders.locked(folder):
        assert "Another process is writing" in command("resume", folder, "--draws", 40)[2]
        with pytest.raises(bs.InputError, match="Another process"):
            quick_fit(out=folder, overwrite=True)
    assert bs.open(folder).draws.sizes["draw"] == 30


def test_too_little_memory_or_disk_is_refused_before_anything_is_written(quick_fit, tmp_path):
    with pytest.raises(bs.InputError, match=r"100 MB of `memory` is too little.*at least 4\d\d MB"):
        quick_fit(memory="100MB", out=tmp_path / "run")
    with pytest.raises(bs.InputError, match=r"needs up to .* GB of disk"):
        quick_fit(draws=10**12, out=tmp_path / "run")
    with pytest.raises(bs.InputError, match="such as 2GB"):
        quick_fit(memory="2", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("name", ["fast", "paper"])
def test_the_plan_knows_the_size_of_the_state(name):
    sampler = sampler_class(name)(Design(3, np.ones(7)), 1)
    assert np.prod(sampler.segment_shape) * np.dtype(sampler.dtype).itemsize == SEGMENT * state_bytes(name, 7)


def test_the_plan_keeps_within_its_limits(monkeypatch):
    size = plan.Size(5_000_000, 5_000_000, 12)
    settings = Settings.of(ChainOptions())
    tight = plan.make_plan(size, settings, Resources(memory="1GB", threads=64, chunk_genes=5000))
    assert tight.share.out_of_core and tight.memory <= 1e9 and tight.share.chunk_segments * SEGMENT <= 5000
    for available, streamed in ((2e9, True), (2e10, False)):
        monkeypatch.setattr(plan, "available_memory", lambda available=available: available)
        assert plan.make_plan(size, settings, Resources(threads=2)).share.out_of_core == streamed


@pytest.mark.parametrize(
    ("line", "base", "names"),
    [
        ("0::/job/step", "", ("memory.max", "memory.current", "inactive_file", "max")),
        (
            "4:memory:/job/step",
            "memory",
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file", 2**62),
        ),
    ],
)
def test_a_cgroup_limit_on_a_parent_is_found(tmp_path, line, base, names):
    (tmp_path / "cgroup").write_text(f"2:cpuacct:/\n{line}\n")
    (tmp_path / base / "job/step").mkdir(parents=True)
    for group, limit in (("job", 1000), ("job/step", names[3])):
        for name, text in ((names[0], limit), (names[1], 700), ("memory.stat", f"anon 1\n{names[2]} 400")):
            (tmp_path / base / group / name).write_text(f"{text}\n")
    assert min(cgroup_headroom(tmp_path / "cgroup", tmp_path)) == 700
