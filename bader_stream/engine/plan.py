"""How a run's work is divided, and the memory and disk that it takes."""

import math
import shutil
from dataclasses import asdict, dataclass
from typing import Any

from bader_stream.base.errors import InputError
from bader_stream.base.machine import available_cores, available_memory
from bader_stream.base.storage.location import Location
from bader_stream.base.wording import counted, flag
from bader_stream.model.tallies import N_TALLIES
from bader_stream.options.declared import Resources
from bader_stream.options.settings import Settings
from bader_stream.sampler import SEGMENT
from bader_stream.sampler.sizes import state_bytes
from bader_stream.store import folder as folders
from bader_stream.store.geometry import chunk_depth
from bader_stream.store.metadata import RunMetadata

MB = 10**6
PROCESS_BYTES = 360 * MB
"""Python and the libraries, at their peak while drawing the report. Compiling the kernels takes more, once."""
_THREAD_BYTES = 50 * MB
"""What one thread holds while it reads, writes or summarises a column of the store."""
_BYTES_PER_ROW = 17
"""Reading keeps a hash of each ID, and sorts them."""
_RESULT_BYTES = 300
"""A row of results.tsv, with its summary in the store."""
DEFAULT_MEMORY_SHARE = 0.75
"""Of what is available. The rest is for the file cache and the user's other programs."""

# Below this much work for a thread in an iteration, meeting the others costs more than it saves.
_FEWEST_COUNTS_PER_THREAD = 40_000
# Below this, an iteration is mostly Python, and chains on separate threads only take turns.
_FEWEST_COUNTS_PER_CHAIN = 10_000
# From this much for each thread, all threads share all chains, so that none waits for a slower chain.
_COUNTS_FOR_ONE_TEAM = 1_000_000
# A chunk of this many is a fraction of a millisecond of work, which hides the call from Python.
_COUNTS_PER_CHUNK = 100_000
# Streamed chunks are larger, since each is also mapped and released.
_COUNTS_PER_STREAMED_CHUNK = 400_000


@dataclass(frozen=True)
class Size:
    rows: int
    genes: int
    """The rows that are fitted."""
    libraries: int
    effects: int = 0
    """A regression's unknowns for each gene."""
    offsets: bool = False
    random: bool = False

    @classmethod
    def of(cls, metadata: RunMetadata) -> "Size":
        return cls(
            metadata.genes,
            metadata.genes_fitted,
            metadata.design.libraries,
            metadata.design.arranged.design.effects,
            metadata.design.offsets,
            metadata.design.random is not None,
        )


@dataclass(frozen=True)
class Share:
    """How one process works on its genes."""

    threads: int
    teams: int
    """Chains are dealt to this many teams of threads. Only the threads of one team meet in each iteration."""
    chunk_segments: int
    out_of_core: bool
    memory: int


