"""From each gene's probabilities to a list of calls."""

from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

CALL_S_VALUE = 0.05
"""Bounds the mean error of the list of calls, at the level that is usual for a false discovery rate."""
CALL_LFSR = 0.1
"""Bounds each called gene's local false sign rate (lfsr). The s-value alone would let many sure genes carry hopeless
ones into the list. Twice the s-value's bound is a judgement: a lower one loses calls, a higher one admits worse."""
FALSE_DISCOVERY_RATE = 0.05
"""The usual level, at which the summary counts `p_adjusted`, and a gene is `unchanged`."""
NEAR_CERTAIN = 0.01
"""An lfsr below this rests on rare draws, 10 in 1,000, so such genes are ordered by their statistic."""


class Call(StrEnum):
    """The `call` column. Tables hold the plain strings."""

    NONE = "none"
    UP = "up"
    DOWN = "down"
    CHANGED = "changed"
    """In a test that has no direction."""


class SValues:
    """A gene's s-value is the mean lfsr of all genes at least as certain (Stephens 2017). Takes 16 bytes a gene."""

    def __init__(self, lfsr: NDArray[np.float64]) -> None:
        """`lfsr` is every gene's, and is sorted in place."""
        lfsr.sort()
        self._sorted = lfsr
        self._sums = np.cumsum(lfsr)

    def of(self, lfsr: NDArray[np.float64]) -> NDArray[np.float64]:
        as_certain = np.searchsorted(self._sorted, lfsr, "right")
        return self._sums[as_certain - 1] / as_certain


class AdjustedPValues:
    """Benjamini and Hochberg's (1995): the least of p·n/rank over this p-value and all larger ones.

    That is a step function of p, and only its steps are kept. A NaN is no test, and stays one.
    """

    def __init__(self, p_values: NDArray[np.float64]) -> None:
        """`p_values` is every gene's, and is sorted in place."""
        p_values.sort()
        tests = np.count_nonzero(~np.isnan(p_values))
        rising = p_values[:tests]
        adjusted = rising * tests
        adjusted /= np.arange(1, tests + 1, dtype=np.int32)
        np.minimum.accumulate(adjusted[::-1], out=adjusted[::-1])
        ends_step = np.ones(tests, bool)
        ends_step[:-1] = adjusted[:-1] < adjusted[1:]
        self._ends = rising[ends_step]
        # A NaN is sorted after all ends.
        self._adjusted = np.append(adjusted[ends_step], np.nan)

    def of(self, p_values: NDArray[np.float64]) -> NDArray[np.float64]:
        return self._adjusted[np.searchsorted(self._ends, p_values)]


def benjamini_hochberg(p_values: NDArray[np.float64]) -> NDArray[np.float64]:
    """The adjusted p-values, in the order given."""
    return AdjustedPValues(np.array(p_values, float)).of(p_values)


def no_calls(rows: int) -> NDArray[np.object_]:
    return np.full(rows, Call.NONE.value, object)


def calls(lfsr: NDArray, s_value: NDArray, is_up: NDArray[np.bool_], signed: bool = True) -> NDArray[np.object_]:
    called = (s_value <= CALL_S_VALUE) & (lfsr <= CALL_LFSR)
    column = no_calls(len(called))
    if signed:
        column[called & is_up] = Call.UP.value
        column[called & ~is_up] = Call.DOWN.value
    else:
        column[called] = Call.CHANGED.value
    return column


def by_certainty(table: dict[str, NDArray]) -> list[NDArray]:
    """Keys for `np.lexsort`: the most certain rows come first, and those that were not fitted last."""
    return [-np.abs(table["stat"]), np.maximum(table["lfsr"], NEAR_CERTAIN)]
