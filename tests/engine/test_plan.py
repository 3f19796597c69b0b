"""A run is planned within its limits of memory and disk, or refused before it starts."""

import numpy as np
import pytest

import bader_stream as bs
from bader_stream.base.machine import cgroup_headroom
from bader_stream.engine import plan
from bader_stream.model.design import Design
from bader_stream.options.declared import ChainOptions, Resources
from bader_stream.options.settings import Settings
from bader_stream.sampler import SEGMENT, sampler_class
from bader_stream.sampler.sizes import state_bytes


def test_too_little_memory_or_disk_is_refused_before_anything_is_written(quick_fit, tmp_path):
    with pytest.raises(bs.InputError, match=r"100 MB of `memory` is too little.*at least 4\d\d MB"):
        quick_fit(memory="100MB", out=tmp_path / "run")
    with pytest.raises(bs.InputError, match=r"needs up to .* TB of disk"):
        quick_fit(draws=10**12, out=tmp_path / "run")
    with pytest.raises(bs.InputError, match="such as 2GB"):
        quick_fit(memory="2", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("name", ["fast", "paper"])
def test_the_plan_knows_the_size_of_the_state(name):
    sampler = sampler_class(name)(Design.of_two_groups(3, np.ones(7)), 1)
    assert np.prod(sampler.segment_shape) * np.dtype(sampler.dtype).itemsize == SEGMENT * state_bytes(name, 7)


def test_the_plan_keeps_within_its_limits(monkeypatch):
    size = plan.Size(5_000_000, 5_000_000, 12)
    settings = Settings.of(ChainOptions(pilot_genes="all"))
    tight = plan.make_plan(size, settings, Resources(memory="1GB", threads=64, chunk_genes=5000))
    assert tight.share.out_of_core and tight.memory <= 1e9 and tight.share.chunk_segments * SEGMENT <= 5000
    for available, streamed in ((2e9, True), (2e10, False)):
        monkeypatch.setattr(plan, "available_memory", lambda available=available: available)
        assert plan.make_plan(size, settings, Resources(threads=2)).share.out_of_core == streamed


def default_plan(size, pilot_genes=None, **resources):
    return plan.make_plan(size, Settings.of(ChainOptions(pilot_genes=pilot_genes)), Resources(**resources))


@pytest.mark.parametrize("threads", [1, 2, 64])
def test_the_joint_chain_is_the_default_wherever_its_state_fits(threads):
    size = plan.Size(5_000_000, 5_000_000, 12)
    roomy = default_plan(size, memory="10GB", threads=threads)
    assert roomy.settings.pilot_genes == 0 and not roomy.share.out_of_core and roomy.memory <= 10e9
    assert "the joint chain" in str(roomy)
    tight = default_plan(size, memory="1GB", threads=threads)
    assert tight.settings.pilot_genes == 83_333 and tight.memory <= 1e9
    assert not tight.share.out_of_core and not tight.pass_share.out_of_core
    assert "pilot_genes=83333 gives the same draws" in str(tight)


def test_a_table_no_larger_than_the_pilot_has_none():
    size = plan.Size(8000, 8000, 400)
    for pilot_genes in (None, 8000):
        streamed = default_plan(size, pilot_genes, memory="500MB")
        assert streamed.settings.pilot_genes == 0 and streamed.share.out_of_core


def test_the_plan_gives_the_bytes_that_it_writes():
    size = plan.Size(5_000_000, 5_000_000, 12)
    draws = 5_000_000 * 1000 * 4
    assert draws < default_plan(size, memory="1GB").writes < 1.2 * draws
    streamed = default_plan(size, "all", memory="1GB")
    state = 2 * 5_000_000 * state_bytes("fast", 12)
    assert 650 * state < streamed.writes < 2 * 650 * state
    assert f"writes up to {streamed.writes / 1e12:.1f} TB" in str(streamed)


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
