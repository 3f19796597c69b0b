"""Give a finished run's genes their symbols."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from bader_stream.api import outputs
from bader_stream.base import arrow
from bader_stream.base.machine import available_cores
from bader_stream.base.spans import spans
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.id_maps import symbols_for
from bader_stream.reading.tables.table import Context
from bader_stream.storage.location import Location
from bader_stream.store import folder as folders
from bader_stream.store.run_store import RunStore


def name_genes(folder: Location, id_map: Any, encoding: str | None) -> None:
    """The tables and any report are written again. If that is cut short, `resume` finishes it."""
    with folders.locked(folder), ExitStack() as stack:
        store = RunStore(folder / folders.STORE)
        store.require(store.progress.tabulated)
        outputs.check_replaceable(store)
        metadata = store.metadata
        chunk_rows = store.array("observed_data/gene").chunks[0]
        labels = {name: arrow.from_texts(store.read(f"observed_data/{name}").tolist()) for name in metadata.labels}
        names = symbols_for(id_map, labels, Context(InputOptions(encoding=encoding), stack))
        if "gene_name" not in metadata.labels:
            store.add("observed_data/gene_name", {"gene": metadata.genes}, (chunk_rows,), str)
        store.commit(replace(store.progress, finished=False))
        for rows in spans(0, metadata.genes, chunk_rows):
            store.write("observed_data/gene_name", rows, np.array(names[rows].to_pylist(), object))
        if "gene_name" not in metadata.labels:
            named = replace(metadata, labels=[*metadata.labels, "gene_name"])
            store.root = replace(store.root, metadata=named)
        store.commit(store.progress)
        outputs.write_all(store, available_cores())
