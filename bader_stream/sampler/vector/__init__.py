"""Vector arithmetic for numba kernels: one value for each gene of a tile, written like scalar code."""

LANES = 32
"""Genes in a tile. Several registers' worth hides the latency of chains of operations; 16 and 64 were no faster."""

STREAM_ROWS = 4
"""The rows that hold each lane's stream of random numbers."""
