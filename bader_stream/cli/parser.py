"""The commands' options. An option that is not given is left out, so the defaults live in the API alone."""

import argparse
from typing import Any

from bader_stream import settings as s
from bader_stream.version import __version__


def _input_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "counts", nargs="+", metavar="COUNTS", help="a table, or one file for each library, or their folder"
    )
    add = parser.add_argument_group("the comparison").add_argument
    add("--samples", metavar="SHEET", help="the sample sheet: a column of library names, and one of groups")
    add("--groups", metavar="A,A,B,B", help="in place of a sheet: each library's group, in the counts' order")
    add("--reference", metavar="LEVEL", help="the baseline group; a positive fold change is higher in the other")
    add("--treatment", metavar="LEVEL", help="the other group, if there are more than two")
    add(
        "--condition", metavar="COLUMN", help="the sheet's column of groups (default: condition, or the only candidate)"
    )
    add("--block", action="append", metavar="COLUMN", help="a column of donors or batches to adjust for; repeatable")
    add("--size-factors", metavar="HOW", help="median-ratio (default), none, or a column of the sheet")
    add(
        "--min-total",
        type=int,
        metavar="N",
        help=f"the fewest reads for a gene to be fitted (default {s.DEFAULT_MIN_TOTAL})",
    )


def _reading_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the counts").add_argument
    add("--control-genes", metavar="FILE", help="take size factors from these genes alone, one on each line")
    add("--sum-lanes", metavar="COLUMN", help="add up the libraries that share a value in this column of the sheet")
    add("--sum-repeats", action="store_true", help="add up rows that have the same ID")
    add("--layer", metavar="NAME", help="the layer of an h5ad or zarr file that holds the counts")
    add("--worksheet", metavar="NAME", help="the worksheet that holds the counts")
    add("--strand", metavar="HOW", help="for STAR's files: unstranded, forward or reverse (default: inferred)")
    add("--decimal", metavar="MARK", help="point or comma, where numbers such as 1,234 leave it open")
    add("--encoding", metavar="NAME", help="the encoding of files that are not Unicode (default cp1252)")
    add("--assume-counts", action="store_true", help="go on although the values look like TPM or logs")


def _sampling_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the model and the chains").add_argument
    add("--model", choices=s.MODELS, help="robust (default) adds a wide slab for very large changes")
    add("--dispersion", choices=s.DISPERSIONS, help="trended: it varies with expression, and is alike in both groups")
    add("--sampler", choices=s.SAMPLERS, help="fast (default), or the paper's own; the posterior is the same")
    add("--fix", metavar="NAME=X,...", help="hold any of pi, sigma_gamma, psi0, tau, rho and trend_1 to 3 fixed")
    add("--chains", type=int, metavar="N", help=f"independent chains (default {s.DEFAULT_CHAINS})")
    add("--warmup", type=int, metavar="N", help=f"iterations to discard (default {s.DEFAULT_WARMUP['fast']})")
    add(
        "--draws",
        type=int,
        metavar="N",
        help=f"kept draws per chain (default {s.DEFAULT_DRAWS}, doubled up to {s.MOST_DEFAULT_DRAWS} until converged)",
    )
    add("--thin", type=int, metavar="N", help=f"iterations per kept draw (default {s.DEFAULT_THIN['fast']})")
    add("--seed", type=int, metavar="N", help=f"the same seed gives the same draws (default {s.DEFAULT_SEED})")
    add("--keep", choices=list(s.KEPT_VARIABLES), help="which per-gene draws are stored (default fold-change)")


def _resource_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("limits, which never change the draws").add_argument
    add("--threads", type=int, metavar="N", help="default: the cores that this process may use")
    add("--chunk-genes", type=int, metavar="N", help="the most genes in one piece of work, in steps of 1024")
    add("--memory", metavar="SIZE", help="for the whole job, such as 2GB (default: most of what is available)")
    add("--workers", type=int, metavar="N", help="start so many worker processes on this machine")
    add("--scheduler", metavar="ADDRESS", help="use the workers of a running dask scheduler")
    add("--checkpoint-every", type=float, metavar="SECONDS", help="the most work that a crash can cost (default 60)")


def _output_options(parser: argparse.ArgumentParser, **out: Any) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--out", metavar="DIR", **out)
    add("--overwrite", action="store_true", help="replace what an earlier run wrote there, and nothing else")
    add("--quiet", action="store_true", help="show warnings and errors only")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bader-stream", description="Fully Bayesian differential expression for RNA-seq counts."
    )
    parser.add_argument("--version", action="version", version=f"bader-stream {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, usage: str | None = None) -> argparse.ArgumentParser:
        description = purpose[0].upper() + purpose[1:] + "."
        return subparsers.add_parser(
            name,
            help=purpose,
            description=description,
            usage=usage,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )

    run = command(
        "run", "fit a table of counts", "%(prog)s COUNTS... --samples SHEET --reference LEVEL --out DIR [options]"
    )
    _input_options(run)
    _output_options(run, required=True, help="the folder for results.tsv, report.html and posterior.zarr")
    run.add_argument("--gene-sets", metavar="GMT", help="also test these gene sets")
    run.add_argument("--no-report", dest="report", action="store_false", help="write no report.html")
    _sampling_options(run)
    _reading_options(run)
    _resource_options(run)

    check = command(
        "check", "show how the input is read, without sampling", "%(prog)s COUNTS... --samples SHEET --reference LEVEL"
    )
    _input_options(check)
    check.add_argument("--json", dest="as_json", action="store_true", help="write JSON, for programs")
    check.add_argument("--quiet", action="store_true", help="show no notes but warnings")
    _sampling_options(check)
    _reading_options(check)
    _resource_options(check)

    def on_run(name: str, purpose: str) -> argparse.ArgumentParser:
        own = command(name, purpose)
        own.add_argument("path", metavar="DIR", help="the run's folder")
        return own

    results = on_run("results", "write the results, or part of them, to standard output")
    results.add_argument("--genes", metavar="A,B", help="these genes, by ID or name")
    results.add_argument("--top", type=int, metavar="N", help="the N most certain genes")
    results.add_argument(
        "--min-lfc",
        type=float,
        metavar="X",
        help="genes whose |log2 fold change| is at least X, with the probability that it exceeds X",
    )
    results.add_argument("--names", choices=["bader-stream", "deseq2"], help="deseq2: its column names, where they fit")

    enrich = on_run("enrich", "test gene sets, and write enrichment.tsv")
    enrich.add_argument("gene_sets", metavar="SETS", help="a GMT file, or a table of two columns: set and gene")
    enrich.add_argument("--encoding", metavar="NAME", help="the file's encoding, if it is not Unicode")
    enrich.add_argument("--quiet", action="store_true", help="show warnings and errors only")

    on_run("report", "write report.html")

    resume = on_run("resume", "finish an interrupted run, or extend one")
    resume.add_argument("--draws", type=int, metavar="N", help="the new total of kept draws per chain")
    resume.add_argument("--quiet", action="store_true", help="show warnings and errors only")
    _resource_options(resume)

    demo = command("demo", "simulate an experiment, fit it, test gene sets, and score all against the truth")
    _output_options(demo, help="default: bader-demo")

    simulate = command("simulate", "write simulated counts, their sample sheet, the truth and gene sets")
    simulate.add_argument("--genes", type=int, metavar="N", help="default 5000")
    simulate.add_argument("--replicates", type=int, metavar="N", help="libraries in each group (default 2)")
    simulate.add_argument("--seed", type=int, metavar="N", help=f"default {s.DEFAULT_SEED}")
    _output_options(simulate, required=True, help="the folder for the four files")
    return parser
