"""Real processes that are stopped, killed or starved of disk. BADER_STREAM_KILLS sets the number of random kills."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import pytest
from support.fitting import assert_same_draws
from support.pacing import start_paced, wait_until_held
from support.paths import TESTS
from support.processes import committed, wait_until

import bader_stream as bs

pytestmark = pytest.mark.slow

# Dies by SIGKILL in the n-th write of a matching file: with its bytes half written, or just after it took its place.
DIE_IN_WRITE = """
import itertools, os, pathlib, re, signal, sys
from support import pacing
from bader_stream.cli import main

pattern, fatal, after = sys.argv[1], int(sys.argv[2]), sys.argv[3] == "after"
replace, writes = pathlib.Path.replace, itertools.count(1)

def dying_replace(source, target):
    if re.search(pattern, str(target)) and next(writes) == fatal:
        replace(source, target) if after else os.truncate(source, source.stat().st_size // 2)
        os.kill(os.getpid(), signal.SIGKILL)
    return replace(source, target)

pathlib.Path.replace = dying_replace
pacing.count_iterations()
main(sys.argv[4:])
"""


def kill_in_write(arguments, out, pattern, count, when):
    words = map(str, [pattern, count, when, *arguments, "--out", out, "--checkpoint-every", 100])
    done = subprocess.run([sys.executable, "-c", DIE_IN_WRITE, *words], cwd=TESTS, capture_output=True, timeout=600)
    assert done.returncode == -signal.SIGKILL, done.stderr


def assert_resumes(folder, undisturbed, seen=0):
    """Whatever was committed is still there and right, and the run goes on to the same end."""
    if (folder / "posterior.zarr").exists():
        draws = bs.open(folder).draws
        assert draws.sizes["draw"] >= seen
        assert draws.compute().identical(undisturbed.draws.isel(draw=slice(draws.sizes["draw"])).compute())
    assert_same_draws(undisturbed, bs.resume(folder, threads=2, quiet=True))
    assert not list(folder.rglob("*.partial"))


@pytest.mark.parametrize(
    ("pattern", "count", "when"),
    [
        ("observed_data/counts/c", 1, "during"),
        ("posterior/gamma/c", 9, "during"),
        ("posterior/gamma/c", 14, "after"),
        ("genes-", 5, "during"),
        ("chains.json", 2, "after"),
        ("posterior.zarr/zarr.json", 3, "during"),
        ("summary/value/c", 2, "after"),
        ("results.tsv", 1, "during"),
    ],
)
def test_killed_inside_a_write(long_run, tmp_path, pattern, count, when):
    kill_in_write(long_run[0], tmp_path, pattern, count, when)
    assert_resumes(tmp_path, long_run[1])


@pytest.mark.parametrize(
    ("pattern", "count", "when"),
    [("pilot_gene/c", 1, "during"), ("chains.json", 3, "after"), ("summary/value/c", 2, "during")],
)
def test_one_pass_killed_inside_a_write(long_pass, tmp_path, pattern, count, when):
    kill_in_write(long_pass[0], tmp_path, pattern, count, when)
    assert_resumes(tmp_path, long_pass[1])


@pytest.mark.parametrize("seed", range(int(os.environ.get("BADER_STREAM_KILLS", "2"))))
def test_one_pass_killed_at_a_random_write(long_pass, tmp_path, seed):
    """From the pilot's first draws to the last column's summary, the run writes 51 or more such files."""
    rng = np.random.default_rng(seed)
    pattern = "(posterior/(pi|psi0|tau|weight_.|gamma)|summary/value)/c"
    kill_in_write(long_pass[0], tmp_path, pattern, rng.integers(1, 52), rng.choice(["during", "after"]))
    assert_resumes(tmp_path, long_pass[1])


@pytest.mark.parametrize("seed", range(int(os.environ.get("BADER_STREAM_KILLS", "3"))))
def test_killed_at_a_random_moment(long_run, tmp_path, seed):
    rng = np.random.default_rng(seed)
    limit = ["--memory", "412MB"] if seed % 2 else []
    with start_paced(*long_run[0], "--out", tmp_path, *limit, hold_at=[575]) as process:
        wait_until(
            lambda: (tmp_path / "checkpoints/request.json").exists() or (tmp_path / "posterior.zarr").exists(), process
        )
        iteration = max(0, rng.integers(-100, 550))
        if iteration:
            wait_until(lambda: committed(tmp_path, "checkpoint") >= iteration, process)
        time.sleep(rng.uniform(0, 0.1))
        seen = committed(tmp_path)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert_resumes(tmp_path, long_run[1], seen)


@pytest.mark.parametrize(
    ("number", "more"), [(signal.SIGINT, []), (signal.SIGTERM, []), (signal.SIGINT, ["--workers", 2])]
)
def test_a_signal_stops_cleanly_and_says_how_to_resume(long_run, command, tmp_path, number, more):
    out = tmp_path / "my run"
    # By then the first file of draws is written, and no checkpoint is.
    with start_paced(*long_run[0], "--out", out, *more, checkpoint_every=1000, hold_at=[572]) as process:
        wait_until_held(process)
        assert (out / "posterior.zarr/posterior/gamma/c").exists()
        assert bs.open(out).draws.sizes["draw"] == 0
        assert "Another process is writing" in command("resume", out)[2]
        os.killpg(process.pid, number)
        messages = process.communicate(timeout=600)[1]
    assert process.returncode == 128 + number
    assert f"bader-stream resume '{out}'" in messages and "Traceback" not in messages
    with pytest.raises(bs.StoreError, match="not finished"):
        bs.open(out).results()
    assert committed(out) >= 256
    assert_same_draws(long_run[1], bs.resume(out, quiet=True))


@pytest.fixture
def small_disk(tmp_path):
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=60m", "tmpfs", tmp_path], capture_output=True).returncode:
        pytest.skip("needs the right to mount a small file system")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def fill_disk(ballast):
    with ballast.open("ab", buffering=0) as file, suppress(OSError):
        while True:
            file.write(bytes(2**20))


def test_a_full_disk(long_run, command, small_disk):
    out, ballast = small_disk / "run", small_disk / "ballast"
    with start_paced(*long_run[0], "--out", out, "--memory", "412MB", hold_at=[100]) as process:
        wait_until_held(process)
        seen = committed(out)
        assert seen > 0
        fill_disk(ballast)
        messages = process.communicate(timeout=600)[1]
    assert process.returncode == 1
    assert "is full" in messages and "bader-stream resume" in messages and "Traceback" not in messages
    fill_disk(ballast)
    assert command("resume", out)[0] != 0
    ballast.unlink()
    assert_resumes(out, long_run[1], seen)
