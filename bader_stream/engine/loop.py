"""The one iteration loop."""

from collections.abc import Callable

from bader_stream.model import messages as m
from bader_stream.sampler.hyper.chain import HyperChain

Sweep = Callable[[dict[int, m.Broadcast]], dict[int, m.Sums]]
"""Takes each chain's orders to all genes, wherever they are, and returns each chain's sums."""


def iterate(chains: dict[int, HyperChain], iterations: int, sweep: Sweep) -> None:
    for _ in range(iterations):
        sums = sweep({number: chain.broadcast() for number, chain in chains.items()})
        for number, chain in chains.items():
            chain.update(sums[number])
