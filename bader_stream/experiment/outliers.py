"""Libraries that lie with the other group, or far from all."""

import math

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.wording import listed, quoted
from bader_stream.model.blocks import basis
from bader_stream.model.design import Design
from bader_stream.store.metadata import RunMetadata

_INFORMATIVE_COUNT, _FEWEST_GENES = 20, 200
# Enough that their median is not swayed by one private trait, such as the dozen genes that tell sex.
_MARKERS = 50
_PRIOR_DEGREES = 4.0
# Places between a library's own group, at 0, and the other, at 1. Groups that do not differ put it near a half.
_WITH_OWN, _WITH_OTHER = 0.3, 0.7
# The markers' median change. Cultures and batches also fall into clean clusters, but mostly by less; so more is asked
# where there are few enough libraries for such clusters to match the labels by chance.
_STRONG, _VERY_STRONG = np.log(2), np.log(3)
# Technical replicates agree so well that several times their distance can be harmless, hence the floor.
_TIMES_TYPICAL, _LEAST_DISTANCE = 3.0, np.log(2)


def outlier_warnings(counts: NDArray, metadata: RunMetadata) -> list[str]:
    """`counts` is (genes, libraries), normalised, for a sample of the genes."""
    design, names = metadata.design, np.array([library.name for library in metadata.libraries], object)
    if metadata.question:
        # Only the two levels that a contrast compares, within its blocks.
        sides = metadata.sides
        chosen = np.concatenate([np.flatnonzero(sides == 0), np.flatnonzero(sides == 1)])
        factors = {
            name: [metadata.sheet[name][i] for i in chosen] for name in (*metadata.blocks, *metadata.question.series)
        }
        design = Design(int(np.sum(sides == 0)), design.size_factors[chosen], factors)
        counts, names = counts[:, chosen], names[chosen]
    if min(design.sizes) == 0 or design.libraries < 4:
        return []
    counts = np.ascontiguousarray(counts.T, np.float32)
    far = _far_from_all(counts, design)
    swapped = _with_other_group(counts, design, ~far)
    groups, warnings = [quoted(metadata.reference), quoted(metadata.treatment)], []
    for group in (0, 1):
        if len(found := names[swapped & (design.group == group)]):
            own, other = groups[group], groups[1 - group]
            seen = f"labelled {own}, but on the genes that best separate the groups"
            warnings.append(
                f"The library {listed(found)} is {seen} it looks like {other}. "
                "Check its label, then correct the sample sheet or leave it out."
                if len(found) == 1
                else f"The libraries {listed(found)} are {seen} they look like {other}. "
                "Check their labels, then correct the sample sheet or leave them out."
            )
    if len(found := names[far]):
        seen = "far from the libraries of both groups, several times farther than replicates are from each other."
        warnings.append(
            f"The library {listed(found)} is {seen} Check its label and its quality, "
            "and leave it out if it failed or is another kind of sample."
            if len(found) == 1
            else f"The libraries {listed(found)} are {seen} Check their labels and their quality, "
            "and leave out any that failed or is another kind of sample."
        )
    return warnings


