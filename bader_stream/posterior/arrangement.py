"""Where each library stands in a plot of one gene, and the fit that goes through them."""

from collections import Counter
from collections.abc import Iterable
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


def _numbers(cells: list[str]) -> NDArray[np.float64] | None:
    try:
        return np.array([cell.replace(",", ".") for cell in cells], float)
    except ValueError:
        return None


def _joined(metadata: RunMetadata, x: NDArray, series: NDArray) -> list[list[int]]:
    """The libraries of each block and series, by the first blocking factor whose lines have one library at each x."""
    for name in metadata.blocks:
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
    """For a design: each library's x, and the ticks."""
    question = metadata.question
    assert question
    cells = metadata.sheet.get(question.along, [])
    x = _numbers(cells) if cells else metadata.design.tested_columns[:, 0]
    if not question.levels:
        assert x is not None
        return x, {}
    # Three or more levels that are numbers, such as time points, keep their spacing.
    if x is None or len(question.levels) <= 2:
        x = np.array([question.levels.index(cell) for cell in cells], float)
    return x, dict(sorted(zip(x.tolist(), cells, strict=True)))


def _series_label(metadata: RunMetadata, columns: Iterable[str], library: int) -> str:
    return ", ".join(f"{column} {metadata.sheet[column][library]}" for column in columns)


def arrangement(store: RunStore) -> Arrangement:
    metadata = store.metadata
    question = metadata.question
    if not question:
        group = metadata.design.group
        names = [metadata.reference, metadata.treatment]
        lines = _joined(metadata, group, series=np.zeros_like(group))
        return Arrangement(metadata.condition, group.astype(float), dict(enumerate(names)), group, names, lines)
    x, ticks = _x_axis(metadata)
    labels = [_series_label(metadata, question.series, library) for library in range(len(x))]
    names = sorted(set(labels))
    series = np.array([names.index(label) for label in labels])
    return Arrangement(question.along or question.title, x, ticks, series, names, _joined(metadata, x, series))


class Curve(NamedTuple):
    """A design's fit at some points: `logs @ from_logs + coefficients @ from_coefficients`, in natural logs.

    What is tested has its posterior mean, the rest is least squares, and blocks are left out.
    """

    x: NDArray[np.float64]
    series: NDArray[np.int64]
    from_logs: NDArray[np.float64]
    from_coefficients: NDArray[np.float64]


def _point_averages(arranged: Arrangement) -> NDArray[np.float64]:
    """(libraries, points): weights that average the libraries of one series at one x, or in one bin of many x."""
    distinct_x, x_index = np.unique(arranged.x, return_inverse=True)
    x_bin = x_index * min(_MOST_POINTS, len(distinct_x)) // len(distinct_x)
    points, point_index = np.unique(arranged.series * _MOST_POINTS + x_bin, return_inverse=True)
    return np.eye(len(points))[point_index] / np.bincount(point_index)


def curve(store: RunStore, arranged: Arrangement) -> Curve | None:
    tested = store.design.tested
    if tested is None:
        return None
    averages = _point_averages(arranged)
    weights, effects = block_effects(store)
    without_blocks = averages - weights @ (effects.T @ averages)
    untested = store.design.untested_space
    coefficient_effects = tested.columns @ np.linalg.inv(tested.to_coefficients)
    return Curve(
        x=arranged.x @ averages,
        series=np.rint(arranged.series @ averages).astype(int),
        from_logs=untested @ (untested.T @ without_blocks),
        from_coefficients=coefficient_effects.T @ without_blocks,
    )


def coefficient_columns(store: RunStore) -> list[str]:
    """The results' columns that hold the tested coefficients. A joint test that kept no draws has none."""
    if not (store.metadata.question and store.design.joint):
        return ["log2_fold_change"]
    if not store.settings.coefficient_variables:
        return []
    return [f"log2_fold_change[{name}]" for name in store.metadata.question.coefficients]
