"""If numba's private calls change, kernels are compiled without the cache, with one warning."""

import logging
import runpy
import subprocess
import sys
from types import SimpleNamespace

import numba
import pytest
from numba.core import serialize
from numba.core.codegen import JITCPUCodegen
from numba.core.compiler import CompileResult

from bader_stream.base.errors import RunError
from bader_stream.jit import kernel_cache, kernel_folders

SOURCE = """
from bader_stream.jit.decorators import kernel

@kernel
def twice(x):
    return 2 * x

@kernel
def square(x):
    return x * x
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty folder of kernels. The cache is switched on again after the test."""
    folder = tmp_path / "cache"
    folder.mkdir()
    monkeypatch.setattr(kernel_folders, "writable", lambda: folder)
    monkeypatch.setattr(kernel_folders, "readable", lambda: [folder])
    monkeypatch.setattr(kernel_cache, "_switched_off", False)
    return folder


@pytest.fixture
def define(tmp_path, cache):
    """Gives two kernels that have not been called, as in a new process."""
    source = tmp_path / "tiny.py"
    source.write_text(SOURCE)

    def kernels():
        names = runpy.run_path(str(source), run_name=__name__)
        return names["twice"], names["square"]

    return kernels


def call(twice, square, fill=None):
    with kernel_cache.compiling(fill):
        assert twice(21) == 42
        assert square(7) == 49


def warnings_in(caplog):
    return [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]


def assert_one_warning(caplog):
    (warning,) = warnings_in(caplog)
    assert f"The kernel cache does not work with numba {numba.__version__}" in warning


def remove(monkeypatch, owner, name):
    defining = next(base for base in getattr(owner, "__mro__", [owner]) if name in vars(base))
    monkeypatch.delattr(defining, name)


def change_signature(monkeypatch, owner, name):
    monkeypatch.setattr(owner, name, lambda *, new_argument: None)


def make_raise(monkeypatch, owner, name):
    def fail(*_):
        raise RuntimeError("changed")

    monkeypatch.setattr(owner, name, fail)


CHANGES = [remove, change_signature, make_raise]


def test_an_unchanged_numba_caches_without_a_warning(define, caplog):
    call(*define())
    twice, square = define()
    call(twice, square)
    assert twice.stats.cache_hits and square.stats.cache_hits
    assert warnings_in(caplog) == []


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(("owner", "name"), [(CompileResult, "_reduce"), (JITCPUCodegen, "magic_tuple")])
def test_a_changed_call_in_naming_or_saving(define, cache, monkeypatch, caplog, change, owner, name):
    change(monkeypatch, owner, name)
    call(*define())
    assert_one_warning(caplog)
    assert not list(cache.glob("*.kernel"))


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_call_in_loading(define, monkeypatch, caplog, change):
    call(*define())
    change(monkeypatch, CompileResult, "_rebuild")
    twice, square = define()
    call(twice, square)
    assert twice.stats.cache_misses and square.stats.cache_misses
    assert_one_warning(caplog)


def test_a_module_that_has_moved(define, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, serialize.__name__, None)
    call(*define())
    assert_one_warning(caplog)


@pytest.mark.parametrize("method", ["load_overload", "save_overload"])
def test_a_dispatcher_that_passes_other_arguments(define, monkeypatch, caplog, method):
    original = getattr(kernel_cache.KernelCache, method)
    monkeypatch.setattr(kernel_cache.KernelCache, method, lambda *given: original(*given, flags=None))
    call(*define())
    assert_one_warning(caplog)


@pytest.mark.parametrize("attributes", [{}, {"_cache": "of another kind"}])
def test_a_dispatcher_without_the_known_cache_is_left_alone(cache, caplog, attributes):
    for function in (min, max):
        dispatcher = SimpleNamespace(**attributes)
        kernel_cache.attach_cache(dispatcher, function)
        assert vars(dispatcher) == attributes
    assert_one_warning(caplog)


def test_compiling_ahead_fails_since_nothing_is_saved(define, cache, monkeypatch):
    remove(monkeypatch, CompileResult, "_reduce")
    with pytest.raises(RunError, match="cannot be compiled ahead"):
        call(*define(), fill=cache)


def test_importing_needs_none_of_the_private_names():
    program = """
import numba.core.caching, numba.core.compiler, numba.core.runtime, numba.core.serialize
del numba.core.caching.NullCache, numba.core.compiler.CompileResult
del numba.core.runtime.rtsys, numba.core.serialize.dumps
import bader_stream.jit.decorators
"""
    finished = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
