"""Where each library stands in a plot of one gene, and the fit that goes through them."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.posterior.counts import block_effects
from bader_stream.store.metadata import RunMetadata
from bader_stream.store.run_store import RunStore

_MOST_POINTS, _MOST_JOINED = 24, 40


class Arrangement(NamedTuple):
    title: str
    x: NDArray[np.float64]
    ticks: dict[float, str]
    """Empty for a slope, whose axis is plain numbers."""
    series: NDArray[np.int64]
    """Each library's place among `names`, which tells its colour."""
    names: list[str]
    joined: list[list[int]]
    """Libraries of one pair or donor, from left to right."""


def _numbers(cells: list[str]) -> NDArray[np.float64] | None:
    try:
        return np.array([cell.replace(",", ".") for cell in cells], float)
    except ValueError:
        return None


def _joined(metadata: RunMetadata, x: NDArray, series: NDArray) -> list[list[int]]:
    for name in metadata.blocks:
        keys = list(zip(metadata.sheet[name], series.tolist(), strict=True))
        if max(Counter(zip(keys, x, strict=True)).values()) == 1 and len(set(keys)) <= _MOST_JOINED:
            lines = [[int(i) for i in np.argsort(x, kind="stable") if keys[i] == key] for key in dict.fromkeys(keys)]
            return [line for line in lines if len(line) > 1]
    return []


def arrangement(store: RunStore) -> Arrangement:
    metadata, asked = store.metadata, store.metadata.question
    if not asked:
        group, names = metadata.design.group, [metadata.reference, metadata.treatment]
        return Arrangement(
            metadata.condition,
            group.astype(float),
            dict(enumerate(names)),
            group,
            names,
            _joined(metadata, group, 0 * group),
        )
    cells = metadata.sheet.get(asked.along, [])
    x, ticks = _numbers(cells) if cells else metadata.design.tested_columns[:, 0], {}
    if asked.levels:
        # Time points keep their spacing.
        x = (
            x
            if x is not None and len(asked.levels) > 2
            else np.array([asked.levels.index(cell) for cell in cells], float)
        )
        ticks = dict(sorted(zip(x.tolist(), cells, strict=True)))
    assert x is not None
    labels = [", ".join(f"{name} {metadata.sheet[name][i]}" for name in asked.series) for i in range(len(x))]
    names = sorted(set(labels))
    series = np.array([names.index(label) for label in labels])
    return Arrangement(asked.along or asked.title, x, ticks, series, names, _joined(metadata, x, series))


class Curve(NamedTuple):
    """A design's fit at some points: `logs @ from_logs + coefficients @ from_coefficients`, in natural logs.

    What is tested has its posterior mean, the rest is least squares, and blocks are left out.
    """

    x: NDArray[np.float64]
    series: NDArray[np.int64]
    from_logs: NDArray[np.float64]
    from_coefficients: NDArray[np.float64]


def curve(store: RunStore, placed: Arrangement) -> Curve | None:
    if (tested := store.design.tested) is None:
        return None
    step = np.unique(placed.x, return_inverse=True)[1]
    step = step * min(_MOST_POINTS, step.max() + 1) // (step.max() + 1)
    cell = np.unique(placed.series * _MOST_POINTS + step, return_inverse=True)[1]
    means = np.eye(cell.max() + 1)[cell] / np.bincount(cell)
    weights, effects = block_effects(store)
    shown, space = means - weights @ (effects.T @ means), store.design.untested_space
    from_coefficients = (tested.columns @ np.linalg.inv(tested.to_coefficients)).T @ shown
    return Curve(
        placed.x @ means, np.rint(placed.series @ means).astype(int), space @ (space.T @ shown), from_coefficients
    )


def coefficient_columns(store: RunStore) -> list[str]:
    """The results' columns that hold them. A joint test that kept no draws has none."""
    if not (store.metadata.question and store.design.joint):
        return ["log2_fold_change"]
    return [
        f"log2_fold_change[{name}]"
        for name in store.metadata.question.coefficients
        if store.settings.coefficient_variables
    ]
