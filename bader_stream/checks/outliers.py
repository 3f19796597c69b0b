"""Libraries that lie with the other group, or far from all."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.wording import listed, quoted
from bader_stream.model.batches import by_rows, row_batches
from bader_stream.model.blocks import basis
from bader_stream.model.design import Design
from bader_stream.model.log_counts import PRIOR_DF, PSEUDOCOUNT, WELL_COUNTED
from bader_stream.store.metadata import RunMetadata

# "Outlying libraries" in docs/benchmarks.md has what these limits find, and how often they name a sound library.

# Four times the markers, so that those are a selection.
_FEWEST_GENES = 200
# Enough that their median is not swayed by one private trait, such as the dozen genes that tell sex.
_MARKERS = 50
# With so many prior degrees of freedom for each gene's variance, only its change counts.
_CHANGE_ALONE = 1e6
# Positions between a library's labelled group, at 0, and the other, at 1. Groups that do not differ put it near a half.
_WITH_LABELLED = 0.3
_WITH_OTHER = 0.7
# The markers' median change. Cultures and batches also fall into clean clusters, but mostly by less: 2.1 to 2.7-fold in
# the benchmark. So more is asked where there are few enough libraries for such clusters to match the labels by chance.
_STRONG = np.log(2)
_VERY_STRONG = np.log(3)
# Technical replicates agree so well that several times their distance can be harmless, hence the floor.
_TIMES_TYPICAL = 3.0
_LEAST_DISTANCE = np.log(2)


class _Positions(NamedTuple):
    """For each library, medians over marker genes that were chosen without it."""

    position: NDArray
    """0 with its labelled group, 1 with the other, and a half where the design cannot tell."""
    change: NDArray
    """The size of the markers' log fold change."""


class _Suspects(NamedTuple):
    libraries: NDArray[np.bool_]
    change: float
    """How strongly the groups separate without them."""


def outlier_warnings(counts: NDArray, metadata: RunMetadata) -> list[str]:
    """`counts` is (genes, libraries), normalised, for a sample of the genes."""
    contrast = metadata.contrast
    # Only the two levels that the contrast compares, within its blocks.
    sides = np.array(contrast.sides)
    chosen = np.concatenate([np.flatnonzero(sides == 0), np.flatnonzero(sides == 1)])
    blocks = contrast.random_and_blocks if metadata.design.asks_within_donors else contrast.blocks
    factors = {name: [metadata.sheet[name][i] for i in chosen] for name in (*blocks, *contrast.series)}
    design = Design.of_two_groups(contrast.sides.count(0), metadata.design.size_factors[chosen], factors)
    names = np.array([metadata.libraries[index].name for index in chosen], object)
    if _group_sizes(design).min() == 0 or design.libraries < 4:
        return []
    by_library = np.empty((len(chosen), len(counts)), np.float32)
    for batch in row_batches(*by_library.shape):
        by_library[batch] = counts.T[chosen[batch]]
    far = _far_from_all(by_library, design)
    swapped = _with_other_group(by_library, design, ~far)
    groups = [contrast.reference, contrast.treatment]
    warnings = []
    for group in (0, 1):
        mislabelled = names[swapped & (design.group == group)]
        if len(mislabelled):
            warnings.append(_mislabelled_warning(mislabelled, groups[group], groups[1 - group]))
    if far.any():
        warnings.append(_far_warning(names[far]))
    return warnings


def _group_sizes(design: Design) -> NDArray[np.int64]:
    return np.bincount(design.group, minlength=2)


def _mislabelled_warning(names: NDArray, label: str, other_label: str) -> str:
    seen = f"labelled {quoted(label)}, but on the genes that best separate the groups"
    if len(names) == 1:
        return (
            f"The library {listed(names)} is {seen} it looks like {quoted(other_label)}. "
            "Check its label, then correct the sample sheet or leave it out."
        )
    return (
        f"The libraries {listed(names)} are {seen} they look like {quoted(other_label)}. "
        "Check their labels, then correct the sample sheet or leave them out."
    )


def _far_warning(names: NDArray) -> str:
    seen = "far from the libraries of both groups, several times farther than replicates are from each other."
    if len(names) == 1:
        return (
            f"The library {listed(names)} is {seen} Check its label and its quality, "
            "and leave it out if it failed or is another kind of sample."
        )
    return (
        f"The libraries {listed(names)} are {seen} Check their labels and their quality, "
        "and leave out any that failed or is another kind of sample."
    )


