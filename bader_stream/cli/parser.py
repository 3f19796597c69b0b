"""The commands' options. An option that is not given is left out, so the defaults live in the API alone."""

import argparse
import itertools
import re
import sys
from collections.abc import Collection
from typing import Any, NoReturn

from bader_stream.base.wording import did_you_mean, flag_name, quoted
from bader_stream.options.declared import DEFAULT_SEED, Messages
from bader_stream.options.keywords import Help, Option, options_of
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


def _value_type(option: Option) -> type:
    if option.help.least is not None:
        return int
    if float in option.alternatives:
        return float
    return str


def _metavar(option: Option) -> str:
    if option.choices:
        return "{" + ",".join(option.choices) + "}"
    return option.help.metavar or "N"


def _help_text(option: Option) -> str:
    """Options in backticks become their flags, and % is escaped for argparse."""
    text = re.sub(r"`(\w+)`", lambda match: flag_name(match[1]), option.help.text)
    return text.replace("%", "%%")


def _add_option(group: "argparse._ArgumentGroup", option: Option, required: bool) -> None:
    """A switch that is on by default gets a flag that turns it off."""
    text = _help_text(option)
    if option.default is True:
        negative = f"Do not {text[0].lower()}{text[1:]}"
        group.add_argument(flag_name(f"no_{option.name}"), dest=option.name, action="store_false", help=negative)
        return
    if option.default is False:
        group.add_argument(flag_name(option.name), action="store_true", help=text)
        return
    if option.help.repeatable:
        text += " Repeatable."
    if option.default:
        text += f" Default: {option.default}."
    group.add_argument(
        flag_name(option.name),
        action=_action_for(option.help),
        type=_value_type(option),
        metavar=_metavar(option),
        required=required,
        help=text,
    )


def _add_options(parser: argparse.ArgumentParser, request_class: type, required: Collection[str] = ()) -> None:
    """A flag for each field of `request_class`, in the sections of its base classes."""
    for section, options in itertools.groupby(options_of(request_class), lambda option: option.section):
        group = parser.add_argument_group(section.rstrip(".").lower())
        for option in options:
            if option.help.in_shell:
                _add_option(group, option, option.name in required)


class _Parser(argparse.ArgumentParser):
    """Answers a mistyped command or flag with the closest one, before any error that follows from it."""

    commands: Collection[str] = ()

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.register("action", None, _Single)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        given = sys.argv[1:] if args is None else args
        words = list(itertools.takewhile(lambda word: word != "--", given))
        if self.commands:
            self._check_command(words)
        else:
            self._check_flags(words)
        return super().parse_known_args(args, namespace)

    def _check_command(self, words: list[str]) -> None:
        if words and not words[0].startswith("-") and words[0] not in self.commands:
            self._refuse("command", words[0], self.commands)

    def _check_flags(self, words: list[str]) -> None:
        known = re.findall(r"--[a-z][a-z0-9-]+", self.format_help())
        for word in words:
            # As in argparse, a word with a space is a value.
            is_flag = word.startswith("--") and " " not in word
            name = word.partition("=")[0]
            if is_flag and name not in known:
                self._refuse("option", name, known)

    def _refuse(self, kind: str, name: str, known: Collection[str]) -> NoReturn:
        self.error(f"there is no {kind} {quoted(name)}.{did_you_mean(name, known, str)} --help lists them all.")


class _Commands:
    """Adds commands to the main parser."""

    def __init__(self, parser: _Parser) -> None:
        self._subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
        parser.commands = self._subparsers.choices

    def add(self, name: str, purpose: str, usage: str | None = None) -> argparse.ArgumentParser:
        description = purpose[0].upper() + purpose[1:] + "."
        return self._subparsers.add_parser(
            name,
            help=purpose,
            description=description,
            usage=usage,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )

    def add_on_counts(self, name: str, purpose: str, usage_end: str) -> argparse.ArgumentParser:
        """A command that reads counts."""
        usage = f"%(prog)s COUNTS... --samples SHEET (--reference LEVEL | --design FORMULA) {usage_end}"
        command = self.add(name, purpose, usage)
        command.add_argument(
            "counts", nargs="+", metavar="COUNTS", help="A table, one file for each library, or their folder."
        )
        return command

    def add_on_run(self, name: str, purpose: str) -> argparse.ArgumentParser:
        """A command that works on a run's folder."""
        command = self.add(name, purpose)
        command.add_argument("path", metavar="DIR", help="The run's folder.")
        return command


