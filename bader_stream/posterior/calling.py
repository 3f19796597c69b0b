"""From each gene's probabilities to a list of calls."""

import numpy as np
from numpy.typing import NDArray

CALL_S_VALUE, CALL_LFSR = 0.05, 0.1
"""The s-value bounds the list's mean error. Alone, it would let many sure genes buy a place for hopeless ones."""
NEAR_CERTAIN = 0.01
"""Below this lfsr, its own value rests on rare draws, and genes are ordered by their statistic."""


class SValues:
    """A gene's s-value is the mean lfsr of all genes at least as certain (Stephens 2017). Takes 16 bytes a gene."""

    def __init__(self, lfsr: NDArray[np.float64]) -> None:
        """`lfsr` is every gene's, and is sorted in place."""
        lfsr.sort()
        self._sorted, self._sums = lfsr, np.cumsum(lfsr)

    def of(self, lfsr: NDArray[np.float64]) -> NDArray[np.float64]:
        genes = np.searchsorted(self._sorted, lfsr, "right")
        return self._sums[genes - 1] / genes


def calls(lfsr: NDArray, s_value: NDArray, is_up: NDArray[np.bool_], signed: bool = True) -> NDArray[np.object_]:
    called = (s_value <= CALL_S_VALUE) & (lfsr <= CALL_LFSR)
    return np.array(["none", "down", "up"] if signed else ["none", "changed", "changed"], object)[called * (1 + is_up)]


def by_certainty(table: dict[str, NDArray]) -> list[NDArray]:
    """Keys for `np.lexsort`: the most certain rows come first, and those that were not fitted last."""
    return [-np.abs(table["stat"]), np.maximum(table["lfsr"], NEAR_CERTAIN)]
