"""The cache of kernels, on a tiny kernel. Each call of `start` is like a new process: nothing is loaded yet."""

import errno
import fcntl
import logging
import os
import runpy
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from filelock import FileLock
from support.paths import ROOT
from support.processes import wait_until

from bader_stream.base import console
from bader_stream.base.errors import InputError, RunError
from bader_stream.jit import kernel_cache, kernel_folders

SOURCE = """
from bader_stream.jit.decorators import kernel

@kernel
def twice(x):
    return 2 * x
"""


def forget():
    for cached in (kernel_folders.writable, kernel_folders.readable, console.warn_once):
        cached.cache_clear()


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """NUMBA_CACHE_DIR's, the user's and the installation's, in a list that a test may change."""
    candidates = [None, tmp_path / "user", tmp_path / "installed"]
    monkeypatch.setattr(kernel_folders, "_folders", lambda: candidates)
    yield candidates
    forget()


@pytest.fixture
def start(tmp_path, folders, caplog):
    """Calls the kernel, and says whether it had to be compiled."""
    caplog.set_level(logging.INFO, "bader_stream")
    (tmp_path / "tiny.py").write_text(SOURCE)

    def run(source=tmp_path / "tiny.py", fill=None, value=21):
        forget()
        caplog.clear()
        twice = runpy.run_path(str(source), run_name=__name__)["twice"]
        with kernel_cache.compiling(fill):
            assert twice(value) == 42
        assert bool(twice.stats.cache_misses) == ("Compiling the kernels" in caplog.text)
        return bool(twice.stats.cache_misses)

    return run


def refuse_writes(monkeypatch, folder, number, name="*"):
    """Root may write anywhere, so the system's refusal is injected."""

    def guarded(real, writes):
        def call(path, *arguments, **options):
            if writes(*arguments) and Path(path).is_relative_to(folder) and Path(path).match(name):
                raise OSError(number, os.strerror(number), str(path))
            return real(path, *arguments, **options)

        return call

    monkeypatch.setattr(os, "open", guarded(os.open, lambda flags, *_: flags & (os.O_WRONLY | os.O_RDWR)))
    monkeypatch.setattr(Path, "open", guarded(Path.open, lambda mode="r", *_: "w" in mode))


def test_each_signature_and_each_source_is_compiled_once(start, tmp_path):
    assert [start(), start(), start(value=21.0), start(value=21.0), start()] == [True, False, True, False, False]
    (tmp_path / "tiny.py").write_text(SOURCE.replace("2 * x", "x + x"))
    assert start()


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-99], lambda data: data[:900] + bytes([data[900] ^ 1]) + data[901:]]
)
def test_a_damaged_file_is_compiled_again(start, folders, damage):
    start()
    (file,) = folders[1].glob("*.kernel")
    file.write_bytes(damage(file.read_bytes()))
    assert [start(), start()] == [True, False]


@pytest.mark.parametrize("which", range(3))
def test_a_warm_read_only_cache_is_used_from_another_installation(start, folders, which, tmp_path, monkeypatch):
    start()
    warm = folders[1].rename(tmp_path / "image")
    folders[which] = warm
    (tmp_path / "elsewhere").mkdir()
    moved = shutil.copy(tmp_path / "tiny.py", tmp_path / "elsewhere")
    os.utime(moved, (1, 1))
    refuse_writes(monkeypatch, warm, errno.EROFS)
    assert not start(moved)


def test_a_chosen_folder_takes_the_place_of_the_users(start, folders, tmp_path):
    start()
    folders[0] = tmp_path / "chosen"
    assert start() and list(folders[0].glob("*.kernel"))


def test_with_no_folder_to_write_to(start, tmp_path, monkeypatch, caplog):
    refuse_writes(monkeypatch, tmp_path, errno.EROFS)
    assert start() and "Set NUMBA_CACHE_DIR" in caplog.text
    with pytest.raises(InputError, match="installed cannot be written"):
        kernel_folders.to_fill()


def test_a_full_quota(start, folders, monkeypatch, caplog):
    refuse_writes(monkeypatch, folders[1], errno.EDQUOT, "*.partial")
    assert start()
    assert f"cannot be saved in {folders[1]} (Disk quota exceeded)" in caplog.text
    with pytest.raises(RunError, match="quota"):
        start(fill=folders[1])


def test_another_users_lock(start, folders, monkeypatch):
    refuse_writes(monkeypatch, folders[1], errno.EACCES, "compile.lock")
    assert [start(), start()] == [True, False]


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_no_locks(start, monkeypatch, number):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", flock)
    assert [start(), start()] == [True, False]


def test_waiting_is_told_and_spares_the_work(start, folders, tmp_path, caplog):
    start()
    (file,) = folders[1].glob("*.kernel")
    lock = FileLock(folders[1] / "compile.lock", thread_local=False)
    lock.acquire()
    assert not start() and "Waiting" not in caplog.text
    aside = file.rename(tmp_path / "aside")

    def finish():
        wait_until(lambda: "Waiting for another process" in caplog.text)
        aside.rename(file)
        lock.release()

    other = threading.Thread(target=finish)
    other.start()
    assert not start()
    other.join()


def test_waiting_has_an_end(start, folders, monkeypatch):
    monkeypatch.setattr(kernel_cache, "_LONGEST_WAIT_SECONDS", 0)
    with FileLock(folders[1] / "compile.lock"):
        assert start()


def test_filling_copies_what_is_cached_elsewhere(start, folders, tmp_path):
    start()
    assert kernel_folders.to_fill() == folders[2]
    assert not start(fill=folders[2])
    folders[1] = tmp_path / "another home"
    assert not start()


@pytest.mark.slow
def test_other_processes_load_it_for_the_same_cpu_only(tmp_path):
    (tmp_path / "tiny.py").write_text(SOURCE + "print(twice(21), len(twice.stats.cache_misses))")

    def run(**more):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(ROOT)} | more
        return subprocess.check_output([sys.executable, tmp_path / "tiny.py"], env=environment, text=True).split()

    assert run(NUMBA_CPU_NAME="generic") == ["42", "1"]
    assert run(NUMBA_CPU_NAME="generic", HOME=str(tmp_path)) == ["42", "0"]
    assert run() == ["42", "1"]
