"""All genes in this process, swept by threads."""

from functools import partial

from bader_stream.engine.holder import Holder
from bader_stream.engine.loop import iterate
from bader_stream.engine.plan import Plan
from bader_stream.engine.threads import Team, run_tasks
from bader_stream.model.chain import HyperChain
from bader_stream.store.run_store import RunStore


class LocalGenes(Holder):
    def __init__(self, store: RunStore, plan: Plan) -> None:
        super().__init__(store, slice(0, store.genes), plan)

    def advance(self, chains: list[HyperChain], iterations: int) -> None:
        tasks = []
        for first in range(self.plan.teams):
            team = Team(self.plan.threads // self.plan.teams)
            own = {number: chains[number] for number in range(first, len(chains), self.plan.teams)}
            tasks += team.tasks(partial(iterate, own, iterations, partial(self.sweep, share_out=team.map)))
        run_tasks(tasks, len(tasks))
