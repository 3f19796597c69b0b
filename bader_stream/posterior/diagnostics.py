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

from bader_stream.base.jit import kernel, subroutine, summing

_FEWEST_DRAWS = 4
# One cache line of each draw.
_VARIABLES_AT_ONCE = 16
_PLACE_BITS = 32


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
        out[3:] = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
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
    """The score of a run of ties over sorted places i to j is at index i + j."""
    quantile = statistics.NormalDist().inv_cdf
    return np.array([quantile((index / 2 + 0.625) / (size + 0.25)) for index in range(2 * size - 1)], np.float32)


@subroutine
def _pack(flat: NDArray[np.float32], first: int, keys: NDArray[np.uint64], nonzero: NDArray[np.uint64]) -> None:
    """Integers that sort like the draws and carry their places, for the variables from `first` on.

    Most draws of γ are zero. They are left out here, and later stand in the sorted list as one entry.
    """
    bits = flat.view(np.int32)
    nonzero[:] = 0
    for place in range(flat.shape[0]):
        for variable in range(len(keys)):
            raw = np.int64(bits[place, np.uint64(first + variable)])
            signed = raw if raw >= 0 else -(raw + 2**31)
            keys[variable, nonzero[variable]] = np.uint64(signed + 2**31) << np.uint64(_PLACE_BITS) | np.uint64(place)
            nonzero[variable] += np.uint64(signed != 0)


@subroutine
def _sort(keys: NDArray[np.uint64], spare: NDArray[np.uint64], starts: NDArray[np.uint32]) -> None:
    """By the draws' four bytes in turn. Numpy's sort would need the interpreter's lock for each variable."""
    starts[:] = 0
    for key in keys:
        for byte in range(4):
            starts[key >> np.uint64(_PLACE_BITS + 8 * byte) & np.uint64(255), byte] += 1
    for byte in range(4):
        total = 0
        for digit in range(256):
            starts[digit, byte], total = total, total + starts[digit, byte]
        for index in range(len(keys)):
            place = keys[index] >> np.uint64(_PLACE_BITS + 8 * byte) & np.uint64(255)
            spare[starts[place, byte]] = keys[index]
            starts[place, byte] += 1
        keys, spare = spare, keys


@subroutine
def _unpack(keys: NDArray[np.uint64], values: NDArray[np.float32], places: NDArray[np.uint32], size: int) -> int:
    """Fill one entry more than there are keys. The zeros' entry has the place `size`; its index is returned."""
    bits, negative = values.view(np.uint32), 0
    for index in range(len(keys)):
        signed = np.int64(keys[index] >> np.uint64(_PLACE_BITS)) - 2**31
        negative += int(signed < 0)
        entry = np.uint64(index + (signed > 0))
        bits[entry], places[entry] = abs(signed) + 2**31 * (signed < 0), keys[index]
    values[negative], places[negative] = 0, size
    return negative


@subroutine
def _score(values: NDArray, places: NDArray[np.uint32], scores: NDArray, own: NDArray, out: NDArray) -> None:
    """Write the normal scores of the sorted entries at their `places`. Ties share their mean rank."""
    size = len(out) - 1
    zeros, start, below, rank, zero_score = size - (len(values) - 1), 0, 0, 0, np.float32(0)
    for end in range(len(values)):
        rank += zeros if places[end] == size else 1
        if end + 1 == len(values) or values[end + 1] != values[end]:
            score = scores[np.uint64(below + rank - 1 if rank > below else 0)]
            for index in range(start, end + 1):
                own[index] = score
                zero_score = score if places[index] == size else zero_score
            start, below = end + 1, rank
    for index in range(size):
        out[index] = zero_score
    for index in range(len(values)):
        out[places[index]] = own[index]


@subroutine
def _fold(values: NDArray, places: NDArray, median: float, distances: NDArray, folded_places: NDArray) -> None:
    """Sort by distance from the median, merging inward from both ends."""
    low, high = np.uint64(0), np.uint64(len(values) - 1)
    for index in range(len(values) - 1, -1, -1):
        down, up = median - values[low], values[high] - median
        take_low = down > up
        distances[index] = max(down, up)
        folded_places[index] = places[low if take_low else high]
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
    return within, within * (length - 1) / length + (mean_squares - mean_sum**2 / count) / (count - 1)


