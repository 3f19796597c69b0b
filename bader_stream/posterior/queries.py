"""Questions about the draws of γ, answered a column of the store at a time."""

import math
from collections.abc import Callable, Iterable, Iterator
from enum import StrEnum
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError, NotKeptError, StoreError
from bader_stream.base.spans import spans
from bader_stream.base.wording import flag
from bader_stream.options.checks import one_of
from bader_stream.options.settings import KEPT_VARIABLES
from bader_stream.posterior.executor import ONE_THREAD, Executor
from bader_stream.posterior.table import LOG_2
from bader_stream.posterior.units import effect_patterns, largest_change
from bader_stream.store.run_store import RunStore

Result = TypeVar("Result")
Read = Callable[[RunStore, slice], NDArray[np.float32]]

_DERIVED_FROM = {"de": "gamma", "log2_fold_change": "gamma", "mu_b": "mu_a"}
# 16 MB of float32 in each task. It sets the batches, and so must not depend on what computes them.
_DRAWS_AT_ONCE = 2**22


class Direction(StrEnum):
    EITHER = "either"
    UP = "up"
    DOWN = "down"


def _checked(direction: str) -> Direction:
    return Direction(one_of("direction", direction, [member.value for member in Direction]))


def _size_in(direction: str) -> np.ufunc:
    """The function that says how far a change goes in the direction that a user gave."""
    sizes = {Direction.EITHER: np.abs, Direction.UP: np.positive, Direction.DOWN: np.negative}
    return sizes[_checked(direction)]


def require_kept(keep: str, variable: str) -> None:
    stored = _DERIVED_FROM.get(variable, variable)
    if stored in KEPT_VARIABLES["all"] and stored not in KEPT_VARIABLES[keep]:
        option = next(name for name, variables in KEPT_VARIABLES.items() if stored in variables)
        raise NotKeptError(
            f"The draws of {variable} were not kept ({flag('keep', keep)}). Run again with {flag('keep', option)}."
        )


def kept_draws(store: RunStore) -> int:
    """The number of γ's draws over all chains."""
    require_kept(store.settings.keep, "gamma")
    if not store.progress.committed_draws:
        raise StoreError(f"The run in {store.path.parent} has no committed draws yet.")
    return int(store.settings.chains * store.progress.committed_draws)


def read_gamma(store: RunStore, genes: slice) -> NDArray[np.float32]:
    """As (draws, genes), one chain after another."""
    count = kept_draws(store)
    return store.read("posterior/gamma", np.s_[:, : store.progress.committed_draws, genes]).reshape(count, -1)


def read_change(store: RunStore, genes: slice) -> NDArray[np.float32]:
    """What a threshold is compared with: γ or, in a joint test, the largest change between two libraries."""
    if not store.design.joint:
        return read_gamma(store, genes)
    committed = np.s_[:, : store.progress.committed_draws, genes]
    coefficients = [store.read(f"posterior/{name}", committed) for name in store.settings.coefficient_variables]
    return largest_change(effect_patterns(store), np.array(coefficients)).reshape(kept_draws(store), -1)


def gamma_of(store: RunStore, gene: int | None) -> NDArray[np.float32]:
    assert gene is not None
    return read_gamma(store, slice(gene, gene + 1))[:, 0]


