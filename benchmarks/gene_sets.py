"""How far genes that move together inflate the tests of gene sets, on random splits of real replicates."""

import itertools
import sqlite3
import sys
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bader_stream as bs
from bader_stream.posterior.gene_sets.enrichment import enrich
from bader_stream.posterior.gene_sets.table import CALL_Q_VALUE
from bader_stream.reading.gene_sets import read_gene_sets
from benchmarks.common import parser, public, show, workspace
from benchmarks.experiments import PLANTED_SHARE, replicates, write_split

Sets = dict[str, list[str]]

# From Debian's r-bioc-org.hs.eg.db.
ID_MAP = Path("/usr/lib/R/site-library/org.Hs.eg.db/extdata/org.Hs.eg.sqlite")
CHAINS = {"warmup": 100, "draws": 250, "thin": 1, "threads": 1}


def pathways(id_map: Path) -> Sets:
    """WikiPathways, with Ensembl IDs for its Entrez IDs."""
    if not id_map.exists():
        sys.exit(f"There is no {id_map}. Install r-bioc-org.hs.eg.db, or give its database as --id-map.")
    with closing(sqlite3.connect(id_map)) as database:
        ensembl = dict(database.execute("SELECT gene_id, ensembl_id FROM genes JOIN ensembl USING (_id)"))
    sets = read_gene_sets(public("seqc") / "wikipathways.gmt")
    return {name: [ensembl.get(gene, gene) for gene in genes] for name, genes in sets.items()}


def coexpressed(counts: pd.DataFrame, number: int, size: int = 50) -> Sets:
    """The worst case: each set is a random gene and those most correlated with it."""
    logs = np.log(counts[counts.mean(axis=1) >= 10] + 0.5)
    logs -= logs.sub(logs.mean(axis=1), axis=0).median()
    scores = logs.sub(logs.mean(axis=1), axis=0).div(logs.std(axis=1), axis=0)
    centres = scores.sample(number, random_state=0).index
    return {gene: (scores @ scores.loc[gene]).nlargest(size).index.tolist() for gene in centres}


def fitted(folder: Path) -> bs.Fit:
    if (folder / "run/results.tsv").exists():
        return bs.open(folder / "run")
    options = {"reference": "A", "out": folder / "run", "overwrite": True, "report": False, "quiet": True}
    return bs.fit(folder / "counts.tsv", folder / "samples.csv", **options, **CHAINS)


def false_calls(fit: bs.Fit, sets: Sets) -> list[dict[str, Any]]:
    rows = []
    for independent in (True, False):
        table = enrich(fit.store, sets, independent=independent)
        tests = {"q_value": table["q_value"], "q_up, q_down": np.minimum(table["q_up"], table["q_down"])}
        for test, q_values in tests.items():
            rows.append({"test": test, "corrected": not independent, "calls": np.sum(q_values <= CALL_Q_VALUE)})
    return rows


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--splits", type=int, default=10)
    options.add_argument("--id-map", type=Path, default=ID_MAP, help="the SQLite file of org.Hs.eg.db")
    given = options.parse_args()
    people = replicates("pickrell")[: 4000 if given.quick else None]
    counts, held_out = people.iloc[:, ::2], people.iloc[:, 1::2]
    collections = {"co-expressed": coexpressed(held_out, 10 if given.quick else 100)}
    collections |= {} if given.quick else {"WikiPathways": pathways(given.id_map)}
    # Planted changes fall on genes at random, so no set differs from the rest in either kind of split.
    cases = list(itertools.product((3, 10), (PLANTED_SHARE, 0.0), range(given.splits)))
    rows = []
    with workspace("gene-sets", given.quick) as root:
        for size, share, split in cases[: 1 if given.quick else None]:
            write_split(folder := root / f"{size}-{share}-{split}", counts, size, split, share, None)
            fit = fitted(folder)
            for name, sets in collections.items():
                rows += [{"sets": name, "n": size, "planted": share} | row for row in false_calls(fit, sets)]
    calls = pd.DataFrame(rows).groupby(["sets", "planted", "n", "test", "corrected"]).calls
    cells = calls.agg(list).map(
        lambda by_split: f"{np.count_nonzero(by_split)} of {len(by_split)}; {np.mean(by_split):.1f}; {max(by_split)}"
    )
    table = cells.unstack(["test", "corrected"])
    table.columns = [f"{test}: {'corrected' if corrected else 'uncorrected'}" for test, corrected in table.columns]
    show(f"False calls at {CALL_Q_VALUE}: splits with any; mean number; most", table.reset_index())


if __name__ == "__main__":
    main()
