"""What the checks before sampling say of every public experiment, and how often they find a planted fault."""

import re
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bader_stream.base.console import collecting_warnings
from bader_stream.checks.libraries import check_libraries
from bader_stream.model.log_counts import GeneCounts
from bader_stream.store.metadata import Library
from benchmarks.common import parser, public, show

KINDS = {
    "failed": "Next to no reads|No reads in over",
    "shallow": "Under a fifth",
    "copied": "These libraries (have identical|are nearly identical)",
    "technical": "These libraries differ hardly",
}


def tables(quick: bool) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each table of counts, with the libraries that have reads. Each type of cell is a table of its own."""
    for path in sorted(public("").glob("pasilla/counts.*" if quick else "*/counts.*")):
        counts = pd.read_csv(path, sep="\t", index_col=0).select_dtypes("number").round()
        counts = counts.loc[counts.sum(axis=1) >= 6, counts.sum() > 0]
        if path.parent.name == "covid_pbmc":
            for kind, columns in counts.columns.groupby(counts.columns.str.split("|").str[0]).items():
                yield f"covid_pbmc, {kind}", counts[columns]
        else:
            yield path.parent.name, counts


def warnings_for(counts: NDArray) -> list[str]:
    libraries = [Library(f"library{index}", "", int(total), 1.0) for index, total in enumerate(counts.sum(axis=0))]
    with collecting_warnings() as warnings:
        check_libraries(GeneCounts.of_normalised(counts), libraries)
    return warnings


def named(warnings: list[str], kind: str) -> int:
    """The number of libraries in the warnings of that kind."""
    text = " ".join(warning for warning in warnings if re.match(KINDS[kind], warning))
    return text.count("'library") + sum(map(int, re.findall(r"and (\d+) more(?! sets)", text)))


def faults(rng: np.random.Generator) -> dict[str, tuple[str, Callable[[NDArray], NDArray]]]:
    """For each fault, its kind of warning, and the two libraries that it makes of one."""

    def lanes(counts: NDArray) -> NDArray:
        first = rng.binomial(counts, 0.5)
        return np.column_stack([first, counts - first])

    return {
        "a copy": ("copied", lambda counts: np.column_stack([counts, counts])),
        "90% of its reads": ("copied", lambda counts: np.column_stack([counts, rng.binomial(counts, 0.9)])),
        "two lanes": ("technical", lanes),
        "half the genes lost": (
            "failed",
            lambda counts: np.column_stack([counts, 2 * counts * rng.integers(2, size=len(counts))]),
        ),
    }


def main() -> None:
    rng = np.random.default_rng(0)
    rows = []
    found = dict.fromkeys(faults(rng), 0)
    for name, table in tables(parser(__doc__).parse_args().quick):
        counts = table.to_numpy(np.int64)
        as_it_is = warnings_for(counts)
        rows.append({"data": name, "libraries": counts.shape[1]} | {kind: named(as_it_is, kind) for kind in KINDS})
        deepest = counts.sum(axis=0).argmax()
        for fault, (kind, make) in faults(rng).items():
            planted = np.hstack([make(counts[:, deepest]), np.delete(counts, deepest, axis=1)])
            found[fault] += any(re.match(KINDS[kind], line) and "'library1'" in line for line in warnings_for(planted))
    show("Libraries that are named, in the data as they are", rows)
    show(f"Faults that are found, of {len(rows)}", [found])


if __name__ == "__main__":
    main()
