"""R-hat, effective sample size and quantiles for many variables at once.

The definitions are those of Vehtari et al. (2021), which are also ArviZ's defaults: chains are split in
half, and draws are replaced by the normal scores of their ranks.
"""

import functools
import math
import statistics
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.jit.decorators import kernel, subroutine, summing

# Each half of a chain needs two draws to have a variance.
_FEWEST_DRAWS = 4
# One cache line of each draw.
_VARIABLES_AT_ONCE = 16
# A sort key has the draw's value in its upper bits, and its index among all draws in this many lower ones.
_INDEX_BITS = 32
_SIGN_BIT = 2**31
# Below this, the variable never varied, and only rounding is left.
_LEAST_VARIANCE = 1e-30
_LOW_LEVEL, _HIGH_LEVEL = 0.025, 0.975
# The rows of the kernel's output, in the order of the fields of `Diagnostics`.
_R_HAT, _ESS, _NONZERO_ESS, _LOW, _HIGH = range(5)


class Diagnostics(NamedTuple):
    """One value for each variable. A variable that never varies has R-hat 1 and full effective size."""

    r_hat: NDArray[np.float64]
    ess: NDArray[np.float64]
    """Bulk effective sample size."""
    nonzero_ess: NDArray[np.float64]
    """Effective sample size for the mean of [variable ≠ 0]."""
    low: NDArray[np.float64]
    high: NDArray[np.float64]
    """The 2.5% and 97.5% quantiles."""


def diagnose(draws: NDArray) -> Diagnostics:
    """`draws` is (chain, draw, variable). With fewer than four draws a chain, only the quantiles are known."""
    chains, length, variables = draws.shape
    out = np.full((len(Diagnostics._fields), variables), np.nan)
    if length < _FEWEST_DRAWS or length % 2:
        out[[_LOW, _HIGH]] = np.quantile(draws, [_LOW_LEVEL, _HIGH_LEVEL], axis=(0, 1))
    if length >= _FEWEST_DRAWS:
        half = length // 2
        # An odd chain's middle draw belongs to neither half.
        halves = np.delete(draws, half, axis=1) if length % 2 else draws
        flat = np.ascontiguousarray(halves, dtype=np.float32).reshape(2 * chains * half, variables)
        _diagnose(flat, _normal_scores(len(flat)), half, out)
    return Diagnostics(*out)


def ess_of_mean(draws: NDArray) -> float:
    """The effective sample size behind the Monte Carlo error of one variable's mean; `draws` is (chain, draw)."""
    half = draws.shape[1] // 2
    if draws.shape[1] < _FEWEST_DRAWS:
        return math.nan
    halves = np.concatenate([draws[:, :half], draws[:, -half:]]) - draws.mean()
    return _plain_ess(halves.astype(np.float32))


def load_kernels() -> None:
    diagnose(np.zeros((1, _FEWEST_DRAWS, 1)))
    ess_of_mean(np.zeros((1, _FEWEST_DRAWS)))


@functools.lru_cache(maxsize=2)
def _normal_scores(size: int) -> NDArray[np.float32]:
    """The score of a run of ties over ranks i to j, from 0, is at index i + j. The offsets are Blom's (1958)."""
    quantile = statistics.NormalDist().inv_cdf
    return np.array([quantile((index / 2 + 0.625) / (size + 0.25)) for index in range(2 * size - 1)], np.float32)


@subroutine
def _pack(flat: NDArray[np.float32], first: int, keys: NDArray[np.uint64], nonzero: NDArray[np.uint64]) -> None:
    """Integers that sort like the draws and carry their indices, for the variables from `first` on.

    Most draws of γ are zero. They are left out here, and later stand in the sorted list as one entry.
    """
    bits = flat.view(np.int32)
    nonzero[:] = 0
    for draw in range(flat.shape[0]):
        for variable in range(len(keys)):
            raw = np.int64(bits[draw, np.uint64(first + variable)])
            # From a float's sign and magnitude to an integer of the same order.
            signed = raw if raw >= 0 else -(raw + _SIGN_BIT)
            value_bits = np.uint64(signed + _SIGN_BIT) << np.uint64(_INDEX_BITS)
            keys[variable, nonzero[variable]] = value_bits | np.uint64(draw)
            # A zero's key is overwritten by the next. Counting by a truth value spares an unpredictable branch.
            nonzero[variable] += np.uint64(signed != 0)


