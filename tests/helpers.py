"""Shared by the tests: the command as a process, and fits of arrays."""

import json
import subprocess
import sys
import time
from typing import NamedTuple

import numpy as np
import pandas as pd

import bader_stream as bs
from bader_stream.experiment.assembly import read_experiment
from bader_stream.experiment.parts import parts_of
from bader_stream.options.inputs import InputOptions

COMMAND = [sys.executable, "-m", "bader_stream"]


def run_process(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options)


def fit_counts(counts, n_a, out, size_factors=None, sheet_columns=None, **options):
    """Fit an array whose first `n_a` libraries are the reference. Size factors default to 1."""
    names = [f"lib{index}" for index in range(counts.shape[1])]
    table = pd.DataFrame(counts, [f"g{index}" for index in range(len(counts))], names)
    sheet = pd.DataFrame({"sample": names, "condition": ["A"] * n_a + ["B"] * (len(names) - n_a)})
    sheet = sheet.assign(factor=np.ones(len(names)) if size_factors is None else size_factors, **(sheet_columns or {}))
    options = {"reference": "A", "size_factors": "factor", "min_total": 1, "quiet": True, "report": False} | options
    return bs.fit(table, sheet, out=out, overwrite=True, **options)


def fit_design(counts, sheet, out=None, **options):
    """Fit an array whose libraries are the rows of `sheet`, a dict of columns. Size factors default to 1."""
    names = [f"lib{index}" for index in range(counts.shape[1])]
    table = pd.DataFrame(counts, [f"g{index}" for index in range(len(counts))], names)
    options = {"size_factors": "factor", "min_total": 1, "quiet": True, "report": False} | options
    return bs.fit(table, pd.DataFrame({"sample": names, "factor": 1.0} | sheet), out=out, **options)


class Read(NamedTuple):
    counts: pd.DataFrame
    labels: dict
    metadata: dict


def read(counts, samples=None, **options):
    """Everything that reading gives, short of a fit."""
    with read_experiment(counts, samples, InputOptions(**{"reference": "ctl"} | options), None) as experiment:
        blocks = list(experiment.spool)
        labels = {name: [text for b in blocks for text in b.labels[name].to_pylist()] for name in blocks[0].labels}
        values = np.concatenate([block.values for block in blocks]).astype(np.int64)
        names = [library.name for library in experiment.metadata.libraries]
        return Read(pd.DataFrame(values, labels["gene"], names), labels, experiment.metadata.as_dict())


def sums(counts, samples=None, memory=10**9, **options):
    """For each fit, by its name: the counts, with libraries in rows."""
    found = {}
    for name, _, experiment in parts_of(counts, samples, InputOptions(**options), None, memory, {}):
        values = np.vstack(list(experiment.spool.counts()))
        names = [library.name for library in experiment.metadata.libraries]
        genes = experiment.spool.texts("gene").to_pylist()
        found[name] = pd.DataFrame(values.T, names, genes).sort_index().astype(int)
    return found


def example_counts():
    rng = np.random.default_rng(0)
    values = rng.poisson(np.exp(rng.uniform(0, 10, (30, 1))) * [1, 2, 1.5, 1])
    return pd.DataFrame(values, [f"g{index}" for index in range(30)], ["a1", "a2", "b1", "b2"])


def example_sheet(names=("a1", "a2", "b1", "b2")):
    return pd.DataFrame({"sample": names, "condition": ["ctl", "ctl", "trt", "trt"]})


def assert_same_draws(first, second):
    assert set(first.draws.data_vars) == set(second.draws.data_vars)
    for name in first.draws.data_vars:
        np.testing.assert_array_equal(first.draws[name].values, second.draws[name].values, err_msg=name)
    assert (first.path / "results.tsv").read_bytes() == (second.path / "results.tsv").read_bytes()


def start_process(*arguments):
    """In a process group of its own, so that a signal to the group is like Ctrl-C on a terminal."""
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def committed(folder, what="committed_draws"):
    try:
        return json.loads((folder / "posterior.zarr/zarr.json").read_bytes())["attributes"].get(what, 0)
    except FileNotFoundError:
        return 0


def wait_until(condition, process=None):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        assert process is None or process.poll() is None, process.stderr.read()
        time.sleep(0.01)