@subroutine
def _correlation(chains: NDArray[np.float32], lag: int, within: float, pooled: float) -> float:
    covariance = 0.0
    for number in range(len(chains)):
        covariance += _dot(chains[number, : chains.shape[1] - lag], chains[number, lag:])
    return 1 - (within - covariance / chains.size) / pooled


@subroutine
def _ess(chains: NDArray[np.float32], within: float, pooled: float) -> float:
    """For centred chains. Geyer's rule sums pairs of autocorrelations while they stay positive and fall."""
    if pooled < 1e-30:
        return chains.size
    even, odd = 1.0, _correlation(chains, 1, within, pooled)
    time, ceiling, lag = -1.0, math.inf, 2
    while lag < chains.shape[1] - 2 and even + odd > 0:
        ceiling = min(ceiling, even + odd)
        time += 2 * ceiling
        even, odd = _correlation(chains, lag, within, pooled), _correlation(chains, lag + 1, within, pooled)
        lag += 2
    if even > 0 or even + odd >= 0:
        time += even
    return chains.size / max(time, 1 / math.log10(chains.size))


@kernel
def _plain_ess(chains: NDArray[np.float32]) -> float:
    within, pooled = _centre(chains)
    return _ess(chains, within, pooled)


@subroutine
def _r_hat(within: float, pooled: float) -> float:
    return math.sqrt(pooled / within) if pooled > 1e-30 else 0.0


@subroutine
def _quantile(values: NDArray[np.float32], zero_entry: int, size: int, level: float) -> float:
    zeros, position = size - (len(values) - 1), level * (size - 1)
    result = 0.0
    for rank, weight in ((int(position), 1 - position % 1), (int(position) + 1, position % 1)):
        if not zero_entry <= rank < zero_entry + zeros:
            result += weight * values[rank if rank < zero_entry else rank - zeros + 1]
    return result


@kernel
def _diagnose(flat: NDArray[np.float32], scores: NDArray, half: int, out: NDArray) -> None:
    size, variables = flat.shape
    keys, nonzero = np.empty((_VARIABLES_AT_ONCE + 1, size), np.uint64), np.empty(_VARIABLES_AT_ONCE, np.uint64)
    starts = np.empty((256, 4), np.uint32)
    floats, integers = np.empty((3, size + 1), np.float32), np.empty((2, size + 1), np.uint32)
    work, own, all_distances = floats[0], floats[1], np.empty(size + 1)
    chains = work[:size].reshape(size // half, half)
    for column in range(variables):
        variable = column % len(nonzero)
        if variable == 0:
            _pack(flat, column, keys[: min(_VARIABLES_AT_ONCE, variables - column)], nonzero)
        entries = np.intp(nonzero[variable]) + 1
        _sort(keys[variable, : entries - 1], keys[-1, : entries - 1], starts)
        values, distances = floats[2, :entries], all_distances[:entries]
        places, folded_places = integers[0, :entries], integers[1, :entries]
        zero_entry = _unpack(keys[variable, : entries - 1], values, places, size)
        _score(values, places, scores, own, work)
        within, pooled = _centre(chains)
        bulk_r_hat = _r_hat(within, pooled)
        out[1, column] = _ess(chains, within, pooled)

        _fold(values, places, _quantile(values, zero_entry, size, 0.5), distances, folded_places)
        _score(distances, folded_places, scores, own, work)
        within, pooled = _centre(chains)
        out[0, column] = max(bulk_r_hat, _r_hat(within, pooled)) or 1.0

        for index in range(size):
            work[index] = 0
        for place in places:
            work[place] = 1
        within, pooled = _centre(chains)
        out[2, column] = _ess(chains, within, pooled)
        if math.isnan(out[3, column]):
            out[3, column] = _quantile(values, zero_entry, size, 0.025)
            out[4, column] = _quantile(values, zero_entry, size, 0.975)
