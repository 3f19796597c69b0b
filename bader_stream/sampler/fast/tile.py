"""Views of a tile's rows, for kernels: its two groups of counts, and its genes' parameters."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.jit.decorators import inline
from bader_stream.sampler.fast.rows import FIRST_COUNT, GENE_ROWS, GROUP_ROWS
from bader_stream.sampler.vector.lanes import Floats, Mask, Rows, skip, where


class Group(NamedTuple):
    """One group's part of a tile."""

    rows: Rows
    counts: Rows
    size: int
    stride: int
    """The rows of one count."""
    log_size: float
    """The mean log size factor."""
    height: int
    """The rows from here to the same row of the next tile."""


@inline
def _group(tile: Rows, height: int, stride: int, index: int, first: int, size_factors: NDArray[np.float64]) -> Group:
    log_size = 0.0
    for size in size_factors:
        log_size += math.log(size) / len(size_factors)
    rows = skip(tile, GENE_ROWS + index * GROUP_ROWS)
    return Group(rows, skip(tile, FIRST_COUNT + first * stride), len(size_factors), stride, log_size, height)


@inline
def groups_of(tile: Rows, height: int, stride: int, n_a: int, size_factors: NDArray[np.float64]) -> tuple[Group, Group]:
    a = _group(tile, height, stride, 0, 0, size_factors[:n_a])
    b = _group(tile, height, stride, 1, n_a, size_factors[n_a:])
    return a, b


@inline
def further(group: Group, rows: int) -> Group:
    """The same group in the tile that starts so many rows on."""
    return Group(
        skip(group.rows, rows), skip(group.counts, rows), group.size, group.stride, group.log_size, group.height
    )


@inline
def count_of(group: Group, library: int) -> Rows:
    return skip(group.counts, library * group.stride)


class Point(NamedTuple):
    """A gene's parameters, in the order of their rows."""

    gamma: Floats
    mu: Floats
    alpha_a: Floats
    alpha_b: Floats


@inline
def load_point(tile: Rows, first: int) -> Point:
    return Point(tile[first], tile[first + 1], tile[first + 2], tile[first + 3])


@inline
def store_point(tile: Rows, first: int, point: Point) -> None:
    tile[first] = point.gamma
    tile[first + 1] = point.mu
    tile[first + 2] = point.alpha_a
    tile[first + 3] = point.alpha_b


@inline
def choose_point(mask: Mask, yes: Point, no: Point) -> Point:
    return Point(
        where(mask, yes.gamma, no.gamma),
        where(mask, yes.mu, no.mu),
        where(mask, yes.alpha_a, no.alpha_a),
        where(mask, yes.alpha_b, no.alpha_b),
    )
