"""How a run's work is divided, and the memory and disk that it takes."""

import math
import shutil
from dataclasses import asdict, dataclass, replace
from typing import Any

from bader_stream.base.errors import InputError
from bader_stream.base.machine import available_cores, available_memory
from bader_stream.base.wording import counted, flag
from bader_stream.engine import footprint
from bader_stream.model.tallies import N_TALLIES
from bader_stream.options.declared import Resources
from bader_stream.options.settings import Settings
from bader_stream.sampler import SEGMENT
from bader_stream.sampler.sizes import state_bytes
from bader_stream.storage.location import Location
from bader_stream.store import folder as folders
from bader_stream.store.geometry import chunk_depth, column_count, column_width
from bader_stream.store.metadata import RunMetadata

MB = 10**6
PROCESS_BYTES = 360 * MB
"""Python and the libraries, at their peak while drawing the report. Compiling the kernels takes more, once."""
_THREAD_BYTES = 50 * MB
"""What one thread holds while it reads, writes or summarises a column of the store."""
_BYTES_PER_ROW = 17
"""Reading keeps a hash of each ID, and sorts them."""
_TABLE_BYTES_PER_ROW = 28
"""What the table takes beyond that, to sort the p-values and to keep them and the s-values."""
_RESULT_BYTES = 360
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
# In a pass, a chunk's state should stay in the processor's cache. This is about 4 MB of it.
_COUNTS_PER_CACHED_CHUNK = 50_000
PASS_DRAWS_AT_ONCE = 2**24
"""Read back to summarise a column, once its state is freed: the widest column of a default run, whole."""

# The default pilot. docs/benchmarks.md has how close it comes to the joint chain.
_PILOT_COUNTS = 1_000_000
_FEWEST_PILOT_GENES = 8192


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
    if size >= 1e12:
        return f"{size / 1e12:,.1f} TB"
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{math.ceil(size / MB)} MB"


def _gene_bytes(size: Size, settings: Settings) -> int:
    """The state and the running sums of one gene in one chain."""
    return state_bytes(settings.sampler, size.libraries, size.effects, size.offsets, size.random) + 8 * N_TALLIES


def _padded(genes: int) -> int:
    return math.ceil(genes / SEGMENT) * SEGMENT


def _checkpoint_bytes(genes: int, size: Size, settings: Settings) -> int:
    return settings.chains * _padded(genes) * _gene_bytes(size, settings)


def _held_bytes(genes: int, size: Size, settings: Settings) -> int:
    """The joint chain's state and running sums, and the draws that wait to be written."""
    waiting = 4 * settings.chains * chunk_depth(size.genes) * len(settings.chain_variables) * _padded(genes)
    return _checkpoint_bytes(genes, size, settings) + waiting


def _column_bytes(size: Size, settings: Settings) -> int:
    """The same for a task of the pass, which holds one column in one chain."""
    waiting = 4 * chunk_depth(size.genes) * len(settings.variables)
    return column_width(size.genes) * (_gene_bytes(size, settings) + waiting)


def _thread_bytes(size: Size, settings: Settings) -> int:
    state = state_bytes(settings.sampler, size.libraries, size.effects, size.offsets, size.random)
    return _THREAD_BYTES + footprint.start_bytes(size.libraries, state, size.offsets, settings.sampler)


def _process_bytes(size: Size) -> int:
    """What a process that samples holds, however many threads and genes it has."""
    return PROCESS_BYTES + footprint.design_bytes(size.libraries, size.effects)


