"""What the benchmarks share: options, public data, measuring a process, and printing tables."""

import argparse
import contextlib
import io
import logging
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import psutil

from bader_stream.model.simulation import paper_design

COMMAND = [sys.executable, "-m", "bader_stream"]
OUTPUT = Path(__file__).parent / "output"


def parser(description: str | None) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--quick", action="store_true", help="a tiny version, which only shows that the script works")
    return result


def run_parts(description: str | None, *parts: Callable[[bool], None]) -> None:
    """Those that the command names, or all."""
    by_name, options = {part.__name__: part for part in parts}, parser(description)
    options.add_argument("parts", nargs="*", help=f"any of {', '.join(by_name)}; default all")
    arguments = options.parse_args()
    for name in arguments.parts or by_name:
        by_name[name](arguments.quick)


def public(name: str) -> Path:
    if not os.environ.get("BADER_STREAM_DATA"):
        sys.exit("This benchmark needs public data: set BADER_STREAM_DATA to its folder (see docs/development.md).")
    return Path(os.environ["BADER_STREAM_DATA"]).resolve() / "data" / name


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="bader-benchmark-") as folder:
        yield Path(folder)


@contextlib.contextmanager
def logged() -> Iterator[list[str]]:
    """Collects the package's messages, the debug ones too."""
    messages: list[str] = []
    handler = logging.Handler()
    handler.emit = lambda record: messages.append(record.getMessage())  # type: ignore[method-assign]
    logging.getLogger("bader_stream").addHandler(handler)
    logging.getLogger("bader_stream.engine.sampling").setLevel(logging.DEBUG)
    try:
        yield messages
    finally:
        logging.getLogger("bader_stream").removeHandler(handler)


def sampling_seconds(text: str) -> float:
    """From the first iteration to the last, with the writing of draws."""
    return float(re.findall(r"iterations in ([\d.]+) s", text)[0])


def simulated(genes: int, libraries: int) -> np.ndarray:
    return np.concatenate([batch.counts for batch, _ in paper_design(genes, libraries // 2, 1)])


@contextlib.contextmanager
def workspace(name: str, quick: bool) -> Iterator[Path]:
    """A long study's folder is kept, so that it can be continued. Delete it to start afresh."""
    with scratch() as folder:
        yield folder if quick else OUTPUT / name


def save_figure(figure: Any, name: str, quick: bool) -> None:
    """Into the docs, unless this is only a trial."""
    figure.savefig(io.BytesIO() if quick else Path(__file__).parents[1] / f"docs/{name}.png", dpi=90, format="png")


class Measured(NamedTuple):
    seconds: float
    peak_mb: float
    """The largest sum of resident memory over the process and its descendants, sampled 20 times a second."""
    output: str
    finished: bool
    written: int
    """Bytes that the process and its descendants sent to disk, as the system counts them (`ru_oublock`)."""


def measure(command: Sequence[Any], limit: float = 3600, **environment: str) -> Measured:
    """Time a whole process. One that outlasts `limit` seconds is ended."""
    with tempfile.TemporaryFile("w+") as log:
        blocks_before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock
        started, peak, finished = time.perf_counter(), 0, True
        # An installed package has its bytecode, so a clone may keep its own too.
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment
        process = psutil.Popen(list(map(str, command)), stdout=log, stderr=log, env=environment)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
                if time.perf_counter() - started > limit:
                    finished = False
                    for member in family:
                        member.kill()
            with contextlib.suppress(subprocess.TimeoutExpired, psutil.TimeoutExpired):
                process.wait(0.05)
        seconds = time.perf_counter() - started
        log.seek(0)
        output = log.read()
    if process.returncode and finished:
        raise RuntimeError(f"{command} failed:\n{output[-3000:]}")
    blocks = resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock - blocks_before
    return Measured(seconds, peak / 1e6, output, finished, 512 * blocks)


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
