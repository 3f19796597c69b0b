"""The tests of gene sets on random splits of real replicates: their false calls, and their power beside camera."""

import itertools
import sqlite3
import subprocess
import sys
from argparse import Namespace
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import bader_stream as bs
from bader_stream.posterior.calling import benjamini_hochberg
from bader_stream.posterior.gene_sets.enrichment import enrich
from bader_stream.posterior.gene_sets.set_tests import studentised, upper_p_values
from bader_stream.posterior.gene_sets.shared_noise import residual_df, shared_variance
from bader_stream.posterior.gene_sets.table import CALL_Q_VALUE
from bader_stream.reading.gene_sets import read_gene_sets
from benchmarks import methods
from benchmarks.common import parser, public, show, workspace
from benchmarks.experiments import PLANTED_SHARE, replicates, thinned, write_split

Sets = dict[str, list[str]]

# From Debian's r-bioc-org.hs.eg.db.
ID_MAP = Path("/usr/lib/R/site-library/org.Hs.eg.db/extdata/org.Hs.eg.sqlite")
CHAINS = {"warmup": 100, "draws": 250, "thin": 1, "threads": 1}
CAMERA = Path(__file__).parent / "peers/camera.R"
SHIFTED_SHARE = 0.2
SHIFTS = {"all, by 0.4": (1.0, 0.4, 0.0), "half, by 1": (0.5, 1.0, 0.0), "half, by 1; mixed sets": (0.5, 1.0, 0.2)}
"""The share of a shifted set's genes that change; their log2 fold change; and the share of the other sets that are
mixed: all their genes change by as much, each in a random direction."""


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


def disjoint_pathways(genes: pd.Index, least_size: int = 15) -> Sets:
    """WikiPathways, with each gene left in its smallest set, so that a shift in one set is none in another."""
    free = set(genes)
    sets = {}
    for name, members in sorted(read_gene_sets(public("seqc") / "wikipathways.gmt").items(), key=lambda s: len(s[1])):
        kept = sorted(free.intersection(members))
        if len(kept) >= least_size:
            sets[name] = kept
            free.difference_update(kept)
    return sets


def write_shifted(folder: Path, counts: pd.DataFrame, sets: Sets, size: int, split: int, shift: str) -> np.ndarray:
    """A split in which some sets lose reads in one group. Returns each set's direction: -1, 0 or 1."""
    rng = np.random.default_rng([size, split])
    counts = counts.iloc[:, rng.choice(counts.shape[1], 2 * size, replace=False)]
    directions = rng.choice([-1, 1], len(sets)) * (rng.random(len(sets)) < SHIFTED_SHARE)
    share, log2_change, mixed_share = SHIFTS[shift]
    change = pd.Series(0.0, counts.index)
    for direction, members in zip(directions, sets.values(), strict=True):
        change[members] = direction * log2_change * np.log(2) * (rng.random(len(members)) < share)
        if mixed_share and not direction and rng.random() < mixed_share:
            change[members] = log2_change * np.log(2) * rng.choice([-1, 1], len(members))
    methods.write_dataset(folder, thinned(rng, counts, np.outer(change, np.repeat([0, 1], size))), size)
    return directions


def unguarded_shifts(fit: bs.Fit, sets: Sets) -> dict[str, Any]:
    """`enrich`'s directional test without its guard against sets whose genes change both ways."""
    genes = fit.table().query("status != 'low_count'")
    members = sparse.csr_array([genes.index.isin(names) for names in sets.values()], dtype=float)
    scores = genes.stat.to_numpy()
    # The covariance of `stat` with the estimate is the estimate's standard error.
    errors = genes.log2_fold_change_unshrunk_se.to_numpy() * np.log(2)
    shared = shared_variance(fit.store, members, errors[None])[0]
    deviates = studentised(scores, members, shared, residual_df(fit.store.design), signed=False)
    p_values = [upper_p_values(sign * scores, members, sign * deviates, 1) for sign in (1, -1)]
    q_up, q_down = np.split(benjamini_hochberg(np.concatenate(p_values)), 2)
    return {"gene_set": list(sets), "q_up": q_up, "q_down": q_down}


def our_shifts(fit: bs.Fit, sets: Sets) -> list[pd.DataFrame]:
    """For `enrich` and two variants of it: each set's q-value and direction."""
    tables = {
        "enrich": enrich(fit.store, sets),
        # With any threshold, the scores are probabilities.
        "by probabilities": enrich(fit.store, sets, lfc_threshold=1e-9),
        "unguarded": unguarded_shifts(fit, sets),
    }
    found = []
    for method, table in tables.items():
        q_values = np.minimum(table["q_up"], table["q_down"])
        sign = np.sign(table["q_down"] - table["q_up"])
        found.append(pd.DataFrame({"method": method, "gene_set": table["gene_set"], "q": q_values, "sign": sign}))
    return found


def score_shifts(found: pd.DataFrame) -> pd.Series:
    """Over all splits: the calls at the nominal rate, and the most true ones in any list that is 5% false at most."""
    right = (found.sign == found.truth) & (found.truth != 0)
    called = found.q <= CALL_Q_VALUE
    lists = pd.DataFrame({"true": right, "false": ~right}).groupby(found.q).sum().cumsum()
    within_rate = lists[lists.false <= CALL_Q_VALUE * (lists.true + lists.false)]
    scores = {"shifted": (found.truth != 0).sum(), "true": (called & right).sum(), "false": (called & ~right).sum()}
    return pd.Series(scores | {"true at 5% false": max(within_rate.true, default=0)})


def power(given: Namespace) -> None:
    counts = pd.read_csv(public("nivolumab") / "counts.tsv.gz", sep="\t", index_col=0).rename(index=str)
    counts = counts.loc[counts.median(axis=1) >= 10, counts.columns.str.endswith("_Pre")]
    sets = dict(list(disjoint_pathways(counts.index).items())[: 20 if given.quick else None])
    counts = counts.loc[list(itertools.chain(*sets.values()))]
    cases = list(itertools.product(SHIFTS, (3, 10), range(given.splits)))[: 1 if given.quick else None]
    found, truths = [], []
    with workspace("shifted-sets", given.quick) as root:
        for shift, size, split in cases:
            name = f"{list(SHIFTS).index(shift)}-{size}-{split}"
            directions = write_shifted(root / name, counts, sets, size, split, shift)
            truth = {"case": name, "shift": shift, "n": size, "gene_set": list(sets), "truth": directions}
            truths.append(pd.DataFrame(truth))
            found += [table.assign(case=name) for table in our_shifts(fitted(root / name), sets)]
        if methods.is_installed("edgeR"):
            pd.Series(sets).explode().to_csv(root / "sets.tsv", sep="\t", header=False)
            subprocess.run(["Rscript", CAMERA, root, *(truth.case[0] for truth in truths)], check=True)
            found.append(pd.read_csv(root / "camera.tsv", sep="\t"))
    groups = pd.concat(found).merge(pd.concat(truths)).groupby(["shift", "n", "method"])
    table = groups[["q", "sign", "truth"]].apply(score_shifts)
    show(f"Shifts planted in {len(sets)} pathways of {len(counts):,} genes", table.reset_index())


def without_shifts(given: Namespace) -> None:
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


def main() -> None:
    parts = {"null": without_shifts, "power": power}
    options = parser(__doc__)
    options.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; default all")
    options.add_argument("--splits", type=int, default=10)
    options.add_argument("--id-map", type=Path, default=ID_MAP, help="the SQLite file of org.Hs.eg.db")
    given = options.parse_args()
    for name in given.parts or parts:
        parts[name](given)


if __name__ == "__main__":
    main()
