"""A program written for release 0.1.0 still runs, and it uses all that the release made public."""

import sys

import matplotlib.pyplot
import pytest
from distributed import Client
from support import released_program as program

import bader_stream as bs
from bader_stream import plots
from bader_stream.cli import main

pytestmark = pytest.mark.slow

matplotlib.use("agg")

DESIGN = "groups reference treatment condition block sum_lanes"
READING = "size_factors min_total control_genes sum_repeats layer worksheet strand decimal encoding assume_counts"
CHAINS = "model dispersion sampler fix chains warmup draws thin seed"
LIMITS = "threads chunk_genes memory checkpoint_every"
OUTPUT = "out overwrite quiet"

# What stands before a star is used both by position and by keyword. A command's flags are written as keywords.
RELEASED = {
    "bs.fit": f"counts samples * {DESIGN} {READING} {CHAINS} keep {LIMITS} {OUTPUT} gene_sets report no_report",
    "bs.check": f"counts samples * {DESIGN} {READING} {CHAINS} keep {LIMITS} quiet",
    "bs.fit_one_group": f"counts * {READING} {CHAINS} {LIMITS} {OUTPUT}",
    "bs.resume": f"path * draws quiet {LIMITS}",
    "bs.open": "path *",
    "bs.simulate": "genes replicates * out seed overwrite",
    **{f"bs.{name}": "" for name in ("Fit", "InputError", "RunError", "StoreError", "__version__", "plots")},
    "Fit.results": "genes top min_lfc names",
    "Fit.top": "count *",
    "Fit.prob_above": "threshold direction *",
    "Fit.interval": "level *",
    "Fit.de_count": "threshold direction *",
    "Fit.prob_all": "genes direction threshold *",
    "Fit.rank": "gene direction *",
    "Fit.enrich": "gene_sets * save encoding quiet",
    "Fit.to_arviz": "genes *",
    "Fit.annotate": "data key *",
    **{f"Fit.{name}": "" for name in ("path", "draws", "hyperparameters", "summary", "converged", "warnings")},
    **{f"Fit.{name}": "" for name in ("report", "_repr_html_")},
    **{f"plots.{name}": "fit ax *" for name in ("volcano", "dispersion", "predictive_check", "pca")},
    "plots.fold_change": "fit ax * mark",
    "plots.gene": "fit name ax *",
    "plots.trace": "fit name ax *",
    "plots.enrichment": "table ax * top",
    "run": f"samples {DESIGN} {READING} {CHAINS} keep {LIMITS} {OUTPUT} gene_sets no_report",
    "check": f"samples {DESIGN} {READING} {CHAINS} keep {LIMITS} quiet json",
    "resume": f"draws quiet {LIMITS}",
    "results": "genes top min_lfc names",
    "enrich": "encoding quiet",
    "simulate": f"genes replicates seed {OUTPUT}",
    "demo": OUTPUT,
    **dict.fromkeys(("report", "--version", "--help"), ""),
}
RELEASED_FOR_CLUSTERS = {
    **dict.fromkeys(("bs.fit", "bs.check", "bs.fit_one_group", "bs.resume"), "workers scheduler client"),
    **dict.fromkeys(("run", "check", "resume"), "workers scheduler"),
}


@pytest.fixture
def used(monkeypatch, tmp_path):
    """For each name that the program itself uses: the keywords, flags and positions of its calls that succeed."""
    used = {}

    def watched(name, value):
        seen = used.setdefault(name, set())
        if not callable(value) or isinstance(value, type):
            return value

        def call(*arguments, **keywords):
            result = value(*arguments, **keywords)
            seen.update(range(len(arguments)), keywords)
            return result

        return call

    class Module:
        def __init__(self, name, module):
            self.name, self.module = name, module

        def __getattr__(self, name):
            return watched(f"{self.name}.{name}", getattr(self.module, name))

    def member(fit, name):
        value = object.__getattribute__(fit, name)
        return watched(f"Fit.{name}", value) if sys._getframe(1).f_globals is vars(program) else value

    def command(words):
        flags = (word[2:].replace("-", "_") for word in words if word.startswith("--"))
        used.setdefault(words[0], set()).update(flags)
        return main(words)

    monkeypatch.setattr(program, "bs", Module("bs", bs))
    monkeypatch.setattr(program, "plots", Module("plots", plots))
    monkeypatch.setattr(program, "main", command)
    monkeypatch.setattr(bs.Fit, "__getattribute__", member)
    monkeypatch.chdir(tmp_path)
    yield used
    matplotlib.pyplot.close("all")


def unused(inventory, used):
    missing = [name for name in inventory if name not in used]
    for name, signature in inventory.items():
        positional, _, keywords = (part.split() for part in signature.rpartition("*"))
        wanted = [*range(len(positional)), *positional, *keywords]
        missing += [(name, argument) for argument in wanted if argument not in used.get(name, ())]
    return missing


def test_the_released_program_runs_and_uses_everything(used):
    program.on_one_machine()
    assert not unused(RELEASED, used)
    assert {name[3:] for name in RELEASED if name.startswith("bs.")} - {"plots"} <= set(bs.__all__)
    assert {name[6:] for name in RELEASED if name.startswith("plots.")} <= set(plots.__all__)


def test_the_released_program_runs_on_a_cluster(used):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "set_as_default": False}
    with Client(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp://", **options) as client:
        program.on_a_cluster(client)
    assert not unused(RELEASED_FOR_CLUSTERS, used)
