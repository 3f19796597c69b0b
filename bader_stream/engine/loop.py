"""The one iteration loop."""

from collections.abc import Callable

from bader_stream.model import messages as m
from bader_stream.sampler.hyper.chain import HyperChain

Sweep = Callable[[dict[int, m.Broadcast]], dict[int, m.Sums]]
"""Takes each chain's broadcast (its hyperparameters) to all genes, wherever they are, and returns each chain's sums."""


def iterate(chains: dict[int, HyperChain], iterations: int, sweep: Sweep) -> None:
    """Update the genes given the hyperparameters, and then the hyperparameters given the genes' sums."""
    for _ in range(iterations):
        broadcasts = {number: chain.broadcast() for number, chain in chains.items()}
        sums = sweep(broadcasts)
        for number, chain in chains.items():
            chain.update(sums[number])
