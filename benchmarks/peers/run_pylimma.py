"""Usage: python run_pylimma.py CORES FOLDER... It reads and writes the same files as peers.R.

pylimma has no TMM, so its libraries are scaled by their totals alone. That spares it some of limma's work.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pylimma

if __name__ == "__main__":
    for folder in map(Path, sys.argv[2:]):
        counts = pd.read_csv(folder / "counts.tsv", sep="\t", index_col=0)
        sheet = pd.read_csv(folder / "samples.csv", index_col=0).loc[counts.columns]
        design = np.column_stack([np.ones(len(sheet)), sheet.condition == "B"])
        values = pylimma.voom(counts.to_numpy(), design)
        fit = pylimma.e_bayes(pylimma.lm_fit(values["E"], design, weights=values["weights"]))
        tests = pylimma.top_table(fit, coef=1, number=len(counts), sort_by="none")
        found = tests[["p_value", "adj_p_value"]].set_axis(["score", "fdr"], axis=1)
        found.to_csv(folder / "pylimma.tsv", sep="\t", index=False, na_rep="NA")
