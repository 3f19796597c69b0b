"""A stored run's genes tested against a bound: a change beyond it, or none beyond it. Both are worked out anew."""

import itertools
import logging
import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.spans import spans
from bader_stream.base.wording import flag, resume_call
from bader_stream.posterior.executor import Executor
from bader_stream.posterior.units import effect_patterns
from bader_stream.store.geometry import column_width
from bader_stream.store.inputs import read_genes
from bader_stream.store.run_store import RunStore
from bader_stream.store.summaries import has_p_values

log = logging.getLogger(__name__)

_MOST_PATTERNS = 40
"""A joint test of slopes has a pattern for each library. So many of them stand for all."""


def _changes(store: RunStore) -> NDArray[np.float64]:
    """Weights on γ for each change that a bound applies to: in a joint test, that between any two libraries."""
    to_coefficients = store.design.tested.to_coefficients
    if not store.design.joint:
        return to_coefficients
    patterns = effect_patterns(store)
    patterns = patterns[np.unique(np.linspace(0, len(patterns) - 1, _MOST_PATTERNS).round().astype(int))]
    differences = [second - first for first, second in itertools.combinations(patterns, 2)]
    return np.unique(differences, axis=0) @ to_coefficients


def _test_column(changes: NDArray, beyond: float, within: float, genes: slice, store: RunStore) -> NDArray[np.float64]:
    from bader_stream.posterior.unshrunk.analysis import Analysis, is_unseen

    analysis = Analysis(store.design)
    counted = read_genes(store, genes)
    p_values = analysis.p_beyond(counted, changes, beyond) if beyond else analysis.p_within(counted, changes, within)
    p_values[is_unseen(counted, store.metadata.contrast.sides) & np.isfinite(p_values)] = 1
    return p_values


def _test_all(store: RunStore, executor: Executor, beyond: float = 0.0, within: float = 0.0) -> NDArray[np.float64]:
    """One of the two bounds is given, in log2."""
    store.require(store.progress.summarised)
    if not has_p_values(store):
        return np.full(store.genes, np.nan)
    test = partial(_test_column, _changes(store), beyond * math.log(2), within * math.log(2))
    tasks = (partial(test, genes) for genes in spans(0, store.genes, column_width(store.genes)))
    return np.concatenate(list(executor.on_store(store, tasks)))


def warn_if_without_p_values(store: RunStore) -> None:
    if not has_p_values(store):
        extend = resume_call(store.path.parent, draws=store.settings.draws + 1)
        log.warning(f"An earlier release made this run, so its p-values are NA. To get them, extend it: {extend}")


def p_beyond(store: RunStore, threshold: float, executor: Executor) -> NDArray[np.float64]:
    """For each fitted gene, the p-value that its log2 fold change lies beyond ±`threshold`."""
    return _test_all(store, executor, beyond=threshold)


def p_within(store: RunStore, bound: float, executor: Executor) -> NDArray[np.float64]:
    """For each fitted gene, the p-value that its log2 fold change lies within ±`bound`."""
    if isinstance(bound, bool) or not isinstance(bound, int | float | np.number) or not 0 < bound < math.inf:
        raise InputError(f"{flag('unchanged_within')} is a log2 fold change above 0, such as 1, not {bound!r}.")
    store.require(store.progress.summarised)
    warn_if_without_p_values(store)
    return _test_all(store, executor, within=float(bound))
