"""Give a finished run's genes their symbols."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from bader_stream.api import outputs
from bader_stream.base import arrow
from bader_stream.base.remote.path import Location
from bader_stream.base.spans import spans
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.id_maps import symbols_for
from bader_stream.reading.tables.table import Context
from bader_stream.store import folder as folders
from bader_stream.store.run_store import RunStore


def name_genes(folder: Location, given: Any, encoding: str | None) -> None:
    """The tables and any report are written again. If that is cut short, `resume` finishes it."""
    with folders.locked(folder), ExitStack() as stack:
        store = RunStore(folder / folders.STORE)
        store.require(store.progress.tabulated)
        outputs.check_replaceable(store)
        metadata, step = store.metadata, store.array("observed_data/gene").chunks[0]
        labels = {name: arrow.from_texts(store.read(f"observed_data/{name}").tolist()) for name in metadata.labels}
        names = symbols_for(given, labels, Context(InputOptions(encoding=encoding), stack))
        if "gene_name" not in metadata.labels:
            store.add("observed_data/gene_name", {"gene": metadata.genes}, (step,), str)
        store.commit(replace(store.progress, finished=False))
        for rows in spans(0, metadata.genes, step):
            store.write("observed_data/gene_name", rows, np.array(names[rows].to_pylist(), object))
        store.root = replace(
            store.root, metadata=replace(metadata, labels=list(dict.fromkeys([*metadata.labels, "gene_name"])))
        )
        store.commit(store.progress)
        outputs.write_all(store, 1)
