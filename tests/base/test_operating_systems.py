"""Windows, macOS and odd file systems, each by injecting what that system does."""

import ctypes
import errno
import fcntl
import mmap
import os
import re
import signal
import stat
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support.fitting import assert_same_draws

import bader_stream as bs
from bader_stream.base import console, wording
from bader_stream.base.files import replacing
from bader_stream.base.system import disk, host, shell
from bader_stream.engine.arrays import SegmentArray
from bader_stream.engine.stopping import Stopped, Stopper
from bader_stream.storage.urls import as_location
from bader_stream.store import folder as folders


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.fixture(autouse=True)
def fresh_warnings():
    console.warn_once.cache_clear()


@pytest.fixture
def windows(monkeypatch):
    """Folders cannot be opened, nor the files named in `held` changed. `unlocked` has the calls of VirtualUnlock."""
    system = SimpleNamespace(held=set(), unlocked=[])

    def refusing(real, refuses):
        def call(*arguments, **options):
            if refuses(*arguments):
                raise PermissionError(errno.EACCES, "Access is denied", str(arguments[0]))
            return real(*arguments, **options)

        return call

    def is_held(*paths):
        return any(Path(path).name in system.held for path in paths)

    windows_os = SimpleNamespace(**vars(os) | {"open": refusing(os.open, lambda path, *_: Path(path).is_dir())})
    monkeypatch.setattr(disk, "os", windows_os)
    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(Path, name, refusing(getattr(Path, name), is_held))
    kernel32 = SimpleNamespace(
        VirtualUnlock=lambda *given: system.unlocked.append([argument.value for argument in given])
    )
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel32), raising=False)
    monkeypatch.delattr(mmap, "MADV_DONTNEED")
    monkeypatch.setattr(signal, "SIGBREAK", signal.SIGUSR1, raising=False)
    monkeypatch.setattr(disk, "_PAUSES", (0, 0))
    monkeypatch.setattr(host, "WINDOWS", True)
    return system


@pytest.mark.slow
def test_a_streamed_run_on_windows_gives_the_same_draws(quick_fit, request):
    expected = quick_fit()
    system = request.getfixturevalue("windows")
    assert_same_draws(expected, quick_fit(memory="412MB"))
    assert system.unlocked


def test_windows_releases_pages_within_the_map(windows, tmp_path):
    array = SegmentArray((3, 2**20), np.uint8, tmp_path)
    array.release(slice(2, 3))
    assert windows.unlocked == [[array.data.ctypes.data + 2**21, 2**20]]


@pytest.mark.slow
def test_results_that_excel_holds_open(windows, quick_fit, command, tmp_path):
    out = tmp_path / "my run"
    results = quick_fit(out=out).path / "results.tsv"
    before = results.read_bytes()
    windows.held.add(results.name)
    with pytest.raises(bs.RunError, match=r"results\.tsv cannot be changed"):
        quick_fit(out=out, overwrite=True, seed=2)
    assert bs.open(out).store.progress.finished
    status, _, messages = command("resume", out, "--draws", 40)
    assert status == 1 and f"{results} cannot be changed" in messages and f'resume "{out}"' in messages
    assert results.read_bytes() == before and not list(out.rglob("*.partial"))
    windows.held.clear()
    assert_same_draws(bs.resume(out, quiet=True), quick_fit(draws=40))


def test_a_file_that_is_held_for_a_moment(windows, tmp_path, monkeypatch):
    windows.held.add("file")
    monkeypatch.setattr(disk, "time", SimpleNamespace(sleep=lambda _: windows.held.clear()))
    with replacing(tmp_path / "file") as file:
        file.write(b"new")
    assert (tmp_path / "file").read_bytes() == b"new"


def test_elsewhere_only_a_busy_file_is_taken_for_open(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "_PAUSES", ())
    for number, kind in ((errno.EBUSY, bs.RunError), (errno.EACCES, PermissionError)):
        with pytest.raises(kind):
            disk.when_closed(tmp_path, failing(number))


def test_our_temporary_files_on_windows_leave_a_folder_empty(windows, tmp_path):
    (tmp_path / "tmpa1b2_c3d").touch()
    folders.check_free(as_location(tmp_path), overwrite=False)


@pytest.mark.parametrize(
    ("word", "expected"),
    [(r"C:\runs\é1", r"C:\runs\é1"), ("my run\\", r'"my run\\"'), ("A,B", '"A,B"'), ('a"b', r'"a\"b"'), ("", '""')],
)
def test_advice_is_quoted_for_windows(windows, word, expected):
    with wording.shell_words():
        assert wording.flag("out", word) == f"--out {expected}"


def test_ctrl_break(windows):
    with pytest.raises(Stopped), Stopper().listening():
        signal.raise_signal(signal.SIGBREAK)


def test_a_closed_pipe_on_windows(windows):
    with pytest.raises(BrokenPipeError), shell.writing_to_pipe():
        failing(errno.EINVAL)()


def test_macos_empties_the_drives_cache_for_commits_alone(quick_fit, monkeypatch):
    flushed = []
    monkeypatch.setattr(host, "MACOS", True)
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda handle, _: flushed.append(Path(f"/proc/self/fd/{handle}").readlink()))
    folder = quick_fit().path.resolve()
    roots = {folder / folders.STORE, folder / folders.INCOMING / "0"}
    files = [path for path in flushed if path not in {folder, folder / folders.WORK, *roots}]
    others = [path for path in files if not (path.name.startswith(".zarr.json") and path.parent in roots)]
    assert [path.name.startswith(".replacement.json") for path in others] == [True]
    assert flushed[-2:] == [files[-1], folder / folders.STORE]


def test_macos_volumes_without_a_full_sync_get_a_plain_one(monkeypatch, tmp_path):
    synced = []
    monkeypatch.setattr(host, "MACOS", True)
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", failing(errno.ENOTSUP))
    monkeypatch.setattr(os, "fsync", synced.append)
    disk.sync_folder(tmp_path, commit=True)
    assert synced


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_or_synced_folders(quick_fit, monkeypatch, caplog, number):
    monkeypatch.setattr(fcntl, "flock", failing(number))
    monkeypatch.setattr(os, "fsync", lambda handle: stat.S_ISDIR(os.fstat(handle).st_mode) and failing(errno.EINVAL)())
    folder = quick_fit().path
    assert not (folder / folders.LOCK).exists()
    assert quick_fit(out=folder, overwrite=True).store.progress.finished
    assert caplog.text.count("has no locks") == caplog.text.count("cannot sync folders") == 1


def test_a_failing_disk_is_still_an_error(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "fsync", failing(errno.EIO))
    with pytest.raises(OSError, match="Input/output"):
        disk.sync_folder(tmp_path)


def test_no_module_imports_a_unix_module_at_its_top():
    unix = re.compile(r"^(import|from) (fcntl|resource|pwd|grp|termios)\b", re.MULTILINE)
    sources = Path(sys.modules["bader_stream"].__path__[0]).rglob("*.py")
    assert not [path for path in sources if unix.search(path.read_text("utf-8"))]
