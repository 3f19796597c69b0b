"""What the engine asks of a sampler."""

import math
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from bader_stream.jit.decorators import inline
from bader_stream.model import messages as m
from bader_stream.model.design import Design
from bader_stream.sampler import SEGMENT

_LARGEST_SEGMENT_SUM = 1e8
"""In fixed point, int64 holds 88,000 of these, or 90 million genes."""

LEAST_VARIANCE = 0.01
"""Added to a starting variance, so that replicates that happen to agree do not start α far out."""
_FAR_NOISIER = 10.0
"""In α, this is three sds of a usual prior."""
ALPHA_JITTER = 0.5
"""The sd by which chains' starting α differ: about that of its posterior."""


class Sampler(Protocol):
    """Sweeps segments of BLOCK genes. A segment's draws depend on the seed, the chain and its number alone."""

    segment_shape: tuple[int, ...]
    dtype: type[np.floating]

    def __init__(self, design: Design, seed: int) -> None: ...

    def start(self, state: NDArray, counts: NDArray, chain: int, segment: int, offsets: NDArray | None = None) -> None:
        """Fill one segment's state from its counts and any offsets, of shape (at most BLOCK genes, libraries)."""

    def sweep(self, state: NDArray, broadcast: m.Broadcast, chain: int, first_segment: int) -> m.Sums:
        """Advance `state` (segments, *segment_shape). After warm-up, add to its recent sums (see `model.tallies`)."""

    def report(self, state: NDArray, values: NDArray) -> None:
        """Write the first of VARIABLES, then a joint test's coefficients, to `values` (segments, variables, BLOCK)."""

    def recent(self, state: NDArray, clear: bool) -> NDArray[np.float64]:
        """The recent sums, as (segments, N_RECENT, BLOCK)."""


def segment_generator(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def pad_segment(counts: NDArray, filling: float = 100.0, genes: slice = slice(0, SEGMENT)) -> NDArray[np.float64]:
    """These `genes` of a segment. A last, short one is filled with harmless genes, which are left out of every sum."""
    real = counts[genes]
    padded = np.full((genes.stop - genes.start, counts.shape[1]), filling)
    padded[: len(real)] = real
    return padded


class StartingPoint(NamedTuple):
    mu: NDArray[np.float64]
    gamma: NDArray[np.float64]
    alphas: NDArray[np.float64]
    """(2, genes)"""


def alpha_jitter(rng: np.random.Generator) -> NDArray[np.float64]:
    """(2, SEGMENT): what a chain adds to its genes' starting α."""
    return rng.normal(0, ALPHA_JITTER, (2, SEGMENT))


def stands_out(unchanged_variance: NDArray, changed_variance: NDArray) -> NDArray[np.bool_]:
    """Whether a gene's logs vary far more without a change than with one.

    Started as unchanged, such a gene gets a huge α. Many of them then widen α's prior, and hold each other there.
    """
    return unchanged_variance > _FAR_NOISIER * (changed_variance + LEAST_VARIANCE)


def starting_point(log_rates: NDArray, group: NDArray[np.int64], chain: int, jitter: NDArray) -> StartingPoint:
    """Even chains start with only the genes DE that stand out, and odd ones with every gene DE."""
    in_a, in_b = log_rates[:, group == 0], log_rates[:, group == 1]
    mu = log_rates.mean(axis=1)
    gamma = np.zeros(len(log_rates))
    if in_b.size:
        within = (in_a.var(axis=1) * in_a.shape[1] + in_b.var(axis=1) * in_b.shape[1]) / len(group)
        is_de = stands_out(log_rates.var(axis=1), within) | bool(chain % 2)
        mu = np.where(is_de, in_a.mean(axis=1), mu)
        gamma = np.where(is_de, in_b.mean(axis=1) - mu, 0.0)
    variances = np.array([_mean_square(in_a, mu), _mean_square(in_b, mu + gamma)])
    return StartingPoint(mu, gamma, np.log(variances + LEAST_VARIANCE) + jitter)


def _mean_square(values: NDArray, mean: NDArray) -> NDArray[np.float64]:
    return ((values - mean[:, None]) ** 2).sum(axis=1) / max(values.shape[1], 1)


@inline
def add_segment_sums(sums: m.Sums, segment_sums: NDArray[np.float64]) -> None:
    """Round one segment's sums to fixed point and add them in. A proposal with no finite ratio is rejected."""
    for index in range(m.N_SUMS):
        value = segment_sums[index]
        if not math.isfinite(value):
            if index != m.LOG_RATIO:
                sums[m.BROKEN] += 1
            value = -_LARGEST_SEGMENT_SUM
        sums[index] += round(min(max(value, -_LARGEST_SEGMENT_SUM), _LARGEST_SEGMENT_SUM) * m.FIXED_POINT)
