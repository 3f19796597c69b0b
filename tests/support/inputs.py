"""Small inputs, and reading them without a fit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bader_stream.experiment.assembly import read_experiment
from bader_stream.experiment.parts import parts_of
from bader_stream.model.specification import Model
from bader_stream.options.inputs import InputOptions


class Read(NamedTuple):
    counts: pd.DataFrame
    labels: dict
    metadata: dict


ROBUST = Model("robust", "independent")
"""A model that estimates nothing beforehand."""


def read(counts, samples=None, **options):
    """Everything that reading gives, short of a fit."""
    with read_experiment(counts, samples, InputOptions(**{"reference": "ctl"} | options), None) as experiment:
        batches = list(experiment.spool)
        labels = {name: [] for name in batches[0].labels}
        for batch in batches:
            for name, texts in labels.items():
                texts.extend(batch.labels[name].to_pylist())
        values = np.concatenate([batch.values for batch in batches]).astype(np.int64)
        names = [library.name for library in experiment.metadata.libraries]
        return Read(pd.DataFrame(values, labels["gene"], names), labels, experiment.metadata.as_dict())


def sums(counts, samples=None, memory=10**9, **options):
    """For each fit, by its name: the counts, with libraries in rows."""
    found = {}
    for name, _, experiment in parts_of(counts, samples, InputOptions(**options), None, memory, {}, ROBUST):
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


def write_quants(folder, reads, lengths, ids):
    for index, name in enumerate(["a1", "a2", "a3", "b1", "b2", "b3"][: reads.shape[1]]):
        rate = reads[:, index] / lengths
        columns = {"Name": ids, "Length": lengths + 150, "EffectiveLength": lengths, "TPM": 1e6 * rate / rate.sum()}
        (folder / name).mkdir(parents=True)
        pd.DataFrame(columns | {"NumReads": reads[:, index]}).to_csv(folder / name / "quant.sf", sep="\t", index=False)


QUANTS_SHEET = {name: {"a": "ctl", "b": "trt"}[name[0]] for name in ("a1", "a2", "a3", "b1", "b2", "b3")}


def offsets_of(counts, samples, **options):
    with read_experiment(counts, samples, InputOptions(**{"reference": "ctl"} | options), None) as experiment:
        names = [library.name for library in experiment.metadata.libraries]
        genes = experiment.spool.texts("gene").to_pylist()
        return pd.DataFrame(np.vstack([experiment.offsets(batch) for batch in experiment.spool]), genes, names)
