"""Usage: python run_pydeseq2.py CORES FOLDER... It reads and writes the same files as peers.R."""

import sys
from pathlib import Path

import pandas as pd
from pydeseq2.dds import DeseqDataSet
from pydeseq2.default_inference import DefaultInference
from pydeseq2.ds import DeseqStats

if __name__ == "__main__":
    inference = DefaultInference(n_cpus=int(sys.argv[1]))
    for folder in map(Path, sys.argv[2:]):
        counts = pd.read_csv(folder / "counts.tsv", sep="\t", index_col=0).T
        sheet = pd.read_csv(folder / "samples.csv", index_col=0).loc[counts.index]
        data = DeseqDataSet(counts=counts, metadata=sheet, design="~condition", inference=inference, quiet=True)
        data.deseq2()
        tests = DeseqStats(data, contrast=["condition", "B", "A"], inference=inference, quiet=True)
        tests.summary()
        found = tests.results_df[["pvalue", "padj"]].set_axis(["score", "fdr"], axis=1)
        found.to_csv(folder / "PyDESeq2.tsv", sep="\t", index=False, na_rep="NA")
