"""Where the time of a default run on pasilla goes."""

import contextlib
import functools
import importlib
import io
import json
import sys
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

# Each phase is the time within these functions, less that of any other phase inside them.
PHASES = {
    "Reading and checking the input": ["bader_stream.api.calls:fit"],
    "Creating the store": ["bader_stream.api.replacing:create_store"],
    "Loading the kernels": ["bader_stream.engine.local:LocalGenes.assign_partitions"],
    "Sampling": ["bader_stream.engine.local:LocalGenes.advance", "bader_stream.engine.partition:Partition.start"],
    "Writing draws and the checkpoint": ["bader_stream.api.running:complete"],
    "Summaries and diagnostics": ["bader_stream.engine.partition:Partition.summarise"],
    "Writing the results table": ["bader_stream.api.outputs:write_all"],
}


def _run_with_clocks(arguments: list[str]) -> None:
    """The command itself, in a process that has imported nothing yet. Prints each phase's seconds."""
    from bader_stream import cli

    seconds: Counter[str] = Counter()
    inner = [0.0]

    def clocked(phase: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*positional: Any, **named: Any) -> Any:
            inner.append(0.0)
            started = time.perf_counter()
            result = function(*positional, **named)
            took = time.perf_counter() - started
            seconds[phase] += took - inner.pop()
            inner[-1] += took
            return result

        return call

    def main() -> int:
        for phase, targets in PHASES.items():
            for module, _, path in (target.partition(":") for target in targets):
                *classes, name = path.split(".")
                owner = functools.reduce(getattr, classes, clocked("Imports", importlib.import_module)(module))
                setattr(owner, name, clocked(phase, getattr(owner, name)))
        with contextlib.redirect_stdout(io.StringIO()):
            status = real_main(arguments)
        print(json.dumps(seconds))
        return status

    real_main, cli.main = cli.main, main
    cli.console()


def main() -> None:
    import pandas as pd

    from benchmarks.common import measure, parser, public, scratch, show

    quick = parser(__doc__).parse_args().quick
    with scratch() as folder:
        run = [sys.executable, "-m", "benchmarks.phases", "run", public("pasilla") / "counts.tsv"]
        run += ["--samples", public("pasilla") / "samples.csv", "--reference", "untreated"]
        run += ["--out", folder, "--overwrite", "--no-report", "--quiet", *["--draws", 20] * quick]
        rows = []
        for _ in range(1 if quick else 7):
            found = measure(run)
            phases = json.loads(found.output.splitlines()[-1])
            rows.append(phases | {"Python's start and exit": found.seconds - sum(phases.values())})
    seconds = pd.DataFrame(rows).median()
    table = pd.DataFrame({"seconds": seconds.round(2), "%": (100 * seconds / seconds.sum()).round()})
    show("A default run on pasilla, medians", table.reset_index(names="phase"))


if __name__ == "__main__":
    _run_with_clocks(sys.argv[1:]) if sys.argv[1:2] == ["run"] else main()
