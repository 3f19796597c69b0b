"""Our models beside DESeq2, edgeR and limma-voom, on real experiments: real changes, planted ones, and none.

Results are cached by folder and method. The tables show each method that has results for all of a part's chosen cases,
whether or not it was run this time.
"""

import argparse
import os
from pathlib import Path

from benchmarks.common import parser, workspace
from benchmarks.scoreboard import entrants
from benchmarks.scoreboard.cases import DATA, SIZES, write_cases
from benchmarks.scoreboard.scoring import score_all
from benchmarks.scoreboard.tables import show_tables
from benchmarks.scoreboard.targets import show_targets

_QUICK = {"data": ["yeast"], "sizes": [3], "subsets": 1, "genes": 300, "methods": ["default", "limma"]}


def _arguments() -> argparse.Namespace:
    data = sorted(set().union(*DATA.values()))
    sizes = sorted(set().union(*SIZES.values()))
    methods = list(entrants.METHODS)
    options = parser(__doc__)
    options.add_argument("--parts", nargs="+", choices=list(DATA), default=list(DATA))
    options.add_argument("--data", nargs="+", choices=data, default=data)
    options.add_argument("--sizes", nargs="+", type=int, choices=sizes, default=sizes, help="libraries in each group")
    options.add_argument("--methods", nargs="*", choices=methods, default=methods, help="to run, in this order")
    options.add_argument("--subsets", type=int, default=10)
    options.add_argument("--genes", type=int, default=3000, help="sampled for each subset; 0 for all")
    options.add_argument(
        "--again",
        action="append",
        choices=methods,
        default=[],
        metavar="METHOD",
        help="first drop this method's cached results for the chosen cases; may be repeated",
    )
    options.add_argument("--cache", type=Path, help="by default benchmarks/output/scoreboard")
    options.add_argument("--processes", type=int, default=os.cpu_count(), help="each has one thread")
    if options.parse_args().quick:
        options.set_defaults(**_QUICK)
    return options.parse_args()


def main() -> None:
    arguments = _arguments()
    with workspace("scoreboard", arguments.quick) as default_root:
        root = arguments.cache or default_root
        cases = {
            part: write_cases(root, part, arguments.data, arguments.sizes, arguments.subsets, arguments.genes)
            for part in arguments.parts
        }
        for method in arguments.again:
            for its_cases in cases.values():
                entrants.forget(method, its_cases)
        for method in arguments.methods:
            for part, its_cases in cases.items():
                entrants.run(method, part, its_cases, arguments.processes)
        scores = score_all(cases)
    show_tables(scores)
    show_targets(scores)


if __name__ == "__main__":
    main()
