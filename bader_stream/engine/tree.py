"""One iteration over many workers: the broadcasts go down a binary tree, and sums are added on their way back.

A worker speaks to three others at most, over connections from dask's pool. The root alone runs the hyperparameters'
chains, so workers on different CPUs cannot come to disagree about them.
"""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import numpy as np

from bader_stream.base.errors import WorkersLost
from bader_stream.engine.loop import iterate
from bader_stream.model import messages as m
from bader_stream.sampler.hyper.chain import HyperChain

if TYPE_CHECKING:
    from bader_stream.engine.partition import Partition

HANDLER = "bader_stream_sweep"


class Node:
    """A worker's partition, and its children in the tree, which `addresses` lists level by level."""

    def __init__(self, partition: "Partition", worker: Any, token: str, addresses: list[str]) -> None:
        self.partition = partition
        self.token = token
        self.loop = worker.loop.asyncio_loop
        first_child = 2 * addresses.index(worker.address) + 1
        self.children = {address: worker.rpc(address) for address in addresses[first_child : first_child + 2]}
        self.leader = ThreadPoolExecutor(1, "bader-stream")
        self.map_chunks: Any = lambda function, items: list(map(function, items))
        if partition.share.threads > 1:
            team = ThreadPoolExecutor(partition.share.threads, "bader-stream")
            self.map_chunks = lambda function, items: list(team.map(function, items))

    def _sweep_partition(self, packed: bytes) -> bytes:
        broadcasts = np.frombuffer(bytearray(packed)).reshape(-1, m.N_BROADCAST)
        sums = self.partition.sweep(dict(enumerate(broadcasts)), self.map_chunks)
        return np.array(list(sums.values())).tobytes()

    async def _ask(self, address: str, packed: bytes) -> bytes:
        try:
            answer = await getattr(self.children[address], HANDLER)(token=self.token, packed=packed)
        except OSError:
            raise WorkersLost(f"{address} does not answer") from None
        if isinstance(answer, str):
            raise WorkersLost(answer)
        return answer

    async def sweep(self, packed: bytes) -> bytes:
        """Every chain's broadcast in; every chain's sums out, over this worker's genes and all below it."""
        below = [self._ask(address, packed) for address in self.children]
        parts = await asyncio.gather(*below, self._sweep_here(packed))
        sums_by_part = np.frombuffer(b"".join(parts), np.int64).reshape(len(parts), -1)
        return sums_by_part.sum(axis=0).tobytes()

    async def _sweep_here(self, packed: bytes) -> bytes:
        """A coroutine, so that `gather` starts it only after it has started the requests to the children."""
        return await self.loop.run_in_executor(self.leader, self._sweep_partition, packed)

    def advance(self, chains: list[HyperChain], iterations: int) -> list[HyperChain]:
        """For the root, on a thread other than its event loop's."""

        def sweep(broadcasts: dict[int, m.Broadcast]) -> dict[int, m.Sums]:
            packed = np.array(list(broadcasts.values())).tobytes()
            answer = asyncio.run_coroutine_threadsafe(self.sweep(packed), self.loop).result()
            sums = np.frombuffer(answer, np.int64).reshape(-1, m.N_SUMS)
            return dict(enumerate(sums))

        iterate(dict(enumerate(chains)), iterations, sweep)
        return chains