def _low_median(values: NDArray) -> Any:
    """Along the first axis."""
    return np.sort(values, axis=0)[(len(values) - 1) // 2]


def _neighbour_distances(logs: NDArray, noise: NDArray, passed: int) -> tuple[NDArray, NDArray]:
    """Each library's distance to its nearest but `passed` neighbours: as it is, and less both libraries' `noise`."""
    libraries, genes = logs.shape
    squares = by_rows(lambda rows: np.mean(rows**2, axis=1), logs)
    nearest = np.empty(libraries)
    beyond_noise = np.empty(libraries)
    for batch in row_batches(libraries, libraries):
        distances = squares + squares[batch, None] - 2 * (logs[batch] @ logs.T) / genes
        np.fill_diagonal(distances[:, batch], np.inf)
        nearest[batch] = np.partition(distances, passed)[:, passed]
        beyond_noise[batch] = np.partition(distances - noise - noise[batch, None], passed)[:, passed]
    return nearest, beyond_noise


def _far_from_all(counts: NDArray, design: Design) -> NDArray[np.bool_]:
    """`counts` is (libraries, genes). Distances are mean squared differences of logs, over genes that most express."""
    medians = _low_median(counts)
    expressed = medians >= WELL_COUNTED
    if expressed.sum() < _FEWEST_GENES:
        return np.zeros(design.libraries, bool)
    medians = medians[expressed]
    # With half a read added at the library's depth, 1 / reads about bounds the error that counting gives a log.
    one_read = (1 / design.size_factors).astype(np.float32)
    noise = one_read * np.mean(1 / medians)
    logs = counts[:, expressed]
    logs += PSEUDOCOUNT * one_read[:, None]
    logs /= medians
    np.log(logs, out=logs)
    logs -= logs.mean(axis=1, keepdims=True)
    # In larger groups the nearest neighbours are passed over, so that like outliers cannot vouch for each other.
    passed = int(np.clip((_group_sizes(design).min() - 3) // 2, 0, 2))
    nearest, beyond_noise = _neighbour_distances(logs, noise, passed)
    # The noisier group sets what is typical. A lone library has no replicate to be measured against.
    by_group = [nearest[design.group == group] for group in (0, 1)]
    typical = max(_low_median(distances) for distances in by_group if len(distances) > 1)
    limit = max(_TIMES_TYPICAL**2 * typical, _LEAST_DISTANCE**2)
    has_replicate = _group_sizes(design)[design.group] > 1
    far = (beyond_noise > limit) & has_replicate
    if far.any() and design.factors:
        # Its block must not explain it.
        columns = design.space
        free = 1 - (columns**2).sum(axis=1)  # 1 − leverage
        effects = columns.T @ logs
        squares = by_rows(lambda rows, weights: np.mean((rows - weights @ effects) ** 2, axis=1), logs, columns)
        far &= (free > 1e-6) & (squares > limit * free**2)
        # An outlier's partner has lost its nearest neighbour and shares its residual, but is not nearly as far out.
        far &= beyond_noise > beyond_noise[far].max(initial=0) / 4
    return far


def _with_other_group(counts: NDArray, design: Design, usable: NDArray[np.bool_]) -> NDArray[np.bool_]:
    swapped = np.zeros(design.libraries, bool)
    group = design.group[usable]
    informative = counts.mean(axis=0, where=usable[:, None]) >= WELL_COUNTED
    if np.bincount(group, minlength=2).min() < 2 or informative.sum() < _FEWEST_GENES:
        return swapped
    # More is added than in `log_counts`, which keeps genes with few reads from being chosen for their noise.
    logs = counts[np.ix_(usable, informative)]
    logs += WELL_COUNTED / 4
    np.log(logs, out=logs)
    logs -= logs.mean(axis=0)
    # A second wrong label inflates the variance of the very genes that would show the first: so try change alone too.
    attempts = [_suspects(logs, group, prior_degrees) for prior_degrees in (PRIOR_DF, _CHANGE_ALONE)]
    suspects = max(attempts, key=lambda attempt: attempt.change).libraries
    if suspects.any() and design.factors:
        # Left out, an exchanged pair would leave its block empty; so ask whether the corrected labels hold instead.
        blocks = basis([np.array(levels)[usable].tolist() for levels in design.factors.values()])
        corrected = _positions(logs, group ^ suspects, np.ones(len(group), bool), blocks)
        suspects &= corrected.position < _WITH_LABELLED
    swapped[usable] = suspects
    return swapped


def _beyond(bound: float, positions: NDArray, group: NDArray) -> NDArray[np.bool_]:
    """The libraries past `bound`, worst first. Most of a group, and at least two, remain to say what it looks like."""
    beyond = np.zeros(len(group), bool)
    for members in (np.flatnonzero(group == 0), np.flatnonzero(group == 1)):
        minority = (len(members) - 1) // 2
        worst = members[np.argsort(-positions[members], kind="stable")[:minority]]
        beyond[worst] = positions[worst] > bound
    return beyond


def _suspects(logs: NDArray, group: NDArray, prior_degrees: float) -> _Suspects:
    """Those with the other group, if without them the groups separate cleanly and strongly."""
    suspects = np.zeros(len(group), bool)
    positions, change = _positions(logs, group, ~suspects, prior_degrees=prior_degrees)
    for bound in (0.5, _WITH_OTHER, _WITH_OTHER):
        before = suspects
        suspects = _beyond(bound, positions, group)
        if not suspects.any():
            return _Suspects(suspects, 0.0)
        if (suspects != before).any():
            positions, change = _positions(logs, group, ~suspects)
    # In a large study, one library in ten may lie between the groups.
    clean = np.mean(positions[~suspects] < _WITH_LABELLED) >= 0.9
    # How often two clusters that have nothing to do with the labels would match them this well.
    chance = 2 * sum(math.comb(len(group), wrong) for wrong in range(suspects.sum() + 1)) / 2 ** len(group)
    least_change = _STRONG if chance < 0.05 else _VERY_STRONG
    suspects &= clean & (positions > _WITH_OTHER) & (change > least_change)
    return _Suspects(suspects, float(change[suspects].max(initial=0)))


def _positions(
    logs: NDArray,
    group: NDArray,
    trusted: NDArray[np.bool_],
    blocks: NDArray | None = None,
    prior_degrees: float = PRIOR_DF,
) -> _Positions:
    """Markers have the largest moderated t (Smyth 2004) among the trusted libraries.

    `logs` is (libraries, genes). `blocks`, an orthonormal basis, needs all libraries to be trusted.
    """
    intercept = np.full((len(group), 1), trusted.sum() ** -0.5)
    columns = (intercept if blocks is None else blocks).astype(np.float32)
    estimator = (columns * trusted[:, None]).T
    contrast = (group - columns @ (estimator @ group)).astype(np.float32)
    contrast_squares = np.sum(contrast[trusted] ** 2)
    if contrast_squares < 1e-3:
        return _Positions(np.full(len(group), 0.5), np.zeros(len(group)))

    # Least squares, on the trusted libraries.
    weights = contrast * trusted / contrast_squares
    residuals = columns @ (estimator @ logs)
    np.subtract(logs, residuals, out=residuals)
    change = weights @ residuals
    squares = np.zeros_like(change)
    for batch in row_batches(*logs.shape):
        residuals[batch] -= contrast[batch, None] * change
        squares += trusted[batch].astype(np.float32) @ residuals[batch] ** 2
    df = max(int(trusted.sum()) - len(estimator) - 1, 1)
    prior_squares = prior_degrees * max(float(np.median(squares)) / df, 1e-4)

    # One fit gives every fit that lacks a library, through that library's leverage. Each row here lacks one.
    free = 1 - (estimator**2).sum(axis=0) - weights * contrast
    shifts = np.empty(len(group))
    typical_changes = np.empty(len(group))
    for batch in row_batches(*logs.shape):
        errors = residuals[batch] / np.maximum(free[batch], 1e-3)[:, None]
        changes = change - weights[batch, None] * errors
        squares_without = np.maximum(squares - trusted[batch, None] * residuals[batch] * errors, 0)
        scores = changes**2 / (squares_without + prior_squares)
        markers = np.argpartition(scores, -_MARKERS)[:, -_MARKERS:]
        marker_errors = np.take_along_axis(errors, markers, 1)
        marker_changes = np.take_along_axis(changes, markers, 1)
        shifts[batch] = np.median(marker_errors * marker_changes / (marker_changes**2 + 1e-9), axis=1)
        typical_changes[batch] = np.median(np.abs(marker_changes), axis=1)
    toward_other = 1 - 2 * group
    return _Positions(np.where(free > 1e-3, toward_other * shifts, 0.5), typical_changes)