@subroutine
def _sort(keys: NDArray[np.uint64], spare: NDArray[np.uint64], starts: NDArray[np.uint32]) -> None:
    """A radix sort, by the draws' four bytes. Numpy's sort would need the interpreter's lock for each variable."""
    starts[:] = 0
    for key in keys:
        for byte in range(4):
            starts[key >> np.uint64(_INDEX_BITS + 8 * byte) & np.uint64(255), byte] += 1
    for byte in range(4):
        total = 0
        for digit in range(256):
            count = starts[digit, byte]
            starts[digit, byte] = total
            total += count
        for index in range(len(keys)):
            key_digit = keys[index] >> np.uint64(_INDEX_BITS + 8 * byte) & np.uint64(255)
            spare[starts[key_digit, byte]] = keys[index]
            starts[key_digit, byte] += 1
        keys, spare = spare, keys


@subroutine
def _unpack(keys: NDArray[np.uint64], values: NDArray[np.float32], indices: NDArray[np.uint32], size: int) -> int:
    """Fill one entry more than there are keys. The zeros' entry has the draw index `size`. Returns that entry."""
    bits = values.view(np.uint32)
    negative = 0
    for index in range(len(keys)):
        signed = np.int64(keys[index] >> np.uint64(_INDEX_BITS)) - _SIGN_BIT
        negative += int(signed < 0)
        # Positive draws stand after the zeros' entry.
        entry = np.uint64(index + 1 if signed > 0 else index)
        sign = _SIGN_BIT if signed < 0 else 0
        bits[entry] = abs(signed) + sign
        indices[entry] = keys[index]  # Keeps the lower bits.
    values[negative] = 0
    indices[negative] = size
    return negative


@subroutine
def _score(values: NDArray, indices: NDArray[np.uint32], scores: NDArray, sorted_scores: NDArray, out: NDArray) -> None:
    """Write the sorted entries' normal scores to `out`, in draw order. Ties share their mean rank."""
    size = len(out) - 1
    zeros = size - (len(values) - 1)
    zero_score = np.float32(0)
    start = 0  # The first entry of the present run of ties.
    below = 0  # The number of draws before that run.
    rank = 0
    for end in range(len(values)):
        rank += zeros if indices[end] == size else 1
        if end + 1 == len(values) or values[end + 1] != values[end]:
            score = scores[np.uint64(below + rank - 1 if rank > below else 0)]
            for index in range(start, end + 1):
                sorted_scores[index] = score
                if indices[index] == size:
                    zero_score = score
            start = end + 1
            below = rank
    for index in range(size):
        out[index] = zero_score
    for index in range(len(values)):
        out[indices[index]] = sorted_scores[index]


@subroutine
def _fold(values: NDArray, indices: NDArray, median: float, distances: NDArray, folded_indices: NDArray) -> None:
    """Sort by distance from the median, merging inward from both ends."""
    low, high = np.uint64(0), np.uint64(len(values) - 1)
    for index in range(len(values) - 1, -1, -1):
        down, up = median - values[low], values[high] - median
        take_low = down > up
        distances[index] = max(down, up)
        folded_indices[index] = indices[low if take_low else high]
        # Stepping by truth values spares a branch that goes either way at random.
        low += np.uint64(take_low)
        high -= np.uint64(not take_low)


@summing
def _dot(a: NDArray[np.float32], b: NDArray[np.float32]) -> float:
    total = np.float32(0)
    for index in range(len(a)):
        total += a[index] * b[index]
    return np.float64(total)


@summing
def _centre(chains: NDArray[np.float32]) -> tuple[float, float]:
    """Subtract each chain's mean. Returns the variance within chains, and the estimate that adds that between."""
    count, length = chains.shape
    within = mean_sum = mean_squares = 0.0
    for number in range(count):
        chain = chains[number]
        total = np.float32(0)
        for index in range(length):
            total += chain[index]
        mean = np.float32(total / length)
        for index in range(length):
            chain[index] -= mean
        within += _dot(chain, chain) / (count * (length - 1))
        mean_sum += np.float64(mean)
        mean_squares += np.float64(mean) ** 2
    between = (mean_squares - mean_sum**2 / count) / (count - 1)
    return within, within * (length - 1) / length + between


@subroutine
def _correlation(chains: NDArray[np.float32], lag: int, within: float, pooled: float) -> float:
    covariance = 0.0
    for number in range(len(chains)):
        covariance += _dot(chains[number, : chains.shape[1] - lag], chains[number, lag:])
    return 1 - (within - covariance / chains.size) / pooled