def size_text(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{math.ceil(size / MB)} MB"


def _checkpoint_bytes(genes: int, size: Size, settings: Settings) -> int:
    per_gene = state_bytes(settings.sampler, size.libraries, size.effects, size.offsets, size.random) + 8 * N_TALLIES
    return settings.chains * math.ceil(genes / SEGMENT) * SEGMENT * per_gene


def _held_bytes(genes: int, size: Size, settings: Settings) -> int:
    """The state, the running sums and the draws that wait to be written."""
    padded_genes = math.ceil(genes / SEGMENT) * SEGMENT
    waiting = 4 * settings.chains * chunk_depth(size.genes) * len(settings.variables) * padded_genes
    return _checkpoint_bytes(genes, size, settings) + waiting


def _thread_bytes(size: Size, settings: Settings) -> int:
    return _THREAD_BYTES + 3 * SEGMENT * state_bytes(
        settings.sampler, size.libraries, size.effects, size.offsets, size.random
    )


def plan_share(genes: int, size: Size, settings: Settings, threads: int, chunk_genes: int | None, budget: int) -> Share:
    """For a process that holds `genes` of the run's genes, and may use `threads` and `budget` bytes."""
    segments = math.ceil(genes / SEGMENT)
    counts = genes * size.libraries
    per_thread = _thread_bytes(size, settings)
    held = _held_bytes(genes, size, settings)
    useful = settings.chains * min(segments, max(1, counts // _FEWEST_COUNTS_PER_THREAD))
    threads = max(1, min(threads, useful, (budget - PROCESS_BYTES) // per_thread))
    if counts < _FEWEST_COUNTS_PER_CHAIN:
        threads = 1
    enough_for_one_team = counts * settings.chains >= threads * _COUNTS_FOR_ONE_TEAM
    teams = 1 if enough_for_one_team else math.gcd(threads, settings.chains)
    working = PROCESS_BYTES + threads * per_thread
    out_of_core = working + held > budget

    target = _COUNTS_PER_STREAMED_CHUNK if out_of_core else _COUNTS_PER_CHUNK
    team_threads = threads // teams
    chunks = team_threads * math.ceil(counts / target / team_threads)
    chunk_segments = math.ceil(segments / chunks)
    if chunk_genes:
        # A streamed chunk must also fit a thread's memory.
        chunk_segments = max(1, min(chunk_genes // SEGMENT, chunk_segments if out_of_core else segments))
    return Share(threads, teams, chunk_segments, out_of_core, working + (0 if out_of_core else held))


@dataclass(frozen=True)
class Plan:
    size: Size
    settings: Settings
    resources: Resources
    budget: int
    """Bytes for the whole job."""
    workers: int
    """Processes that hold genes, apart from this one. For a cluster that is not yet known, 1."""
    share: Share

    @property
    def memory(self) -> int:
        reading = PROCESS_BYTES + _BYTES_PER_ROW * self.size.rows
        return reading + self.workers * self.share.memory if self.workers else max(reading, self.share.memory)

    @property
    def checkpoint_bytes(self) -> int:
        return _checkpoint_bytes(self.size.genes, self.size, self.settings)

    @property
    def chunks(self) -> int:
        return math.ceil(self.size.genes / (self.share.chunk_segments * SEGMENT))

    def disk(self) -> dict[str, int]:
        """The most that each part can take. Draws of γ usually compress to well under half."""
        size, settings = self.size, self.settings
        count_bytes = 8 if size.offsets else 4
        streams_here = self.share.out_of_core and not self.resources.joins_cluster
        return {
            "counts and results": size.rows * (count_bytes * size.libraries + _RESULT_BYTES),
            "draws": 4 * settings.chains * settings.draws * len(settings.variables) * size.genes,
            # The last checkpoint stays until the next is whole.
            "checkpoints": 2 * self.checkpoint_bytes,
            "scratch": _held_bytes(size.genes, size, settings) if streams_here else 0,
        }

    def as_dict(self) -> dict[str, Any]:
        totals = {"chunks": self.chunks, "memory": self.memory, "memory_budget": self.budget}
        share = asdict(self.share)
        # Programs read this key under its released name.
        share["chunk_blocks"] = share.pop("chunk_segments")
        return share | totals | {"workers": self.workers, "disk": self.disk(), "text": str(self)}

    def __str__(self) -> str:
        settings, share = self.settings, self.share
        chains = f"{counted(settings.chains, 'chain')} of {settings.iterations:,} iterations"
        disk = f"disk up to {size_text(sum(self.disk().values()))}"
        if self.resources.joins_cluster:
            return f"Plan: {chains} on a cluster; {disk}."
        where = counted(share.threads, "thread")
        if self.workers:
            where = f"{counted(self.workers, 'worker')} of {where}"
        return (
            f"Plan: {chains}; {counted(self.chunks, 'chunk')} on {where}, "
            f"{'streamed from scratch files' if share.out_of_core else 'in memory'}; "
            f"memory about {size_text(self.memory)} of {size_text(self.budget)}; {disk}."
        )

    def check_disk(self, run: Location) -> None:
        """The files of this run, or of one that it replaces, count as free. A remote store is taken to have room."""
        parts = self.disk()
        folder = run.scratch_folder()
        free = shutil.disk_usage(folder).free
        used = 0
        if run.on_disk:
            used = sum(folders.bytes_in(run.on_disk / name) for name in (folders.STORE, folders.WORK))
        else:
            del parts["draws"], parts["checkpoints"]
        if sum(parts.values()) > free + used:
            detail = ", ".join(f"{name} {size_text(size)}" for name, size in parts.items() if size)
            raise InputError(
                f"The run needs up to {size_text(sum(parts.values()))} of disk ({detail}), and {folder} has "
                f"{size_text(free)} free. Free some space, choose another disk, or keep fewer draws ({flag('draws')}, "
                f"{flag('keep')})."
            )


def worker_budget(budget: int, size: Size, workers: int) -> int:
    return (budget - PROCESS_BYTES - _BYTES_PER_ROW * size.rows) // workers


def make_plan(size: Size, settings: Settings, resources: Resources) -> Plan:
    budget = resources.memory_bytes or PROCESS_BYTES + int(DEFAULT_MEMORY_SHARE * available_memory())
    threads = resources.threads or available_cores()
    workers = resources.workers or int(resources.joins_cluster)
    if workers:
        genes = math.ceil(size.genes / workers)
        worker_threads = max(1, threads // workers)
        share = plan_share(
            genes, size, settings, worker_threads, resources.chunk_genes, worker_budget(budget, size, workers)
        )
    else:
        share = plan_share(size.genes, size, settings, threads, resources.chunk_genes, budget)
    plan = Plan(size, settings, resources, budget, workers, share)
    if resources.memory_bytes and plan.memory > budget:
        raise InputError(
            f"The {size_text(budget)} of {flag('memory')} is too little for this run, which needs at least "
            f"{size_text(plan.memory)}. "
            f"Each process takes {size_text(PROCESS_BYTES)} for Python and its libraries."
        )
    return plan
