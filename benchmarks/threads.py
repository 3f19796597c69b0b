"""How much faster one chain samples on two threads than on one."""

import statistics

import bader_stream as bs
from benchmarks.common import COMMAND, measure, parser, sampling_seconds, scratch, show


def main() -> None:
    quick = parser(__doc__).parse_args().quick
    with scratch() as folder:
        bs.simulate(20_000 if quick else 200_000, 4, out=folder)
        run = [*COMMAND, "run", folder / "counts.tsv", "--samples", folder / "samples.csv", "--reference", "A"]
        run += ["--chains", 1, "--draws", 20 if quick else 500, "--out", folder / "run", "--overwrite", "--no-report"]
        seconds: dict[int, list[float]] = {1: [], 2: []}
        for _ in range(1 if quick else 3):
            for threads, times in seconds.items():
                output = measure([*run, "--threads", threads]).output
                times.append(sampling_seconds(output))
    one, two = map(statistics.median, seconds.values())
    show("Sampling one chain, median seconds", [{"1 thread": one, "2 threads": two, "ratio": one / two}])


if __name__ == "__main__":
    main()
