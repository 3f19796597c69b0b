"""Vector arithmetic for numba kernels: one value for each gene of a tile, written like scalar code."""
