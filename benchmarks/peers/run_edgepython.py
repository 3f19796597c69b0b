"""Usage: python run_edgepython.py CORES FOLDER... It reads and writes the same files as peers.R.

It is the quasi-likelihood test of edgeR 4, which needs no dispersions estimated beforehand.
"""

import sys
from pathlib import Path

import edgepython
import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

if __name__ == "__main__":
    for folder in map(Path, sys.argv[2:]):
        counts = pd.read_csv(folder / "counts.tsv", sep="\t", index_col=0)
        sheet = pd.read_csv(folder / "samples.csv", index_col=0).loc[counts.columns]
        blocks = [pd.get_dummies(sheet.block, drop_first=True)] if "block" in sheet else []
        design = np.column_stack([np.ones(len(sheet)), *blocks, sheet.condition == "B"]).astype(float)
        data = edgepython.calc_norm_factors(edgepython.make_dgelist(counts=counts.to_numpy()))
        tests = edgepython.glm_ql_ftest(edgepython.glm_ql_fit(data, design), coef=design.shape[1] - 1)["table"]
        p_values = tests["PValue"].fillna(1).to_numpy()
        found = {"score": p_values, "fdr": false_discovery_control(p_values), "change": tests["logFC"].to_numpy()}
        pd.DataFrame(found).to_csv(folder / "edgePython.tsv", sep="\t", index=False, na_rep="NA")
