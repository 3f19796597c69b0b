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

from bader_stream.jit import kernel, subroutine, summing

_FEWEST_DRAWS = 4
_DRAWS_AT_ONCE = 2**16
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
        step = max(1, _DRAWS_AT_ONCE // len(flat))
        keys = np.empty((step, len(flat)), np.uint64)
        for first in range(0, variables, step):
            batch = keys[: min(step, variables - first)]
            _pack(flat, first, batch)
            batch.sort(axis=1)
            _diagnose_sorted(batch, _normal_scores(len(flat)), half, out, first)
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


@kernel
def _pack(flat: NDArray[np.float32], first: int, keys: NDArray[np.uint64]) -> None:
    """Integers that sort like the draws and carry their places: numpy sorts these far faster than it argsorts."""
    bits = flat.view(np.int32)
    for place in range(flat.shape[0]):
        for variable in range(len(keys)):
            raw = np.int64(bits[place, first + variable])
            ordered = 2**31 + (raw if raw >= 0 else -(raw + 2**31))
            keys[variable, place] = np.uint64(ordered) << np.uint64(_PLACE_BITS) | np.uint64(place)


@subroutine
def _unpack(keys: NDArray[np.uint64], values: NDArray[np.float32], places: NDArray[np.uint32]) -> None:
    bits = values.view(np.uint32)
    for index in range(len(keys)):
        signed = np.int64(keys[index] >> np.uint64(_PLACE_BITS)) - 2**31
        bits[index] = signed if signed >= 0 else 2**31 - signed
        places[index] = keys[index]


@subroutine
def _score(values: NDArray, places: NDArray[np.uint32], scores: NDArray, out: NDArray) -> None:
    """Write the normal scores of the sorted `values` at their `places`. Ties share their mean rank."""
    start = 0
    for end in range(len(values)):
        if end + 1 == len(values) or values[end + 1] != values[start]:
            for index in range(start, end + 1):
                out[places[np.uint64(index)]] = scores[np.uint64(start + end)]
            start = end + 1


@subroutine
def _fold(values: NDArray, places: NDArray, distances: NDArray, folded_places: NDArray) -> None:
    """Sort by distance from the median, merging outward from the middle."""
    size = len(values)
    below, above = size // 2 - 1, size // 2
    median = (np.float64(values[below]) + values[above]) / 2
    for index in range(size):
        down = median - values[below] if below >= 0 else math.inf
        up = values[above] - median if above < size else math.inf
        take_below = down < up
        distances[index] = min(down, up)
        folded_places[index] = places[np.uint64(below if take_below else above)]
        below -= take_below
        above += not take_below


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
    for chain in chains:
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
    for chain in chains:
        covariance += _dot(chain[: len(chain) - lag], chain[lag:])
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
def _quantile(values: NDArray[np.float32], level: float) -> float:
    position = level * (len(values) - 1)
    below = int(position)
    return values[below] + (position - below) * (values[below + 1] - values[below])


@kernel
def _diagnose_sorted(keys: NDArray[np.uint64], scores: NDArray, half: int, out: NDArray, first: int) -> None:
    size = keys.shape[1]
    values, distances, work = np.empty(size, np.float32), np.empty(size), np.empty(size, np.float32)
    places, folded_places = np.empty(size, np.uint32), np.empty(size, np.uint32)
    chains = work.reshape(size // half, half)
    for variable in range(len(keys)):
        column = first + variable
        _unpack(keys[variable], values, places)
        _score(values, places, scores, work)
        within, pooled = _centre(chains)
        bulk_r_hat = _r_hat(within, pooled)
        out[1, column] = _ess(chains, within, pooled)

        _fold(values, places, distances, folded_places)
        _score(distances, folded_places, scores, work)
        within, pooled = _centre(chains)
        out[0, column] = max(bulk_r_hat, _r_hat(within, pooled)) or 1.0

        for index in range(size):
            work[places[index]] = values[index] != 0
        within, pooled = _centre(chains)
        out[2, column] = _ess(chains, within, pooled)
        if math.isnan(out[3, column]):
            out[3, column], out[4, column] = _quantile(values, 0.025), _quantile(values, 0.975)