def _add_fitting_commands(commands: _Commands) -> None:
    run = commands.add_on_counts("run", "fit a table of counts", "--out DIR [options]")
    _add_options(run, FitRequest, required=["out"])

    check = commands.add_on_counts("check", "show how the input is read, without sampling", "[options]")
    check.add_argument("--json", dest="as_json", action="store_true", help="Write JSON, for programs.")
    _add_options(check, CheckRequest)


def _add_commands_on_runs(commands: _Commands) -> None:
    results = commands.add_on_run("results", "write the results, or part of them, to standard output")
    results.add_argument("--genes", action=_CommaList, metavar="A,B", help="These genes, by ID or name.")
    results.add_argument(
        "--top", type=int, metavar="N", help="The N most certain genes; of each fit, if the folder has several."
    )
    results.add_argument(
        "--min-lfc",
        type=float,
        metavar="X",
        help=f"Genes whose |log2 fold change| is at least X, with the probability that it exceeds X. {_UNITS}",
    )
    results.add_argument(
        "--unchanged-within",
        type=float,
        metavar="X",
        help=f"Test whether the log2 fold change surely lies between -X and X, and add the column unchanged. {_UNITS}",
    )
    results.add_argument("--names", metavar="{bader-stream,deseq2}", help="deseq2: its column names, where they fit.")

    enrich = commands.add_on_run("enrich", "test gene sets, and write enrichment.tsv")
    enrich.add_argument("gene_sets", metavar="SETS", help="A GMT, GMX or JSON file, or a table of sets and genes.")
    enrich.add_argument("--encoding", metavar="NAME", help="The file's encoding, if it is not Unicode.")
    _add_options(enrich, Messages)

    for command in (results, enrich):
        command.add_argument(
            "--threads", type=int, metavar="N", help="By default, the cores that this process may use."
        )
        command.add_argument(
            "--lfc-threshold",
            type=float,
            metavar="X",
            help=f"Count only a |log2 fold change| beyond X as a change. {_UNITS}",
        )

    report = commands.add_on_run("report", "write report.html")
    report.add_argument(
        "--gene-names", metavar="FILE", help="First store symbols from this table or GTF, for all outputs."
    )

    counts = commands.add_on_run("counts", "write normalised counts to standard output")
    counts.add_argument("--genes", action=_CommaList, metavar="A,B", help="These genes, by ID or name.")
    counts.add_argument("--log", action="store_true", help="On a log2 scale whose variance depends little on the mean.")
    counts.add_argument("--remove-blocks", action="store_true", help="With --log: without blocks and hidden factors.")

    ranks = commands.add_on_run("ranks", "write a ranked list for GSEA or fgsea to standard output")
    ranks.add_argument("--symbols", action="store_true", help="By symbol, with the strongest gene for each.")

    resume = commands.add_on_run("resume", "finish an interrupted run, or extend one")
    _add_options(resume, ResumeRequest)


def _add_simulating_commands(commands: _Commands) -> None:
    demo = commands.add("demo", "simulate an experiment, fit it, test gene sets, and score all against the truth")
    demo.add_argument("--out", metavar="DIR", help="Default: bader-demo.")

    simulate = commands.add("simulate", "write simulated counts, their sample sheet, the truth and gene sets")
    simulate.add_argument("--genes", type=int, metavar="N", help="Default: 5000.")
    simulate.add_argument("--replicates", type=int, metavar="N", help="Libraries in each group. Default: 2.")
    simulate.add_argument("--seed", type=int, metavar="N", help=f"Default: {DEFAULT_SEED}.")
    simulate.add_argument("--out", metavar="DIR", required=True, help="The folder for the four files.")
    for command in (demo, simulate):
        command.add_argument("--overwrite", action="store_true", help="Replace what an earlier call wrote there.")
        _add_options(command, Messages)


def build_parser() -> argparse.ArgumentParser:
    """The help lists the commands in the order in which they are added."""
    parser = _Parser(prog="bader-stream", description="Fully Bayesian differential expression for RNA-seq counts.")
    parser.add_argument("--version", action="version", version=f"bader-stream {__version__}")
    commands = _Commands(parser)
    _add_fitting_commands(commands)
    _add_commands_on_runs(commands)
    _add_simulating_commands(commands)
    compiling = commands.add("compile", "compile the kernels ahead of any run, as when building an image")
    _add_options(compiling, Messages)
    return parser
