"""The interface of a run's location: the same tests for a disk and for a bucket."""

import itertools

import pytest
from support import object_store

from bader_stream.storage.location import FolderSwap
from bader_stream.storage.urls import as_location

_numbers = itertools.count()


@pytest.fixture(scope="module")
def server():
    with object_store.serving() as running:
        yield running


@pytest.fixture(params=["disk", "bucket"])
def folder(request, tmp_path):
    if request.param == "disk":
        return as_location(tmp_path / "my run")
    request.getfixturevalue("server")
    return as_location(f"s3://lab/storage {next(_numbers)}/my run")


def put(folder, *names):
    for name in names:
        (folder / name).parent.make_folder()
        (folder / name).write_bytes(name.encode())


def test_a_location_has_a_name_and_a_parent(folder):
    file = folder / "a/b é%.txt"
    assert (file.name, file.parent.name, file.parent.parent) == ("b é%.txt", "a", folder)
    assert as_location(str(file)) == file == file.absolute()
    assert folder.scratch_folder().is_dir()


def test_what_is_missing(folder):
    assert not (folder.exists() or folder.is_file() or folder.is_dir() or folder.names())
    for read in (folder.read_bytes, folder.open):
        with pytest.raises(FileNotFoundError):
            read()
    folder.remove()


def test_what_was_written_is_found(folder):
    put(folder, "a é%.txt", "inner/b", ".DS_Store")
    file, inner = folder / "a é%.txt", folder / "inner"
    assert folder.names() == {"a é%.txt", "inner"} and not file.names()
    assert (file.exists(), file.is_file(), file.is_dir()) == (True, True, False)
    assert (inner.exists(), inner.is_file(), inner.is_dir()) == (True, False, True)
    with file.open() as opened:
        assert opened.read() == file.read_bytes() == "a é%.txt".encode()
    assert inner.is_same_folder(inner) and not inner.is_same_folder(folder / "other")
    seen = []
    folder.for_each(seen.append, range(20))
    assert sorted(seen) == list(range(20))


@pytest.mark.parametrize("commit", [False, True])
def test_a_file_is_replaced_whole_or_not_at_all(folder, commit):
    def refuse():
        raise ZeroDivisionError

    put(folder, "file")
    with pytest.raises(ZeroDivisionError), (folder / "file").replacing(commit=commit) as file:
        file.write(b"half")
        refuse()
    with pytest.raises(ZeroDivisionError), (folder / "file").replacing(refuse, commit=commit) as file:
        file.write(b"whole")
    assert (folder / "file").read_bytes() == b"file" and folder.names() == {"file"}
    assert not folder.unfinished_files(below=True)
    in_several_parts = bytes(range(256)) * 40_000
    with (folder / "file").replacing(commit=commit) as file:
        file.write(in_several_parts)
    assert (folder / "file").read_bytes() == in_several_parts


def test_removing_spares_names_that_start_alike(folder):
    put(folder, "run/a", "run/deep/b", "run2/a", "run.txt", "run.txt2")
    (folder / "run").remove()
    (folder / "run.txt").remove()
    (folder / "run2").remove_if_empty()
    assert folder.names() == {"run2", "run.txt2"}
    (folder / "run2/a").remove()
    (folder / "run2").remove_if_empty()
    assert folder.names() == {"run.txt2"}


def test_a_folder_is_replaced_only_by_a_whole_one(folder):
    put(folder, "store/mark", "store/old/a")
    store = folder / "store"
    swap = FolderSwap(folder / "in", folder / "out", "mark", b"between")
    with pytest.raises(ZeroDivisionError), store.replacing_folder(swap):
        raise ZeroDivisionError
    assert store.names() == {"mark", "old"}
    with store.replacing_folder(swap) as path:
        put(as_location(path), "mark", "new/b")
    assert folder.names() == {"store"} and store.names() == {"mark", "new"}
    assert [(store / name).read_bytes() for name in ("mark", "new/b")] == [b"mark", b"new/b"]
    store.remove_folder(swap)
    assert not folder.names()


def test_there_is_one_writer_at_a_time(folder, monkeypatch):
    # Spares the second writer from watching the first one's lease.
    monkeypatch.setattr("bader_stream.storage.lease.Lease._abandoned", lambda _: None)
    folder.make_folder()
    with folder.lock("lock"), pytest.raises(TimeoutError):
        folder.lock("lock")
    with folder.lock("lock"):
        put(folder, "file")
    assert (folder / "file").is_file()
