"""What the engine asks of a sampler."""

import math
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.jit import inline
from bader_stream.model import messages as m
from bader_stream.model.design import Design
from bader_stream.sampler import SEGMENT

_LARGEST_SEGMENT_SUM = 1e8


class Sampler(Protocol):
    """Sweeps blocks of BLOCK genes. A block's draws depend on the seed, the chain and its number alone."""

    segment_shape: tuple[int, ...]
    dtype: type[np.floating]

    def __init__(self, design: Design, seed: int) -> None: ...

    def start(self, state: NDArray, counts: NDArray, chain: int, segment: int, offsets: NDArray | None = None) -> None:
        """Fill one block's state from its counts and any offsets, of shape (at most BLOCK genes, libraries)."""

    def sweep(self, state: NDArray, broadcast: m.Broadcast, chain: int, first_segment: int) -> m.Sums:
        """Advance `state` (blocks, *block_shape). After warm-up, add to its recent sums (see `model.tallies`)."""

    def report(self, state: NDArray, values: NDArray) -> None:
        """Write the first of VARIABLES, then a joint test's coefficients, to `values` (blocks, variables, BLOCK)."""

    def recent(self, state: NDArray, clear: bool) -> NDArray[np.float64]:
        """The recent sums, as (blocks, N_RECENT, BLOCK)."""


def segment_generator(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def pad_segment(counts: NDArray, filling: float = 100.0) -> NDArray[np.float64]:
    """Fill a last, short block with harmless genes. They are swept, and left out of every sum."""
    padded = np.full((SEGMENT, counts.shape[1]), filling)
    padded[: len(counts)] = counts
    return padded


def starting_point(
    log_rates: NDArray, design: Design, chain: int, rng: np.random.Generator
) -> tuple[NDArray, NDArray, NDArray]:
    """μ, γ and α (2, genes). Even chains start with no gene DE and odd ones with every gene DE."""
    in_a, in_b = design.split(log_rates)
    if chain % 2 and in_b.size:
        mu, gamma = in_a.mean(axis=1), in_b.mean(axis=1) - in_a.mean(axis=1)
    else:
        mu, gamma = log_rates.mean(axis=1), np.zeros(len(log_rates))
    spread = [
        ((logs - mean[:, None]) ** 2).sum(axis=1) / max(logs.shape[1], 1)
        for logs, mean in ((in_a, mu), (in_b, mu + gamma))
    ]
    return mu, gamma, np.log(np.array(spread) + 0.01) + rng.normal(0, 0.5, size=(2, len(log_rates)))


@inline
def add_segment_sums(sums: m.Sums, segment_sums: NDArray[np.float64]) -> None:
    """Round one block's sums to fixed point and add them in. An offer with no finite ratio is refused."""
    for index in range(m.N_SUMS):
        value = segment_sums[index]
        if not math.isfinite(value):
            if index != m.LOG_RATIO:
                sums[m.BROKEN] += 1
            value = -_LARGEST_SEGMENT_SUM
        sums[index] += round(min(max(value, -_LARGEST_SEGMENT_SUM), _LARGEST_SEGMENT_SUM) * m.FIXED_POINT)
