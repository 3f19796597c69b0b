"""Plots of a run. Each takes a matplotlib `ax`, or makes one, and returns it.

Beyond 20,000 genes, a scatter plot shows an even sample of them and the most certain ones.
"""

from bader_stream.plots.checks import dispersion, pca, predictive_check, trace
from bader_stream.plots.gene_sets import enrichment
from bader_stream.plots.results import fold_change, gene, volcano

__all__ = ["dispersion", "enrichment", "fold_change", "gene", "pca", "predictive_check", "trace", "volcano"]
