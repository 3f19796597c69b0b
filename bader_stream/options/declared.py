"""The options of the chains, the limits and the output. Their keywords, flags, help and checks come from here."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag, quoted
from bader_stream.options.keywords import Help, Options

PathLike = str | os.PathLike[str]

# The chains' default lengths, by sampler, trade time against Monte Carlo error. They are a judgement, which every run
# checks: it goes on while the hyperparameters have not converged, and warns if they never do. docs/benchmarks.md has
# the effective sample sizes that they give.
DEFAULT_WARMUP = {"fast": 150, "paper": 2000}
TRENDED_WARMUP = 350
"""Eight hyperparameters take longer to learn than four."""
DEFAULT_THIN = {"fast": 1, "paper": 20}
"""The paper's sampler mixes slowly, so its neighbouring iterations are too alike to be worth storing."""
DEFAULT_DRAWS = 500
MOST_DEFAULT_DRAWS = {"fast": 4000, "paper": 2000}
"""Where a run that has not converged stops, unless the user chose its length."""
DEFAULT_SEED = 1

_LEAST_MEMORY_BYTES = 10**6
"""Anything less is taken for a size that lacks its unit, such as 800 for 800MB."""


@dataclass(frozen=True, kw_only=True)
class ChainOptions(Options):
    """The model and the chains."""

    model: Annotated[
        Literal["adaptive", "adaptive-0.3", "robust", "paper"] | None,
        Help(
            "By default 'adaptive', which learns how large changes are. 'adaptive-0.3' is the default of 0.3.0. "
            "'robust' is the paper's with a wide slab for "
            "very large ones; it is the default for usage, and once dispersion, fix or the paper's sampler is chosen."
        ),
    ] = None
    dispersion: Annotated[
        Literal["independent", "trended"] | None,
        Help("For 'robust' and 'paper'. 'trended': it varies with expression, and is alike in both groups."),
    ] = None
    sampler: Annotated[Literal["fast", "paper"], Help("Ours, or the paper's own. The posterior is the same.")] = "fast"
    fix: Annotated[
        str | Mapping[str, float] | None,
        Help(
            "Hold hyperparameters such as pi, sigma_gamma, psi0, tau, rho or trend_1 fixed: 'pi=0.2,tau=0.8'.",
            "NAME=X,...",
            comma_list=True,
        ),
    ] = None
    chains: Annotated[int, Help("Independent chains.", least=1)] = 2
    warmup: Annotated[
        int | None,
        Help(f"Iterations to discard; by default {DEFAULT_WARMUP['fast']}, or {TRENDED_WARMUP} with a trend.", least=0),
    ] = None
    draws: Annotated[
        int | None,
        Help(
            f"Kept draws per chain; by default {DEFAULT_DRAWS}, and up to {MOST_DEFAULT_DRAWS['fast']} until "
            "converged, or more for a small table.",
            least=1,
        ),
    ] = None
    thin: Annotated[int | None, Help(f"Iterations per kept draw; by default {DEFAULT_THIN['fast']}.", least=1)] = None
    seed: Annotated[int, Help("The same seed gives the same draws.", least=0)] = DEFAULT_SEED
    keep: Annotated[Literal["fold-change", "all", "none"], Help("Which per-gene draws are stored.")] = "fold-change"
    pilot_genes: Annotated[
        int | str | None,
        Help(
            "Learn the hyperparameters from so many genes, and then sample all genes in one pass. 'all' is the joint "
            "chain, which is the default wherever its state fits in memory.",
            "N|all",
        ),
    ] = None

    @property
    def defaults_to_robust(self) -> bool:
        """Options that only the older models have choose them, so that programs which set those keep their model."""
        return self.dispersion is not None or bool(self.fix) or self.sampler == "paper"


@dataclass(frozen=True, kw_only=True)
class Resources(Options):
    """Limits.

    None changes the draws, unless `pilot_genes` leaves the choice of one pass to the memory.
    """

    threads: Annotated[int | None, Help("By default, the cores that this process may use.", least=1)] = None
    chunk_genes: Annotated[int | None, Help("The most genes in one piece of work, in steps of 1024.", least=1)] = None
    memory: Annotated[
        str | int | None, Help("For the whole job, such as '2GB'; by default most of what is available.", "SIZE")
    ] = None
    workers: Annotated[int | None, Help("Start so many worker processes on this machine.", least=1)] = None
    scheduler: Annotated[str | None, Help("Use the workers of the dask scheduler at this address.", "ADDRESS")] = None
    client: Annotated[Any, Help("Use the workers of this distributed.Client.", in_shell=False)] = None
    checkpoint_every: Annotated[
        float | None, Help("The most seconds of work that a crash can cost; by default 60.", "SECONDS")
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.checkpoint_every is not None and not self.checkpoint_every > 0:
            raise InputError(
                f"{flag('checkpoint_every')} must be a positive number of seconds, not {self.checkpoint_every!r}."
            )
        clusters = [given for given in (self.workers, self.scheduler, self.client) if given is not None]
        if len(clusters) > 1:
            raise InputError(
                f"Choose one of {flag('workers')}, which starts a cluster here, {flag('scheduler')}, and a client."
            )
        # Reading it refuses a size that cannot be parsed.
        _ = self.memory_bytes

    @property
    def joins_cluster(self) -> bool:
        return self.scheduler is not None or self.client is not None

    @property
    def memory_bytes(self) -> int | None:
        if self.memory is None:
            return None
        from dask.utils import parse_bytes

        try:
            size = parse_bytes(self.memory)
        except (ValueError, OverflowError):
            size = 0
        if size < _LEAST_MEMORY_BYTES:
            raise InputError(
                f"{flag('memory')} needs a size with its unit, such as 2GB or 800MB, not {quoted(self.memory)}."
            )
        return size


@dataclass(frozen=True, kw_only=True)
class Messages(Options):
    """Messages."""

    quiet: Annotated[bool, Help("Show warnings and errors only.")] = False


@dataclass(frozen=True, kw_only=True)
class Destination(Options):
    """Where the run goes."""

    out: Annotated[PathLike | None, Help("The folder for results.tsv, report.html and posterior.zarr.", "DIR")] = None
    overwrite: Annotated[bool, Help("Replace what an earlier run wrote there, and nothing else.")] = False
    add: Annotated[bool, Help("Fit only the questions that the folder lacks, and keep its fits.")] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.add and self.overwrite:
            raise InputError(
                f"{flag('add', True)} keeps the folder's fits, and {flag('overwrite', True)} replaces them. "
                "Leave one out."
            )


@dataclass(frozen=True, kw_only=True)
class Extras(Options):
    """What is written beside the results."""

    gene_sets: Annotated[Any, Help("Also test these gene sets.", "GMT")] = None
    report: Annotated[bool, Help("Write report.html.")] = True
    no_report: bool | None = None
    """The flag's own name, which overrides `report`."""
