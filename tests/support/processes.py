"""The command as a process, and waiting for what it writes."""

import json
import subprocess
import sys
import time

COMMAND = [sys.executable, "-m", "bader_stream"]


def run_process(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options)


def committed(folder, what="committed_draws"):
    try:
        return json.loads((folder / "posterior.zarr/zarr.json").read_bytes())["attributes"].get(what, 0)
    except FileNotFoundError:
        return 0


def wait_until(condition, process=None):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        assert process is None or process.poll() is None, process.stderr.read()
        time.sleep(0.01)
