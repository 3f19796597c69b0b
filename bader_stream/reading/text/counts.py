"""What makes a number a count."""

import numpy as np
from numpy.typing import NDArray

# Counts pass through float64, which tells whole numbers apart up to here.
LARGEST_COUNT = 2**53 - 1


def fault_of(value: float) -> str | None:
    """Why a number is no count, and the mend."""
    if np.isnan(value):
        return "the count is missing. Write 0 if there were no reads, or remove the row"
    if value < 0:
        hint = "" if value % 1 == 0 else " This looks like a log value or a corrected one."
        return f"the count {value:g} is negative.{hint} Give the raw counts, as the counting tool wrote them"
    if value > LARGEST_COUNT:
        return f"{value:g} is too large to be a count. Give the raw counts"
    return None


def are_counts(values: NDArray) -> NDArray[np.bool_]:
    return (values >= 0) & (values <= LARGEST_COUNT)


def first_fault(values: NDArray) -> tuple[int, int] | None:
    """The row and column of the first value that is no count."""
    if not values.size or (values.min() >= 0 and values.max() <= LARGEST_COUNT):
        return None
    row, column = np.argwhere(~are_counts(values))[0]
    return int(row), int(column)
