"""Which libraries share a variance. It follows from the sheet and the formula, and never from the question."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

_MOST_GROUPS = 16
_DONOR_SIZE = 4
"""A factor whose levels have fewer libraries, on average, is the first to be set aside."""


def _combinations(factors: dict[str, list[str]]) -> list[str]:
    return [", ".join(levels) for levels in zip(*factors.values(), strict=True)]


def _are_replicated(groups: list[str]) -> bool:
    sizes = Counter(groups)
    return len(sizes) <= _MOST_GROUPS and min(sizes.values()) > 1


def _most_like_a_block(factors: dict[str, list[str]]) -> str:
    """The one with most levels if those are small, as donors' are. Otherwise the first, as formulas put a batch."""
    finest = max(factors, key=lambda name: len(set(factors[name])))
    levels = factors[finest]
    return finest if len(levels) < _DONOR_SIZE * len(set(levels)) else next(iter(factors))


def groups_in_design(factors: dict[str, list[str]]) -> list[str]:
    """Each library's combination of the formula's factors; empty if there is no factor.

    Factors are set aside, one at a time, until all combinations have replicates or one factor is left.
    """
    factors = dict(factors)
    while len(factors) > 1 and not _are_replicated(_combinations(factors)):
        del factors[_most_like_a_block(factors)]
    groups = _combinations(factors)
    return groups if len(set(groups)) <= _MOST_GROUPS else []


def groups_in_matrix(values: NDArray[np.float64]) -> list[str]:
    """For a design that was given as numbers: libraries with the same row, if all have replicates."""
    groups = [f"row {number + 1}" for number in np.unique(values, axis=0, return_inverse=True)[1].ravel()]
    return groups if _are_replicated(groups) else []
