"""The methods on the board, and their cached results."""

import os
import sys
from collections.abc import Sequence

from benchmarks import methods
from benchmarks.scoreboard.cases import Case

PEERS = ("DESeq2", "edgeR", "limma", "edgePython")
METHODS = {
    "default": "bader-stream",
    "0.3": "bader-stream 0.3",
    "robust": "bader-stream robust",
    "hidden": "bader-stream hidden",
    **{peer: peer for peer in (*PEERS, "sva")},
}
"""From a column's heading to the name in `benchmarks.methods`."""
WITHOUT_FACTORS = {"hidden": "default", "sva": "limma"}
"""The methods that look for hidden factors, and the same methods when they do not."""


def entered(method: str, cases: Sequence[Case]) -> list[Case]:
    """Nobody looks for a batch that is given."""
    return [case for case in cases if not (method in WITHOUT_FACTORS and case.setting == "given")]


def is_complete(method: str, cases: Sequence[Case]) -> bool:
    return all(methods.result_path(METHODS[method], case.folder).exists() for case in entered(method, cases))


def forget(method: str, cases: Sequence[Case]) -> None:
    for case in cases:
        methods.result_path(METHODS[method], case.folder).unlink(missing_ok=True)


def _children_cpu_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


def run(method: str, part: str, cases: Sequence[Case], processes: int) -> None:
    """Fit the cases that have no result yet, and say what that cost."""
    if is_complete(method, cases) or not methods.available([METHODS[method]]):
        return
    before = _children_cpu_seconds()
    methods.run_all([METHODS[method]], [case.folder for case in entered(method, cases)], processes)
    print(f"{method}, {part}: {_children_cpu_seconds() - before:.0f} CPU-seconds", file=sys.stderr, flush=True)
