"""Is the sum of a score over a set's genes larger than other genes would give? Arrays in, p-values out."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

# Random sets are drawn until this many beat a set. Its p-value then has a relative error of 1 / √50, or 14%.
_ENOUGH_HITS = 50
# Or until there are this many for each tested set, which lets the best one reach a q-value of 1 / 200 = 0.005.
_RANDOM_SETS_PER_SET = 200
# But with few sets to test, not before a p-value could be 0.0001.
_FEWEST_RANDOM_SETS = 10_000
# Or until this many genes have been shuffled, in no fewer than so many rounds. A higher cap lowers the least
# q-value, and takes longer.
_MOST_SHUFFLED = 2 * 10**8
_FEWEST_ROUNDS = 20
# 8 MB of scores in a round.
_SHUFFLED_AT_ONCE = 2**20
# Ties count against the set; this margin keeps rounding from breaking them.
_TIE_MARGIN = 1e-7
# Keeps scores that are all alike from dividing zero by zero.
_LEAST_VARIANCE = 1e-12


def random_set_p_values(
    scores: NDArray, sizes: NDArray, sums: NDArray, seed: int, at_least: NDArray | float = 0.0
) -> NDArray[np.float64]:
    """How often a random set of the same size has as large a sum, or `at_least` if that is more.

    One shuffle is cut into many sets. A p-value that `at_least` will replace needs fewer of them.
    """
    rng = np.random.default_rng(seed)
    genes = len(scores)
    hits, tried = np.zeros(len(sizes)), np.zeros(len(sizes))
    floor = np.broadcast_to(at_least, len(sizes))
    enough_tried = max(_FEWEST_RANDOM_SETS, _RANDOM_SETS_PER_SET * len(sizes))
    unsettled_by_size = {int(size): np.flatnonzero(sizes == size) for size in np.unique(sizes)}
    shuffles_per_round = max(1, min(_SHUFFLED_AT_ONCE // genes, _FEWEST_RANDOM_SETS))
    shuffled = np.tile(scores, (shuffles_per_round, 1))
    running_sums = np.zeros((shuffles_per_round, genes + 1))
    for _ in range(max(_FEWEST_ROUNDS, _MOST_SHUFFLED // shuffled.size)):
        rng.permuted(shuffled, axis=1, out=shuffled)
        np.cumsum(shuffled, axis=1, out=running_sums[:, 1:])
        for size, sets in list(unsettled_by_size.items()):
            null_sums = np.sort(np.diff(running_sums[:, ::size], axis=1), axis=None)
            hits[sets] += len(null_sums) - np.searchsorted(null_sums, sums[sets] - _TIE_MARGIN)
            tried[sets] += len(null_sums)
            fewest_hits = np.maximum(hits[sets], floor[sets] * tried[sets]).min()
            if fewest_hits >= _ENOUGH_HITS or tried[sets[0]] >= enough_tried:
                del unsettled_by_size[size]
        if not unsettled_by_size:
            break
    return np.maximum((hits + 1) / (tried + 1), floor)


def studentised(
    scores: NDArray, members: sparse.csr_array, shared: NDArray, shared_df: int, *, signed: bool
) -> NDArray[np.float64]:
    """For each set, how far its sum of scores lies from a random set's, as a standard normal deviate.

    The variance is a random set's, plus `shared`: what genes that move together add. That part is known to `shared_df`
    degrees of freedom, and the whole to those of Satterthwaite (1946).

    A set that is rich in changes both ways has a wider sum of `signed` scores than a random set, and that is no shift.
    So its own spread counts where that is larger, and it must also beat random flips of its own genes' signs.
    """
    centred = scores - scores.mean()
    sizes = np.diff(members.indptr)
    sums = members @ centred
    squares = members @ centred**2 if signed else np.zeros(len(sizes))
    finite_population = 1 - sizes / len(scores)
    random_spread = sizes * centred.var()
    set_spread = squares - sums**2 / sizes
    variance = np.maximum(random_spread, set_spread) * finite_population + shared + _LEAST_VARIANCE
    # The floors keep the degrees of freedom and the deviate finite.
    df = max(shared_df, 1) / np.maximum(shared / variance, 1e-3) ** 2
    tail = special.stdtr(df, -np.abs(sums) / np.sqrt(variance))
    deviate = -special.ndtri(np.maximum(tail, 1e-300))
    sign_flip_deviate = np.abs(sums) / np.sqrt(squares * finite_population + _LEAST_VARIANCE)
    return np.sign(sums) * np.minimum(deviate, sign_flip_deviate)


def upper_p_values(scores: NDArray, members: sparse.csr_array, deviates: NDArray, seed: int) -> NDArray[np.float64]:
    """The larger of two p-values: the deviate's, and that of random sets, which holds for sets of a few genes too."""
    return random_set_p_values(scores, np.diff(members.indptr), members @ scores, seed, special.ndtr(-deviates))