def gene_spans(store: RunStore) -> list[slice]:
    """Batches of genes whose draws are few enough to hold, each within one column of the store."""
    values_per_gene = kept_draws(store) * max(store.design.joint, 1)
    step = max(1, _DRAWS_AT_ONCE // values_per_gene)
    width = store.array("posterior/gamma").chunks[2]
    batches: list[slice] = []
    for column in spans(0, store.genes, width):
        batches += spans(column.start, column.stop, step)
    return batches


def over_genes(
    store: RunStore,
    work: Callable[[NDArray[np.float32], slice], Result],
    among: Iterable[slice] | None = None,
    read: Read = read_gamma,
    executor: Executor = ONE_THREAD,
) -> Iterator[Result]:
    """`work(γ, genes)` for each batch of genes, in order. Only a few batches for each thread are in memory at a time.

    On a cluster, every task carries a copy of `work`, so it must hold nothing large.
    """
    batches = gene_spans(store) if among is None else among
    return executor.on_store(store, (partial(_read_and_work, read, work, genes) for genes in batches))


def _read_and_work(
    read: Read, work: Callable[[NDArray[np.float32], slice], Result], genes: slice, store: RunStore
) -> Result:
    return work(read(store, genes), genes)


def _rounded_down(value: float) -> np.float32:
    """A float32 is above this exactly if it is above `value`, so draws are compared without widening them."""
    nearest = np.float32(min(value, float(np.finfo(np.float32).max)))
    return nearest if float(nearest) <= value else np.nextafter(nearest, np.float32(-np.inf))


def is_beyond(threshold: float, direction: str) -> Callable[[NDArray], NDArray[np.bool_]]:
    """A test of draws, in natural logs, against a `threshold` in log2."""
    checked = _checked(direction)
    if not 0 <= threshold < math.inf:
        raise InputError(f"The threshold is a log2 fold change of 0 or more, not {threshold}.")
    limit = _rounded_down(float(threshold * LOG_2))
    if checked is Direction.UP:
        return lambda gamma: gamma > limit
    if checked is Direction.DOWN:
        return lambda gamma: gamma < -limit
    return lambda gamma: (gamma > limit) | (gamma < -limit)


def prob_above(store: RunStore, threshold: float, direction: str, executor: Executor) -> NDArray[np.float64]:
    beyond = is_beyond(threshold, direction)
    parts = over_genes(store, lambda change, _: beyond(change).mean(axis=0), read=read_change, executor=executor)
    return np.concatenate(list(parts))


def sides_beyond(store: RunStore, threshold: float, executor: Executor) -> NDArray[np.float64]:
    """For each gene, P(above the threshold) and P(below its negative), as (2, genes)."""
    tests = [is_beyond(threshold, direction) for direction in (Direction.UP, Direction.DOWN)]
    parts = over_genes(
        store, lambda change, _: [test(change).mean(axis=0) for test in tests], read=read_change, executor=executor
    )
    return np.concatenate(list(parts), axis=1)


def prob_all(store: RunStore, genes: list[int | None], threshold: float, direction: str, executor: Executor) -> float:
    """The share of draws in which all the genes are beyond the threshold."""
    beyond = is_beyond(threshold, direction)
    every = np.ones(kept_draws(store), bool)
    batches = []
    for gene in genes:
        assert gene is not None
        batches.append(slice(gene, gene + 1))
    for is_gene_beyond in over_genes(store, lambda change, _: beyond(change[:, 0]), batches, read_change, executor):
        every &= is_gene_beyond
    return float(every.mean())


def interval(store: RunStore, level: float, executor: Executor) -> NDArray[np.float64]:
    """The central interval of each log2 fold change, as (2, genes)."""
    if not 0 < level < 1:
        raise InputError(f"An interval's level lies between 0 and 1, such as 0.9; not {level}.")
    tails = [(1 - level) / 2, (1 + level) / 2]
    parts = over_genes(store, lambda gamma, _: np.quantile(gamma, tails, axis=0), executor=executor)
    return np.concatenate(list(parts), axis=1) / LOG_2


def count_above(store: RunStore, threshold: float, direction: str, executor: Executor) -> NDArray[np.int64]:
    beyond = is_beyond(threshold, direction)
    parts = over_genes(store, lambda change, _: beyond(change).sum(axis=1), read=read_change, executor=executor)
    return sum(parts, np.zeros(1, np.int64))


def rank(store: RunStore, gene: int | None, direction: str, executor: Executor) -> NDArray[np.int64]:
    """In each draw, 1 plus the number of genes with a larger change."""
    size = _size_in(direction)
    gene_size = size(gamma_of(store, gene))[:, None]
    larger = over_genes(store, lambda gamma, _: (size(gamma) > gene_size).sum(axis=1), executor=executor)
    return sum(larger, np.ones(1, np.int64))
