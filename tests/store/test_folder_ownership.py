"""Which folders count as a run's, which as empty, and which as another program's."""

import pytest
from support.stored_runs import touch

import bader_stream as bs
from bader_stream.api import replacing
from bader_stream.storage.urls import as_location
from bader_stream.store import folder as folders


@pytest.mark.parametrize("name", ["format_1", "format_1_stopped"])
def test_a_released_versions_folder_is_ours_without_its_lock_file(name, unpack_run):
    folder = unpack_run(name)
    (folder / folders.LOCK).unlink()
    folders.check_free(as_location(folder), overwrite=True)


@pytest.mark.parametrize("step", ["create_store", "outputs.remember_gene_sets"])
def test_a_run_stopped_while_storing_resumes_without_its_lock_file(quick_fit, tmp_path, monkeypatch, step):
    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(f"{replacing.__name__}.{step}", stop)
        quick_fit(out=tmp_path)
    (tmp_path / folders.LOCK).unlink(missing_ok=True)
    assert bs.resume(tmp_path, quiet=True).store.progress.finished


@pytest.mark.parametrize("name", ["model.pt", "iteration-100/model.pt", "request.json"])
def test_another_programs_checkpoints_are_not_ours(tmp_path, name):
    touch(tmp_path, f"checkpoints/{name}")
    with pytest.raises(bs.InputError, match="no bader-stream run wrote"):
        folders.check_free(as_location(tmp_path), overwrite=True)


def test_what_systems_leave_about_does_not_fill_a_folder(tmp_path):
    touch(tmp_path, ".DS_Store", "desktop.ini", ".nfs00000a1b", "checkpoints/.DS_Store")
    folders.check_free(as_location(tmp_path), overwrite=False)
