"""The joint chain's genes in this process, swept by threads."""

from functools import partial
from typing import Any

from bader_stream.base.tasks import run_tasks
from bader_stream.engine.loop import iterate
from bader_stream.engine.partition import Partition
from bader_stream.engine.plan import Share
from bader_stream.engine.threads import Team
from bader_stream.sampler.hyper.chain import HyperChain
from bader_stream.store.run_store import RunStore


class LocalGenes:
    """See `sampling.Genes`."""

    partition: Partition

    def __init__(self, store: RunStore, share: Share) -> None:
        self.store = store
        self.share = share

    def assign_partitions(self) -> None:
        # Free any earlier state first, so that two are never in memory together.
        vars(self).pop("partition", None)
        self.partition = Partition(self.store, slice(0, self.store.chain_genes), self.share)

    def could_grow(self) -> bool:
        return False

    def advance(self, chains: list[HyperChain], iterations: int) -> None:
        """The chains are dealt out to the teams in turn."""
        teams = self.share.teams
        tasks = []
        for team_number in range(teams):
            team = Team(self.share.threads // teams)
            team_chains = {number: chains[number] for number in range(team_number, len(chains), teams)}
            sweep = partial(self.partition.sweep, map_chunks=team.map)
            tasks += team.tasks(partial(iterate, team_chains, iterations, sweep))
        run_tasks(tasks, len(tasks))

    def call(self, method: str, *arguments: Any) -> None:
        getattr(self.partition, method)(*arguments)
