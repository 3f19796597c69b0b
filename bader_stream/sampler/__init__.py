"""One chunk of genes: its state and its sweep. Knows nothing of dask, zarr or files.

This module imports no numba; the samplers are loaded on demand.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bader_stream.sampler.base import Sampler

SEGMENT = 1024
"""Genes in the smallest unit of work. A chunk is a whole number of blocks."""

VARIABLES = ("gamma", "mu_a", "alpha_a", "alpha_b")
"""The values that a sampler reports, in order."""


def state_bytes(name: str, libraries: int, effects: int = 0, offsets: bool = False) -> int:
    """One gene's state in one chain, for planning without loading the sampler."""
    return (
        32 * (libraries + 7)
        if name == "paper"
        else 4 * (((9 if effects else 6) + offsets) * libraries + 2 * effects + 61)
    )


def sampler_class(name: str) -> "type[Sampler]":
    if name == "paper":
        from bader_stream.sampler.paper import PaperSampler

        return PaperSampler
    from bader_stream.sampler.fast.sampler import FastSampler

    return FastSampler
