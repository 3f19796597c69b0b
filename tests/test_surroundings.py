"""What a command finds around it: its own folder, other programs' files, wildcards, and broken extras."""

import importlib

import pytest

import bader_stream as bs
from bader_stream.api import running
from bader_stream.base.errors import needs_extra
from bader_stream.cli.wildcards import expanded
from bader_stream.store import folder as folders


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("{}")


@pytest.mark.parametrize("name", ["format_1", "format_1_stopped"])
def test_a_released_versions_folder_is_ours_without_its_lock_file(name, unpack_run):
    folder = unpack_run(name)
    (folder / folders.LOCK).unlink()
    folders.check_free(folder, overwrite=True)


@pytest.mark.parametrize("step", ["create_store", "outputs.remember_gene_sets"])
def test_a_run_stopped_while_storing_resumes_without_its_lock_file(quick_fit, tmp_path, monkeypatch, step):
    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(f"{running.__name__}.{step}", stop)
        quick_fit(out=tmp_path)
    (tmp_path / folders.LOCK).unlink(missing_ok=True)
    assert bs.resume(tmp_path, quiet=True).store.progress.finished


@pytest.mark.parametrize("name", ["model.pt", "iteration-100/model.pt", "request.json"])
def test_another_programs_checkpoints_are_not_ours(tmp_path, name):
    touch(tmp_path, f"checkpoints/{name}")
    with pytest.raises(bs.InputError, match="no bader-stream run wrote"):
        folders.check_free(tmp_path, overwrite=True)


def test_what_systems_leave_about_does_not_fill_a_folder(tmp_path):
    touch(tmp_path, ".DS_Store", "desktop.ini", ".nfs00000a1b", "checkpoints/.DS_Store")
    folders.check_free(tmp_path, overwrite=False)


def test_wildcards(tmp_path, monkeypatch, command, simulated):
    monkeypatch.chdir(tmp_path)
    touch(tmp_path, "b.tsv", "a.tsv", ".a.tsv", "~$a.tsv", "day[1]/s1/quant.sf", "?.csv", "x.csv")
    assert expanded(["*.tsv", "plain", "?.csv"]) == ["a.tsv", "b.tsv", "plain", "?.csv"]
    assert expanded(["day[1]/*/quant.sf"]) == ["day[1]/s1/quant.sf"]
    options = ("--samples", simulated / "samples.csv", "--reference", "A")
    assert command("check", simulated / "count*.tsv", *options)[0] == 0
    status, _, messages = command("run", "*.txt", *options, "--out", "run")
    assert status == 2 and "No file matches '*.txt'" in messages


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("import absent_package", "needs the package absent_package. Install it"),
        ("raise ImportError('zarr 3 is not supported')", "package extra, which is installed.*zarr 3 is not supported"),
        ("import json; json.gone", "package extra, which is installed.*AttributeError"),
        ("import json.gone", "package extra, which is installed.*No module named 'json.gone'"),
    ],
)
def test_an_extra_that_cannot_be_imported(tmp_path, monkeypatch, source, words):
    (tmp_path / "extra.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(bs.InputError, match=words), needs_extra("anndata", "Reading"):
        importlib.import_module("extra")
