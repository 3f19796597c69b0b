"""How a run's work is divided."""

import math
from dataclasses import dataclass

from dask.system import cpu_count

from bader_stream.sampler import BLOCK
from bader_stream.settings import Resources, Settings

# Below this much work for a thread in an iteration, meeting the others costs more than it saves.
_FEWEST_COUNTS_PER_THREAD = 40_000
# Below this, an iteration is mostly Python, and chains on separate threads only take turns.
_FEWEST_COUNTS_PER_CHAIN = 10_000
_COUNTS_PER_CHUNK = 100_000


@dataclass(frozen=True)
class Plan:
    threads: int
    teams: int
    """Chains are dealt to this many teams of threads. Only the threads of one team meet in each iteration."""
    chunk_blocks: int


def make_plan(genes: int, libraries: int, settings: Settings, resources: Resources) -> Plan:
    blocks = math.ceil(genes / BLOCK)
    useful = settings.chains * min(blocks, max(1, genes * libraries // _FEWEST_COUNTS_PER_THREAD))
    if genes * libraries < _FEWEST_COUNTS_PER_CHAIN:
        useful = 1
    threads = min(resources.threads or cpu_count(), useful)
    teams = math.gcd(threads, settings.chains)
    if resources.chunk_genes:
        chunk_blocks = max(1, resources.chunk_genes // BLOCK)
    else:
        team_size = threads // teams
        chunks = team_size * math.ceil(genes * libraries / _COUNTS_PER_CHUNK / team_size)
        chunk_blocks = math.ceil(blocks / chunks)
    return Plan(threads, teams, min(chunk_blocks, blocks))
