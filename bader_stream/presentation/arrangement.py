"""Where each library stands in a plot of one gene, and the fit that goes through them."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.posterior.counts import block_effects
from bader_stream.store.metadata import RunMetadata
from bader_stream.store.run_store import RunStore

# Both are judgements of what a small plot can show. More points on a series' curve would follow single libraries,
# and more lines between paired libraries would hide the points.
_MOST_POINTS = 24
_MOST_JOINED = 40


class Arrangement(NamedTuple):
    title: str
    x: NDArray[np.float64]
    ticks: dict[float, str]
    """Empty for a slope, whose axis is plain numbers."""
    series: NDArray[np.int64]
    """Each library's index in `names`, which tells its colour."""
    names: list[str]
    joined: list[list[int]]
    """Libraries of one pair or donor, from left to right."""
    colours_follow_x: bool
    """Whether each tick has its colour. The ticks then say it all, and there is no axis label, legend or curve."""


def numbers_in(cells: list[str]) -> NDArray[np.float64] | None:
    """The cells as numbers, or None unless every cell is a number."""
    try:
        numbers = np.array([cell.replace(",", ".") for cell in cells], float)
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def _joined(metadata: RunMetadata, x: NDArray, series: NDArray) -> list[list[int]]:
    """The libraries of each block and series, by the first blocking factor whose lines have one library at each x."""
    for name in metadata.contrast.random_and_blocks:
        keys = list(zip(metadata.sheet[name], series.tolist(), strict=True))
        libraries_at_point = Counter(zip(keys, x, strict=True))
        if max(libraries_at_point.values()) > 1 or len(set(keys)) > _MOST_JOINED:
            continue
        lines: dict[tuple[str, int], list[int]] = {key: [] for key in keys}
        for library in np.argsort(x, kind="stable").tolist():
            lines[keys[library]].append(library)
        return [line for line in lines.values() if len(line) > 1]
    return []


def _x_axis(metadata: RunMetadata) -> tuple[NDArray[np.float64], dict[float, str]]:
    """Each library's x, and the ticks."""
    contrast = metadata.contrast
    if not contrast.along:
        return contrast.tested.columns[:, 0], {}
    if not contrast.levels:
        values = numbers_in(metadata.sheet[contrast.along])
        assert values is not None
        cells = metadata.sheet[contrast.along]
        # Two values, such as 0 and 1, stand as two groups do.
        return values, dict(sorted(zip(values.tolist(), cells, strict=True))) if len(set(values)) == 2 else {}
    x = numbers_in(contrast.groups)
    # Three or more levels that are numbers, such as time points, keep their spacing.
    if x is None or len(contrast.levels) <= 2:
        x = np.array([contrast.levels.index(group) for group in contrast.groups], float)
    return x, dict(sorted(zip(x.tolist(), contrast.groups, strict=True)))


class Factor(NamedTuple):
    """A column of the sheet that plots tell libraries apart by."""

    title: str
    levels: list[str]
    """In the order in which they are shown."""
    codes: NDArray[np.int64]
    """Each library's index in `levels`."""

    @classmethod
    def of(cls, title: str, cells: list[str], order: list[str]) -> "Factor":
        """Without an `order`, numbers go by size, and other levels as they come."""
        numbers = numbers_in(cells)
        as_found = cells if numbers is None else [cells[index] for index in np.argsort(numbers)]
        present = set(cells)
        levels = [level for level in dict.fromkeys([*order, *as_found]) if level in present]
        return cls(title, levels, np.array([levels.index(cell) for cell in cells]))


def series_factors(metadata: RunMetadata) -> list[Factor]:
    contrast = metadata.contrast
    orders = dict(zip(contrast.series, contrast.series_levels, strict=False))
    return [Factor.of(title, metadata.sheet[title], orders.get(title, [])) for title in contrast.series]


def axis_factor(metadata: RunMetadata) -> Factor | None:
    """The factor along a plot's x axis.

    None for a measurement with more than two values, and where the question is about no column.
    """
    contrast = metadata.contrast
    if contrast.levels:
        return Factor.of(contrast.along, contrast.groups, list(_x_axis(metadata)[1].values()))
    if contrast.along and len(set(metadata.sheet[contrast.along])) == 2:
        return Factor.of(contrast.along, metadata.sheet[contrast.along], [])
    return None


def _series(metadata: RunMetadata) -> tuple[NDArray[np.int64], list[str]]:
    """Each library's combination of the series' levels, and the names of those."""
    factors = series_factors(metadata)
    keys = [tuple(factor.codes[library] for factor in factors) for library in range(len(metadata.libraries))]
    combinations = sorted(set(keys))
    names = []
    for codes in combinations:
        parts = (f"{factor.title} {factor.levels[code]}" for factor, code in zip(factors, codes, strict=True))
        names.append(", ".join(parts))
    return np.array([combinations.index(key) for key in keys]), names


def arrangement(store: RunStore) -> Arrangement:
    metadata = store.metadata
    contrast = metadata.contrast
    x, ticks = _x_axis(metadata)
    series, names = _series(metadata)
    joined = _joined(metadata, x, series)
    title = contrast.along or contrast.title
    if contrast.two_groups:
        return Arrangement(title, x, ticks, metadata.design.group, contrast.levels, joined, colours_follow_x=True)
    return Arrangement(title, x, ticks, series, names, joined, colours_follow_x=False)


class Curve(NamedTuple):
    """A design's fit at some points: `logs @ from_logs + coefficients @ from_coefficients`, in natural logs.

    What is tested has its posterior mean, the rest is least squares, and blocks are left out.
    """

    x: NDArray[np.float64]
    series: NDArray[np.int64]
    from_logs: NDArray[np.float64]
    from_coefficients: NDArray[np.float64]
    averages: NDArray[np.float64]
    """(libraries, points): each library's weight in each point."""


def _point_averages(arranged: Arrangement) -> NDArray[np.float64]:
    """(libraries, points): weights that average the libraries of one series at one x, or in one bin of many x."""
    distinct_x, x_index = np.unique(arranged.x, return_inverse=True)
    x_bin = x_index * min(_MOST_POINTS, len(distinct_x)) // len(distinct_x)
    points, point_index = np.unique(arranged.series * _MOST_POINTS + x_bin, return_inverse=True)
    return np.eye(len(points))[point_index] / np.bincount(point_index)


def curve(store: RunStore, arranged: Arrangement) -> Curve | None:
    if arranged.colours_follow_x:
        return None
    tested = store.design.tested
    averages = _point_averages(arranged)
    weights, effects = block_effects(store)
    without_blocks = averages - weights @ (effects.T @ averages)
    untested = store.design.untested_space
    coefficient_effects = tested.columns @ np.linalg.inv(tested.to_coefficients)
    if store.design.asks_within_donors:
        # The tested columns are orthogonal to fixed effects only.
        coefficient_effects -= untested @ (untested.T @ coefficient_effects)
    return Curve(
        x=arranged.x @ averages,
        series=np.rint(arranged.series @ averages).astype(int),
        from_logs=untested @ (untested.T @ without_blocks),
        from_coefficients=coefficient_effects.T @ without_blocks,
        averages=averages,
    )


def coefficient_columns(store: RunStore) -> list[str]:
    """The results' columns that hold the tested coefficients. A joint test that kept no draws has none."""
    if not store.design.joint:
        return ["log2_fold_change"]
    if not store.settings.coefficient_variables:
        return []
    return [f"log2_fold_change[{name}]" for name in store.metadata.contrast.coefficients]
