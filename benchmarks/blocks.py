"""Pasilla with `--block type`, beside the plain run and edgeR's `~ type + condition`; and what each option costs."""

import statistics

import pandas as pd

from benchmarks import methods
from benchmarks.common import COMMAND, measure, parser, public, scratch, show

PLAIN = ["--reference", "A", "--no-report"]
OPTIONS = {
    "plain": PLAIN,
    "with the report": ["--reference", "A"],
    "`--block type`": [*PLAIN, "--block", "block"],
    "`--design '~ type + condition'`": [*PLAIN, "--design", "~ block + condition"],
    "`--hidden-factors auto`": [*PLAIN, "--hidden-factors", "auto"],
    "`--model robust`": [*PLAIN, "--model", "robust"],
}


def main() -> None:
    quick = parser(__doc__).parse_args().quick
    sheet = pd.read_csv(public("pasilla") / "samples.csv", index_col=0).sort_values("condition", ascending=False)
    counts = pd.read_csv(public("pasilla") / "counts.tsv", sep="\t", index_col=0)[sheet.index]
    counts = counts[counts.sum(axis=1) >= 6][: 1000 if quick else None]
    with scratch() as folder:
        methods.write_dataset(folder, counts, 4, block=sheet.type.to_numpy())
        run = [*COMMAND, "run", folder / "counts.tsv", "--samples", folder / "samples.csv"]
        seconds: dict[str, list[float]] = {name: [] for name in OPTIONS}
        run += ["--draws", 20] * quick
        for _ in range(1 if quick else 5):
            for index, (name, more) in enumerate(OPTIONS.items()):
                command = [*run, *more, "--out", folder / str(index), "--overwrite"]
                seconds[name].append(measure(command).seconds)
        methods.run_all(peers := methods.available(["edgeR"]), [folder])
        rows = []
        for index, (name, times) in enumerate(seconds.items()):
            called = pd.read_csv(folder / f"{index}/results.tsv", sep="\t").call != "none"
            ratio = statistics.median(times) / statistics.median(seconds["plain"])
            rows.append({"run": name, "seconds": statistics.median(times), "ratio": ratio, "calls": int(called.sum())})
            if peers:
                theirs = methods.result("edgeR", folder).fdr <= 0.01
                rows[-1][f"share of edgeR's {theirs.sum()}"] = called[theirs].mean()
    show("Pasilla, our calls, and edgeR's at FDR 0.01", rows)


if __name__ == "__main__":
    main()