def plan_share(genes: int, size: Size, settings: Settings, threads: int, chunk_genes: int | None, budget: int) -> Share:
    """For a process that holds `genes` of the joint chain's genes, and may use `threads` and `budget` bytes."""
    segments = math.ceil(genes / SEGMENT)
    counts = genes * size.libraries
    per_thread = _thread_bytes(size, settings)
    held = _held_bytes(genes, size, settings)
    useful = settings.chains * min(segments, max(1, counts // _FEWEST_COUNTS_PER_THREAD))
    room = budget - _process_bytes(size)
    out_of_core = per_thread + held > room
    # Fewer threads cost less than streaming does.
    threads = max(1, min(threads, useful, (room if out_of_core else room - held) // per_thread))
    if counts < _FEWEST_COUNTS_PER_CHAIN:
        threads = 1
    enough_for_one_team = counts * settings.chains >= threads * _COUNTS_FOR_ONE_TEAM
    teams = 1 if enough_for_one_team else math.gcd(threads, settings.chains)
    working = _process_bytes(size) + threads * per_thread

    target = _COUNTS_PER_STREAMED_CHUNK if out_of_core else _COUNTS_PER_CHUNK
    team_threads = threads // teams
    chunks = team_threads * math.ceil(counts / target / team_threads)
    chunk_segments = math.ceil(segments / chunks)
    if chunk_genes:
        # A streamed chunk must also fit a thread's memory.
        chunk_segments = max(1, min(chunk_genes // SEGMENT, chunk_segments if out_of_core else segments))
    return Share(threads, teams, chunk_segments, out_of_core, working + (0 if out_of_core else held))


def plan_pass_share(size: Size, settings: Settings, threads: int, chunk_genes: int | None, budget: int) -> Share:
    """For a process that samples columns of a pass, one on each thread."""
    room = budget - _process_bytes(size)
    per_thread = _thread_bytes(size, settings)
    read_back = 4 * min(PASS_DRAWS_AT_ONCE, settings.chains * settings.most_draws * column_width(size.genes))
    held = max(_column_bytes(size, settings), read_back if settings.variables else 0)
    out_of_core = per_thread + held > room
    if not out_of_core:
        per_thread += held
    threads = max(1, min(threads, column_count(size.genes), room // per_thread))
    cached_genes = min(_COUNTS_PER_CACHED_CHUNK // size.libraries, column_width(size.genes))
    chunk_segments = max(1, min(cached_genes, chunk_genes or cached_genes) // SEGMENT)
    return Share(threads, threads, chunk_segments, out_of_core, _process_bytes(size) + threads * per_thread)


def default_pilot_genes(libraries: int) -> int:
    return max(_PILOT_COUNTS // libraries, _FEWEST_PILOT_GENES)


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
    """For the joint chain, which may be a pilot."""
    pass_share: Share | None
    """For the pass that follows a pilot."""

    @property
    def chain_genes(self) -> int:
        return self.settings.pilot_genes or self.size.genes

    @property
    def _shares(self) -> list[Share]:
        return [self.share, self.pass_share] if self.pass_share else [self.share]

    @property
    def threads(self) -> int:
        """The most that one process uses."""
        return max(share.threads for share in self._shares)

    @property
    def memory(self) -> int:
        reading = PROCESS_BYTES + _BYTES_PER_ROW * self.size.rows
        sampling = max(share.memory for share in self._shares)
        if self.workers:
            sampling = reading + self.workers * sampling
        tabulating = reading + _TABLE_BYTES_PER_ROW * self.size.genes
        return max(sampling, tabulating + footprint.outside_sampling_bytes(self.size.libraries, self.size.effects))

    @property
    def checkpoint_bytes(self) -> int:
        return _checkpoint_bytes(self.chain_genes, self.size, self.settings)

    @property
    def chunks(self) -> int:
        """Of the joint chain."""
        return math.ceil(self.chain_genes / (self.share.chunk_segments * SEGMENT))

    def _streams_here(self, share: Share | None) -> bool:
        return share is not None and share.out_of_core and not self.resources.joins_cluster

    @property
    def _count_bytes(self) -> int:
        return self.size.rows * self.size.libraries * (8 if self.size.offsets else 4)

    def disk(self) -> dict[str, int]:
        """The most that each part can take. Draws of γ usually compress to well under half."""
        size, settings = self.size, self.settings
        scratch = _held_bytes(self.chain_genes, size, settings) if self._streams_here(self.share) else 0
        if self._streams_here(self.pass_share):
            scratch = max(scratch, max(self.workers, 1) * self.threads * _column_bytes(size, settings))
        return {
            "counts and results": self._count_bytes + size.rows * _RESULT_BYTES,
            "draws": 4 * settings.chains * settings.draws * len(settings.variables) * size.genes,
            # The last checkpoint stays until the next is whole.
            "checkpoints": 2 * self.checkpoint_bytes,
            "scratch": scratch,
        }

    @property
    def writes(self) -> int:
        """The most bytes that the run writes, with one checkpoint. Scratch files are written again and again."""
        size, settings, disk = self.size, self.settings, self.disk()
        # While they are read, the counts pass through a temporary file, at twice their size in the store.
        written = 2 * self._count_bytes + disk["counts and results"] + disk["draws"] + self.checkpoint_bytes
        if self._streams_here(self.share):
            written += _held_bytes(self.chain_genes, size, settings) * settings.iterations
        if self._streams_here(self.pass_share):
            stretches = 2 + math.ceil(settings.draws / chunk_depth(size.genes))
            written += _column_bytes(size, settings) * column_count(size.genes) * settings.chains * stretches
        return written

    def as_dict(self) -> dict[str, Any]:
        totals = {"chunks": self.chunks, "memory": self.memory, "memory_budget": self.budget}
        share = asdict(self.share)
        # Programs read this key under its released name.
        share["chunk_blocks"] = share.pop("chunk_segments")
        choice = {"one_pass": self.settings.one_pass, "pilot_genes": self.settings.pilot_genes, "writes": self.writes}
        return share | totals | choice | {"workers": self.workers, "disk": self.disk(), "text": str(self)}

    def _where(self, share: Share) -> str:
        if self.resources.joins_cluster:
            return "on a cluster"
        threads = counted(share.threads, "thread")
        if self.workers:
            threads = f"{counted(self.workers, 'worker')} of {threads}"
        return f"on {threads}, {'streamed from scratch files' if share.out_of_core else 'in memory'}"

    def _method(self) -> str:
        if self.pass_share:
            return (
                f"a pilot of {counted(self.chain_genes, 'gene')} {self._where(self.share)}, then one pass over "
                f"{counted(column_count(self.size.genes), 'column')} {self._where(self.pass_share)}"
            )
        if self.settings.pilot_genes is None:
            return "the joint chain on a cluster, or one pass if its workers cannot hold the state"
        if self.resources.joins_cluster:
            return "the joint chain on a cluster"
        return f"the joint chain in {counted(self.chunks, 'chunk')} {self._where(self.share)}"

    def __str__(self) -> str:
        settings = self.settings
        parts = [f"{counted(settings.chains, 'chain')} of {settings.iterations:,} iterations", self._method()]
        if not self.resources.joins_cluster:
            parts.append(f"memory about {size_text(self.memory)} of {size_text(self.budget)}")
        parts.append(f"disk up to {size_text(sum(self.disk().values()))}")
        parts.append(f"writes up to {size_text(self.writes)}")
        text = f"Plan: {'; '.join(parts)}."
        if settings.pilot_for_memory:
            state = _held_bytes(self.size.genes, self.size, replace(settings, pilot_genes=0))
            text += (
                f"\nOne pass is chosen because the joint chain's {size_text(state)} of state do not fit in memory. "
                f"{flag('pilot_genes', settings.pilot_genes)} gives the same draws with any memory. "
                f"{flag('pilot_genes', 'all')} runs the joint chain through scratch files, and writes up to "
                f"{size_text(state * settings.iterations)}."
            )
        return text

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


def _divided(size: Size, settings: Settings, resources: Resources, budget: int) -> Plan:
    """The plan for settings as they are."""
    threads = resources.threads or available_cores()
    workers = resources.workers or int(resources.joins_cluster)
    genes = settings.pilot_genes or size.genes
    process_budget = budget
    if workers:
        genes = math.ceil(genes / workers)
        threads = max(1, threads // workers)
        process_budget = worker_budget(budget, size, workers)
    share = plan_share(genes, size, settings, threads, resources.chunk_genes, process_budget)
    pass_share = None
    if settings.one_pass:
        pass_share = plan_pass_share(size, settings, threads, resources.chunk_genes, process_budget)
    return Plan(size, settings, resources, budget, workers, share, pass_share)


def with_choice(plan: Plan, *, fits: bool) -> Plan:
    """Settle what was left to the memory: the joint chain if its state `fits`, and otherwise one pass."""
    pilot_genes = 0 if fits else default_pilot_genes(plan.size.libraries)
    settings = replace(plan.settings, pilot_genes=pilot_genes, pilot_for_memory=not fits)
    return _divided(plan.size, settings, plan.resources, plan.budget)


def make_plan(size: Size, settings: Settings, resources: Resources) -> Plan:
    """The plan, whose settings say whether the run is of one pass. Only a cluster's memory is not yet known."""
    budget = resources.memory_bytes or PROCESS_BYTES + int(DEFAULT_MEMORY_SHARE * available_memory())
    pilot_genes = default_pilot_genes(size.libraries) if settings.pilot_genes is None else settings.pilot_genes
    if pilot_genes >= size.genes:
        settings = replace(settings, pilot_genes=0)
    plan = _divided(size, settings, resources, budget)
    if settings.pilot_genes is None and not resources.joins_cluster:
        plan = with_choice(plan, fits=not plan.share.out_of_core)
    if resources.memory_bytes and plan.memory > budget:
        raise InputError(
            f"The {budget // MB:,} MB of {flag('memory')} is too little for this run, which needs at least "
            f"{math.ceil(plan.memory / MB):,} MB. "
            f"Each process takes {size_text(PROCESS_BYTES)} for Python and its libraries."
        )
    return plan
