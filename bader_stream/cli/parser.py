"""The commands' options. An option that is not given is left out, so the defaults live in the API alone."""

import argparse
import itertools
import re
import sys
from collections.abc import Collection
from typing import Any, NoReturn

from bader_stream.base.wording import did_you_mean, flag_name, quoted
from bader_stream.options.declared import DEFAULT_SEED, Messages
from bader_stream.options.keywords import Help, options_of
from bader_stream.options.requests import CheckRequest, FitRequest, ResumeRequest
from bader_stream.version import __version__

_UNITS = "For a slope, that is per unit of its column; for a joint test, the largest between two libraries."


class _Single(argparse.Action):
    """An option that takes one value. Given again, the last counts, as scripts that override a default expect."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, value: Any, option_string: Any = None) -> None:
        earlier = getattr(namespace, self.dest, None)
        if earlier is not None and earlier != value:
            print(
                f"Warning: {option_string} takes one value, and is given again. {quoted(value)} is used, and "
                f"{quoted(earlier)} is not.",
                file=sys.stderr,
            )
        setattr(namespace, self.dest, value)


class _CommaList(argparse.Action):
    """An option that takes a list with commas. Given again, the list goes on."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, value: Any, option_string: Any = None) -> None:
        earlier = getattr(namespace, self.dest, None)
        setattr(namespace, self.dest, value if earlier is None else f"{earlier},{value}")


def _action_for(described: Help) -> Any:
    if described.repeatable:
        return "append"
    return _CommaList if described.comma_list else _Single


def _add_options(parser: argparse.ArgumentParser, kind: type, required: Collection[str] = ()) -> None:
    """A flag for each field of `kind`."""
    for section, options in itertools.groupby(options_of(kind), lambda option: option.section):
        group = parser.add_argument_group(section.rstrip(".").lower())
        for option in (option for option in options if option.help.in_shell):
            text = re.sub(r"`(\w+)`", lambda found: flag_name(found[1]), option.help.text).replace("%", "%%")
            if option.default is True:
                negative = f"Do not {text[0].lower()}{text[1:]}"
                group.add_argument(
                    flag_name(f"no_{option.name}"), dest=option.name, action="store_false", help=negative
                )
            elif option.default is False:
                group.add_argument(flag_name(option.name), action="store_true", help=text)
            else:
                number = int if option.help.least is not None else float if float in option.alternatives else None
                group.add_argument(
                    flag_name(option.name),
                    action=_action_for(option.help),
                    type=number or str,
                    metavar=f"{{{','.join(option.choices)}}}" if option.choices else option.help.metavar or "N",
                    required=option.name in required,
                    help=text
                    + " Repeatable." * option.help.repeatable
                    + f" Default: {option.default}." * bool(option.default),
                )


class _Parser(argparse.ArgumentParser):
    """Answers a mistyped command or flag with the closest one, before any error that follows from it."""

    commands: Collection[str] = ()

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.register("action", None, _Single)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        words = list(itertools.takewhile(lambda word: word != "--", sys.argv[1:] if args is None else args))
        if self.commands:
            if words and not words[0].startswith("-") and words[0] not in self.commands:
                self._refuse("command", words[0], self.commands)
        else:
            known = re.findall(r"--[a-z][a-z0-9-]+", self.format_help())
            for name in (word.partition("=")[0] for word in words if word.startswith("--") and " " not in word):
                if name not in known:
                    self._refuse("option", name, known)
        return super().parse_known_args(args, namespace)

    def _refuse(self, kind: str, name: str, known: Collection[str]) -> NoReturn:
        self.error(f"there is no {kind} {quoted(name)}.{did_you_mean(name, known, str)} --help lists them all.")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="bader-stream", description="Fully Bayesian differential expression for RNA-seq counts.")
    parser.add_argument("--version", action="version", version=f"bader-stream {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    parser.commands = subparsers.choices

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

    def on_counts(name: str, purpose: str, more: str) -> argparse.ArgumentParser:
        own = command(
            name, purpose, f"%(prog)s COUNTS... --samples SHEET (--reference LEVEL | --design FORMULA) {more}"
        )
        own.add_argument(
            "counts", nargs="+", metavar="COUNTS", help="A table, one file for each library, or their folder."
        )
        return own

    def on_run(name: str, purpose: str) -> argparse.ArgumentParser:
        own = command(name, purpose)
        own.add_argument("path", metavar="DIR", help="The run's folder.")
        return own

    _add_options(on_counts("run", "fit a table of counts", "--out DIR [options]"), FitRequest, required=["out"])

    check = on_counts("check", "show how the input is read, without sampling", "[options]")
    check.add_argument("--json", dest="as_json", action="store_true", help="Write JSON, for programs.")
    _add_options(check, CheckRequest)

    results = on_run("results", "write the results, or part of them, to standard output")
    results.add_argument("--genes", action=_CommaList, metavar="A,B", help="These genes, by ID or name.")
    results.add_argument("--top", type=int, metavar="N", help="The N most certain genes.")
    results.add_argument(
        "--min-lfc",
        type=float,
        metavar="X",
        help=f"Genes whose |log2 fold change| is at least X, with the probability that it exceeds X. {_UNITS}",
    )
    results.add_argument("--names", metavar="{bader-stream,deseq2}", help="deseq2: its column names, where they fit.")

    enrich = on_run("enrich", "test gene sets, and write enrichment.tsv")
    enrich.add_argument("gene_sets", metavar="SETS", help="A GMT, GMX or JSON file, or a table of sets and genes.")
    enrich.add_argument("--encoding", metavar="NAME", help="The file's encoding, if it is not Unicode.")
    _add_options(enrich, Messages)

    for own in (results, enrich):
        own.add_argument(
            "--lfc-threshold",
            type=float,
            metavar="X",
            help=f"Count only a |log2 fold change| beyond X as a change. {_UNITS}",
        )

    report = on_run("report", "write report.html")
    report.add_argument(
        "--gene-names", metavar="FILE", help="First store symbols from this table or GTF, for all outputs."
    )

    counts = on_run("counts", "write normalised counts to standard output")
    counts.add_argument("--genes", action=_CommaList, metavar="A,B", help="These genes, by ID or name.")
    counts.add_argument("--log", action="store_true", help="On a log2 scale whose variance depends little on the mean.")
    counts.add_argument("--remove-blocks", action="store_true", help="With --log: without blocks and hidden factors.")

    ranks = on_run("ranks", "write a ranked list for GSEA or fgsea to standard output")
    ranks.add_argument("--symbols", action="store_true", help="By symbol, with the strongest gene for each.")
    _add_options(on_run("resume", "finish an interrupted run, or extend one"), ResumeRequest)

    demo = command("demo", "simulate an experiment, fit it, test gene sets, and score all against the truth")
    demo.add_argument("--out", metavar="DIR", help="Default: bader-demo.")

    simulate = command("simulate", "write simulated counts, their sample sheet, the truth and gene sets")
    simulate.add_argument("--genes", type=int, metavar="N", help="Default: 5000.")
    simulate.add_argument("--replicates", type=int, metavar="N", help="Libraries in each group. Default: 2.")
    simulate.add_argument("--seed", type=int, metavar="N", help=f"Default: {DEFAULT_SEED}.")
    simulate.add_argument("--out", metavar="DIR", required=True, help="The folder for the four files.")
    for own in (demo, simulate):
        own.add_argument("--overwrite", action="store_true", help="Replace what an earlier call wrote there.")
        _add_options(own, Messages)

    _add_options(command("compile", "compile the kernels ahead of any run, as when building an image"), Messages)
    return parser
