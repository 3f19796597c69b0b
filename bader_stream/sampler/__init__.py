"""One chunk of genes: its state and its sweep. Knows nothing of dask, zarr or files.

This module imports no numba; the samplers are loaded on demand.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bader_stream.sampler.base import Sampler

SEGMENT = 1024
"""Genes in the smallest unit of work. A chunk is a whole number of segments."""

VARIABLES = ("gamma", "mu_a", "alpha_a", "alpha_b")
"""The values that a sampler reports, in order."""


def sampler_class(name: str) -> "type[Sampler]":
    if name == "paper":
        from bader_stream.sampler.paper import PaperSampler

        return PaperSampler
    from bader_stream.sampler.fast.sampler import FastSampler

    return FastSampler
