"""What the benchmarks share: options, public data, measuring a process, and printing tables."""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import psutil

COMMAND = [sys.executable, "-m", "bader_stream"]
OUTPUT = Path(__file__).parent / "output"


def parser(description: str | None) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--quick", action="store_true", help="a tiny version, which only shows that the script works")
    return result


def public(name: str) -> Path:
    if not os.environ.get("BADER_STREAM_DATA"):
        sys.exit("This benchmark needs public data: set BADER_STREAM_DATA to its folder (see docs/development.md).")
    return Path(os.environ["BADER_STREAM_DATA"]).resolve() / "data" / name


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="bader-benchmark-") as folder:
        yield Path(folder)


class Measured(NamedTuple):
    seconds: float
    peak_mb: float
    """The largest sum of resident memory over the process and its descendants, sampled 20 times a second."""
    output: str


def measure(command: Sequence[Any], limit: float = 3600, **environment: str) -> Measured:
    """Time a whole process. One that outlasts `limit` seconds is ended, and raises TimeoutError."""
    with tempfile.TemporaryFile("w+") as log:
        started, peak = time.perf_counter(), 0
        process = psutil.Popen(list(map(str, command)), stdout=log, stderr=log, env=os.environ | environment)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
                if time.perf_counter() - started > limit:
                    for member in family:
                        member.kill()
                    raise TimeoutError
            with contextlib.suppress(subprocess.TimeoutExpired, psutil.TimeoutExpired):
                process.wait(0.05)
        seconds = time.perf_counter() - started
        log.seek(0)
        output = log.read()
    if process.returncode:
        raise RuntimeError(f"{command} failed:\n{output[-3000:]}")
    return Measured(seconds, peak / 1e6, output)


def show(title: str, table: pd.DataFrame | list[dict[str, Any]]) -> None:
    """Print a table as Markdown."""

    def cell(value: Any) -> str:
        if not isinstance(value, float):
            return str(value)
        return "" if value != value else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"

    table = pd.DataFrame(table)
    lines = [list(map(str, table.columns)), ["---"] * table.shape[1]]
    lines += [list(map(cell, row)) for row in table.itertuples(index=False)]
    print(f"\n{title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)
