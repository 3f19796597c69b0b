"""Views of a tile's rows, for kernels: its two groups of counts, and its genes' parameters."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.jit.decorators import inline
from bader_stream.sampler.fast.rows import FIRST_COUNT, GENE_ROWS, GROUP_ROWS
from bader_stream.sampler.vector.lanes import Floats, Mask, Rows, rows_of, skip, where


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
    relative_precisions: Rows
    """For each of its libraries, λ's precision over exp(−α); see `library_precision`."""


class Libraries(NamedTuple):
    """What the kernels know of the libraries, group A's first."""

    n_a: int
    size_factors: NDArray[np.float64]
    relative_precisions: NDArray[np.float32]
    """(libraries, LANES), alike in all lanes."""


@inline
def _group(tile: Rows, height: int, stride: int, index: int, first: int, size: int, libraries: Libraries) -> Group:
    log_size = 0.0
    for library in range(first, first + size):
        log_size += math.log(libraries.size_factors[library]) / size
    rows = skip(tile, GENE_ROWS + index * GROUP_ROWS)
    counts = skip(tile, FIRST_COUNT + first * stride)
    return Group(rows, counts, size, stride, log_size, height, skip(rows_of(libraries.relative_precisions), first))


@inline
def groups_of(tile: Rows, height: int, stride: int, libraries: Libraries) -> tuple[Group, Group]:
    n_a = libraries.n_a
    a = _group(tile, height, stride, 0, 0, n_a, libraries)
    b = _group(tile, height, stride, 1, n_a, len(libraries.size_factors) - n_a, libraries)
    return a, b


@inline
def further(group: Group, rows: int) -> Group:
    """The same group in the tile that starts so many rows on."""
    return Group(
        skip(group.rows, rows),
        skip(group.counts, rows),
        group.size,
        group.stride,
        group.log_size,
        group.height,
        group.relative_precisions,
    )


@inline
def library_precision(group: Group, library: int, p: Floats) -> Floats:
    """The precision of λ in one of the group's libraries, where p = exp(−α). Every kernel gets it here."""
    return p * group.relative_precisions[library]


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
