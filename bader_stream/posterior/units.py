"""What a run's changes, and thresholds on them, are measured in: it differs for a slope and for a joint test."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.wording import quoted
from bader_stream.store.run_store import RunStore

LARGEST_CHANGE = "largest_log2_fold_change"
"""The column that a joint test's thresholds apply to."""


class Units(NamedTuple):
    """The defaults are those of a comparison of two groups."""

    threshold_of: str = "log2 fold change"
    """What a threshold is compared with."""
    twofold: float | None = 1.0
    """The threshold that means a doubling. None if there is no such thing."""
    twofold_where: str = ""
    """Between which libraries that doubling is, with a leading space."""
    explanation: str = ""
    """For a summary. Empty if a change is a plain log2 fold change."""

    def threshold(self, doublings: int) -> float:
        """As a user would type it."""
        assert self.twofold is not None
        if self.twofold == 1:
            return doublings
        return float(f"{doublings * self.twofold:.3g}")


def _design_columns(store: RunStore) -> NDArray[np.float64] | None:
    """The design matrix's columns for the coefficients in question; None if they are combinations of its columns."""
    names = store.read("constant_data/design_column").tolist()
    wanted = store.metadata.contrast.coefficients
    if not set(wanted) <= set(names):
        return None
    return store.read("constant_data/design")[:, [names.index(name) for name in wanted]]


def effect_patterns(store: RunStore) -> NDArray[np.float64]:
    """Each distinct way in which a joint test's coefficients add up in a library, as (patterns, coefficients)."""
    columns = _design_columns(store)
    if columns is None:
        # Each coefficient is one level's difference from the baseline.
        return np.eye(store.design.joint + 1)[:, 1:]
    return np.unique(columns, axis=0)


def largest_change(patterns: NDArray, coefficients: NDArray) -> NDArray:
    """The largest difference that `coefficients` (coefficients, ...) make between any two of the `patterns`."""
    effects = (np.tensordot(pattern.astype(coefficients.dtype), coefficients, 1) for pattern in patterns)
    highest = next(effects)
    lowest = highest.copy()
    for effect in effects:
        np.maximum(highest, effect, out=highest)
        np.minimum(lowest, effect, out=lowest)
    return highest - lowest


def slope_of(store: RunStore) -> str | None:
    """The name of what a change is per unit of; None if it is a plain fold change."""
    contrast = store.metadata.contrast
    if np.isclose(store.design.unit, 1):
        return None
    if _design_columns(store) is not None:
        return contrast.coefficients[0]
    # Weights on several coefficients have units only if they are about a column of numbers.
    if contrast.along and not contrast.levels:
        return contrast.along
    return None


def _slope_units(store: RunStore, name: str) -> Units:
    per_unit = f"for each unit of {quoted(name)}"
    columns = _design_columns(store)
    if columns is None:
        return Units(f"log2 fold change {per_unit}", None, "", f"Log2 fold changes and thresholds are {per_unit}.")
    low, high = columns.min(), columns.max()
    twofold = float(f"{1 / (high - low):.2g}")
    where = f" as {quoted(name)} goes from {low:.4g} to {high:.4g}"
    explanation = f"Log2 fold changes and thresholds are {per_unit}: {twofold:g} is a doubling{where}."
    return Units(f"log2 fold change {per_unit}", twofold, where, explanation)


def units_of(store: RunStore) -> Units:
    if store.design.joint:
        explanation = (
            "The size of a change is a root mean square over its coefficients, in log2. Thresholds apply to "
            f"{LARGEST_CHANGE}, the most that the tested terms set any two libraries apart."
        )
        return Units("largest log2 fold change between two libraries", 1.0, " between some two libraries", explanation)
    name = slope_of(store)
    return Units() if name is None else _slope_units(store, name)
