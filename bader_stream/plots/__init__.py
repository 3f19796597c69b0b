"""Plots of a run. Each takes a matplotlib `ax`, or makes one, and returns it.

Beyond 20,000 genes, a scatter plot shows an even sample of them and the most certain ones.
"""

from bader_stream.plots.checks import dispersion, predictive_check, trace, variance_share
from bader_stream.plots.gene_sets import enrichment
from bader_stream.plots.genes import counts, gene, usage
from bader_stream.plots.heatmaps import distances, heatmap
from bader_stream.plots.libraries import pca
from bader_stream.plots.results import fold_change, volcano

__all__ = [
    "counts",
    "dispersion",
    "distances",
    "enrichment",
    "fold_change",
    "gene",
    "heatmap",
    "pca",
    "predictive_check",
    "trace",
    "usage",
    "variance_share",
    "volcano",
]
