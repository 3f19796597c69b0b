"""What a kill would leave of a folder, at every moment of a command."""

import os
import shutil
import threading
from contextlib import contextmanager
from pathlib import Path

from bader_stream.api import calls, running
from bader_stream.storage.patience import at_once
from support.stored_runs import contents


def without_sampling(patch):
    patch.setattr(running, "finish", lambda *_: None)
    patch.setattr(calls, "_log_warnings", lambda *_: None)


def _is_visible(name):
    """Half-written files and the insides of staged stores make no state of their own."""
    return not name.endswith(".partial") and not ("incoming.zarr/" in name and name.count("/") > 3)


@contextmanager
def states_on_disk(folder, monkeypatch):
    """Gives a list of copies of the folder, one from before each rename or removal that changes it."""
    copies = []
    seen = []
    turn = threading.Lock()

    def copy():
        state = {name: data for name, data in contents(folder).items() if _is_visible(name)}
        if state not in seen[-1:]:
            seen.append(state)
            copies.append(Path(shutil.copytree(folder, f"{folder}-{len(copies)}")))

    def after_a_copy(change):
        def changing(path, *arguments, **options):
            if not str(path).startswith(f"{folder}{os.sep}"):
                return change(path, *arguments, **options)
            with turn:
                copy()
                return change(path, *arguments, **options)

        return changing

    with monkeypatch.context() as patch:
        for name in ("replace", "rename", "unlink"):
            patch.setattr(Path, name, after_a_copy(getattr(Path, name)))
        patch.setattr(shutil, "rmtree", after_a_copy(shutil.rmtree))
        yield copies
    copy()


@contextmanager
def states_in_a_bucket(folder, server):
    """Gives a list of what the folder held before each write. Of an array's files, only the first counts as one."""
    from moto.core import DEFAULT_ACCOUNT_ID
    from moto.s3.models import s3_backends

    keys = s3_backends[DEFAULT_ACCOUNT_ID]["aws"].get_bucket("lab").keys
    prefix = f"{folder.key}/"
    states = []
    outlines = []

    def note(request):
        if request["REQUEST_METHOD"] in ("GET", "HEAD"):
            return
        names = [key for key in list(keys) if key.startswith(prefix) and not key.endswith(".lock")]
        state = {key.removeprefix(prefix): keys[key].value for key in names}
        outline = {name: data for name, data in state.items() if "/" not in name.partition(".zarr/")[2]}
        outline |= {name.partition(".zarr/")[0]: b"" for name in state.keys() - outline.keys()}
        if outline not in outlines[-1:]:
            outlines.append(outline)
            states.append(state)

    server.trouble = note
    try:
        yield states
    finally:
        server.trouble = None


def restore(state, folder):
    """Put a state of a bucket at another place, which may be on a disk."""

    def put(name):
        (folder / name).parent.make_folder()
        (folder / name).write_bytes(state[name])

    at_once(put, list(state))
    return folder
