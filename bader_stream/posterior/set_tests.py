"""Is the sum of a score over a set's genes larger than other genes would give? Arrays in, p-values out."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

# Random sets are drawn until this many beat a set, or its q-value could be 0.005, or the work reaches its cap.
_ENOUGH_HITS, _RANDOM_SETS_PER_SET, _MOST_SHUFFLED = 50, 200, 2 * 10**8
_SHUFFLED_AT_ONCE = 2**20
_LEAST_VARIANCE = 1e-12


def random_set_p_values(
    scores: NDArray, sizes: NDArray, sums: NDArray, seed: int, at_least: NDArray | float = 0.0
) -> NDArray[np.float64]:
    """How often a random set of the same size has as large a sum, or `at_least` if that is more.

    One shuffle is cut into many sets. A p-value that `at_least` will replace needs fewer of them.
    """
    rng, genes = np.random.default_rng(seed), len(scores)
    hits, tried, floor = np.zeros(len(sizes)), np.zeros(len(sizes)), np.broadcast_to(at_least, len(sizes))
    unsettled = {int(size): np.flatnonzero(sizes == size) for size in np.unique(sizes)}
    pool = np.tile(scores, (max(1, min(_SHUFFLED_AT_ONCE // genes, 10_000)), 1))
    running, enough = np.zeros((len(pool), genes + 1)), max(10_000, _RANDOM_SETS_PER_SET * len(sizes))
    for _ in range(max(20, _MOST_SHUFFLED // pool.size)):
        np.cumsum(rng.permuted(pool, axis=1, out=pool), axis=1, out=running[:, 1:])
        for size, own in list(unsettled.items()):
            null = np.sort(np.diff(running[:, ::size], axis=1), axis=None)
            # Ties count against the set; the margin keeps rounding from breaking them.
            hits[own] += len(null) - np.searchsorted(null, sums[own] - 1e-7)
            tried[own] += len(null)
            if np.maximum(hits[own], floor[own] * tried[own]).min() >= _ENOUGH_HITS or tried[own[0]] >= enough:
                del unsettled[size]
        if not unsettled:
            break
    return np.maximum((hits + 1) / (tried + 1), floor)


def studentised(
    scores: NDArray, members: sparse.csr_array, shared: NDArray, shared_df: int, *, signed: bool
) -> NDArray[np.float64]:
    """For each set, how far its sum of scores lies from a random set's, as a standard normal deviate.

    The variance is a random set's, plus `shared`: what genes that move together add. That part is known to `shared_df`
    degrees of freedom, and the whole to Satterthwaite's.

    A set that is rich in changes both ways has a wider sum of `signed` scores than a random set, and that is no shift.
    So its own spread counts where that is larger, and it must also beat random flips of its own genes' signs.
    """
    centred, sizes = scores - scores.mean(), np.diff(members.indptr)
    sums, outside = members @ centred, 1 - sizes / len(scores)
    squares = members @ centred**2 if signed else np.zeros(len(sizes))
    variance = np.maximum(sizes * centred.var(), squares - sums**2 / sizes) * outside + shared + _LEAST_VARIANCE
    df = max(shared_df, 1) / np.maximum(shared / variance, 1e-3) ** 2
    deviate = -special.ndtri(np.maximum(special.stdtr(df, -np.abs(sums) / np.sqrt(variance)), 1e-300))
    return np.sign(sums) * np.minimum(deviate, np.abs(sums) / np.sqrt(squares * outside + _LEAST_VARIANCE))


def upper_p_values(scores: NDArray, members: sparse.csr_array, deviates: NDArray, seed: int) -> NDArray[np.float64]:
    """The larger of two p-values: the deviate's, and that of random sets, which holds for sets of a few genes too."""
    return random_set_p_values(scores, np.diff(members.indptr), members @ scores, seed, special.ndtr(-deviates))


def benjamini_hochberg(p_values: NDArray) -> NDArray[np.float64]:
    order = np.argsort(-p_values)
    q_values = np.empty(len(order))
    q_values[order] = np.minimum.accumulate(p_values[order] * len(order) / np.arange(len(order), 0, -1))
    return q_values