def _far_from_all(counts: NDArray, design: Design) -> NDArray[np.bool_]:
    """Distances are mean squared differences of logs, over the genes that most libraries express."""
    far, middle = np.zeros(design.libraries, bool), np.sort(counts, axis=0)[(design.libraries - 1) // 2]
    if (expressed := middle >= _INFORMATIVE_COUNT).sum() < _FEWEST_GENES:
        return far
    # With half a read added at the library's own depth, 1 / reads about bounds the error that counting gives a log.
    read, middle = (1 / design.size_factors).astype(np.float32), middle[expressed]
    logs, noise = np.log((counts[:, expressed] + read[:, None] / 2) / middle), read * np.mean(1 / middle)
    logs -= logs.mean(axis=1, keepdims=True)
    products = logs @ logs.T / len(middle)
    distances = products.diagonal() + products.diagonal()[:, None] - 2 * products
    np.fill_diagonal(distances, np.inf)
    # In larger groups the nearest neighbours are passed over, so that strays of one kind cannot vouch for each other.
    passed = int(np.clip((min(design.sizes) - 3) // 2, 0, 2))
    nearest = np.partition(distances, passed)[:, passed]
    beyond_noise = np.partition(distances - noise - noise[:, None], passed)[:, passed]
    # The noisier group sets what is typical. A lone library has no replicate to be measured against.
    typical = max(np.sort(part)[(len(part) - 1) // 2] for part in design.split(nearest) if len(part) > 1)
    limit = max(_TIMES_TYPICAL**2 * typical, _LEAST_DISTANCE**2)
    far = (beyond_noise > limit) & (np.repeat(design.sizes, design.sizes) > 1)
    if far.any() and design.factors:
        columns = design.space
        free = 1 - (columns**2).sum(axis=1)
        far &= (free > 1e-6) & (np.mean((logs - columns @ (columns.T @ logs)) ** 2, axis=1) > limit * free**2)
        # A stray's partner has lost its nearest neighbour and shares its residual, but is not nearly as far out.
        far &= beyond_noise > beyond_noise[far].max(initial=0) / 4
    return far


def _with_other_group(counts: NDArray, design: Design, usable: NDArray[np.bool_]) -> NDArray[np.bool_]:
    swapped, group, counts = np.zeros(design.libraries, bool), design.group[usable], counts[usable]
    informative = counts.mean(axis=0) >= _INFORMATIVE_COUNT
    if np.bincount(group, minlength=2).min() < 2 or informative.sum() < _FEWEST_GENES:
        return swapped
    # The added count keeps genes with few reads from being chosen for their noise.
    logs = np.log(counts[:, informative] + _INFORMATIVE_COUNT / 4)
    logs -= logs.mean(axis=0)
    # A second wrong label inflates the variance of the very genes that would show the first: so try change alone too.
    suspects, _ = max((_suspects(logs, group, prior) for prior in (_PRIOR_DEGREES, 1e6)), key=lambda found: found[1])
    if suspects.any() and design.factors:
        # Left out, an exchanged pair would leave its block empty; so ask whether the corrected labels hold instead.
        blocks = basis([np.array(levels)[usable].tolist() for levels in design.factors.values()])
        suspects &= _places(logs, group ^ suspects, np.ones(len(group), bool), blocks)[0] < _WITH_OWN
    swapped[usable] = suspects
    return swapped


def _suspects(logs: NDArray, group: NDArray, prior_degrees: float) -> tuple[NDArray[np.bool_], float]:
    """Those with the other group, if without them the groups separate cleanly and strongly; and how strongly."""
    suspects = np.zeros(len(group), bool)
    places, change = _places(logs, group, ~suspects, prior_degrees=prior_degrees)
    for bound in (0.5, _WITH_OTHER, _WITH_OTHER):
        before, suspects = suspects, np.zeros(len(group), bool)
        for members in (np.flatnonzero(group == 0), np.flatnonzero(group == 1)):
            # Most of a group, and at least two, must remain to say what it looks like.
            worst = members[np.argsort(-places[members], kind="stable")[: (len(members) - 1) // 2]]
            suspects[worst] = places[worst] > bound
        if not suspects.any():
            return suspects, 0.0
        if (suspects != before).any():
            places, change = _places(logs, group, ~suspects)
    # In a large study, one library in ten may lie between the groups.
    clean = np.mean(places[~suspects] < _WITH_OWN) >= 0.9
    # How often two clusters that have nothing to do with the labels would match them this well.
    chance = 2 * sum(math.comb(len(group), wrong) for wrong in range(suspects.sum() + 1)) / 2 ** len(group)
    suspects &= clean & (places > _WITH_OTHER) & (change > (_STRONG if chance < 0.05 else _VERY_STRONG))
    return suspects, float(change[suspects].max(initial=0))


def _places(
    logs: NDArray,
    group: NDArray,
    trusted: NDArray[np.bool_],
    blocks: NDArray | None = None,
    prior_degrees: float = _PRIOR_DEGREES,
) -> tuple[NDArray, NDArray]:
    """Each library's median place between the groups, and the median change, on markers that were chosen without it.

    Markers have the largest moderated t among the trusted libraries. `blocks`, a basis, needs all to be trusted.
    The place is a half where the design cannot tell.
    """
    columns = (np.full((len(group), 1), trusted.sum() ** -0.5) if blocks is None else blocks).astype(np.float32)
    fitted = (columns * trusted[:, None]).T
    contrast = (group - columns @ (fitted @ group)).astype(np.float32)
    if (size := np.sum(contrast[trusted] ** 2)) < 1e-3:
        return np.full(len(group), 0.5), np.zeros(len(group))
    residuals, weights = logs - columns @ (fitted @ logs), contrast * trusted / size
    change = weights @ residuals
    residuals -= contrast[:, None] * change
    squares = trusted.astype(np.float32) @ residuals**2
    # One fit gives every fit that lacks a library, through that library's leverage.
    free = 1 - (fitted**2).sum(axis=0) - weights * contrast
    errors = residuals / np.maximum(free, 1e-3)[:, None]
    changes = change - weights[:, None] * errors
    prior = prior_degrees * max(float(np.median(squares)) / max(int(trusted.sum()) - len(fitted) - 1, 1), 1e-4)
    scores = changes**2 / (np.maximum(squares - trusted[:, None] * residuals * errors, 0) + prior)
    markers = np.argpartition(scores, -_MARKERS)[:, -_MARKERS:]
    errors, changes = np.take_along_axis(errors, markers, 1), np.take_along_axis(changes, markers, 1)
    places = (1 - 2 * group) * np.median(errors * changes / (changes**2 + 1e-9), axis=1)
    return np.where(free > 1e-3, places, 0.5), np.median(np.abs(changes), axis=1)