@subroutine
def _ess(chains: NDArray[np.float32], within: float, pooled: float) -> float:
    """For centred chains. The rule of Geyer (1992) sums pairs of autocorrelations while they stay positive and fall."""
    if pooled < _LEAST_VARIANCE:
        return chains.size
    even, odd = 1.0, _correlation(chains, 1, within, pooled)
    autocorrelation_time = -1.0
    ceiling = math.inf
    lag = 2
    while lag < chains.shape[1] - 2 and even + odd > 0:
        ceiling = min(ceiling, even + odd)
        autocorrelation_time += 2 * ceiling
        even = _correlation(chains, lag, within, pooled)
        odd = _correlation(chains, lag + 1, within, pooled)
        lag += 2
    if even > 0 or even + odd >= 0:
        autocorrelation_time += even
    return chains.size / max(autocorrelation_time, 1 / math.log10(chains.size))


@kernel
def _plain_ess(chains: NDArray[np.float32]) -> float:
    within, pooled = _centre(chains)
    return _ess(chains, within, pooled)


@subroutine
def _r_hat(within: float, pooled: float) -> float:
    return math.sqrt(pooled / within) if pooled > _LEAST_VARIANCE else 0.0


@subroutine
def _quantile(values: NDArray[np.float32], zero_entry: int, size: int, level: float) -> float:
    """Interpolated between two ranks. Those that fall among the zeros add nothing."""
    zeros = size - (len(values) - 1)
    position = level * (size - 1)
    lower_rank = int(position)
    fraction = position % 1
    result = 0.0
    for rank, weight in ((lower_rank, 1 - fraction), (lower_rank + 1, fraction)):
        if rank < zero_entry:
            result += weight * values[rank]
        elif rank >= zero_entry + zeros:
            result += weight * values[rank - zeros + 1]
    return result


@subroutine
def _mark_nonzero(indices: NDArray[np.uint32], out: NDArray[np.float32]) -> None:
    """1 for each draw that is not zero, else 0. The zeros' entry marks the spare last element."""
    for index in range(len(out)):
        out[index] = 0
    for draw in indices:
        out[draw] = 1


@kernel
def _diagnose(flat: NDArray[np.float32], scores: NDArray, half: int, out: NDArray) -> None:
    """`flat` is (draws, variables), one half of a chain after another. Each variable is sorted once."""
    size, variables = flat.shape
    # The last row of keys is the sort's spare.
    keys = np.empty((_VARIABLES_AT_ONCE + 1, size), np.uint64)
    nonzero = np.empty(_VARIABLES_AT_ONCE, np.uint64)
    starts = np.empty((256, 4), np.uint32)
    floats, integers = np.empty((3, size + 1), np.float32), np.empty((2, size + 1), np.uint32)
    series, sorted_scores = floats[0], floats[1]
    all_distances = np.empty(size + 1)
    chains = series[:size].reshape(size // half, half)
    for column in range(variables):
        variable = column % len(nonzero)
        if variable == 0:
            _pack(flat, column, keys[: min(_VARIABLES_AT_ONCE, variables - column)], nonzero)
        entries = np.intp(nonzero[variable]) + 1
        _sort(keys[variable, : entries - 1], keys[-1, : entries - 1], starts)
        values = floats[2, :entries]
        indices, folded_indices = integers[0, :entries], integers[1, :entries]
        zero_entry = _unpack(keys[variable, : entries - 1], values, indices, size)
        _score(values, indices, scores, sorted_scores, series)
        within, pooled = _centre(chains)
        bulk_r_hat = _r_hat(within, pooled)
        out[_ESS, column] = _ess(chains, within, pooled)

        distances = all_distances[:entries]
        _fold(values, indices, _quantile(values, zero_entry, size, 0.5), distances, folded_indices)
        _score(distances, folded_indices, scores, sorted_scores, series)
        within, pooled = _centre(chains)
        r_hat = max(bulk_r_hat, _r_hat(within, pooled))
        out[_R_HAT, column] = 1.0 if r_hat == 0 else r_hat

        _mark_nonzero(indices, series)
        within, pooled = _centre(chains)
        out[_NONZERO_ESS, column] = _ess(chains, within, pooled)
        # Chains of odd length have their quantiles already, from all draws.
        if math.isnan(out[_LOW, column]):
            out[_LOW, column] = _quantile(values, zero_entry, size, _LOW_LEVEL)
            out[_HIGH, column] = _quantile(values, zero_entry, size, _HIGH_LEVEL)
