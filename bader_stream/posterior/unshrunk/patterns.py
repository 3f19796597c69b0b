"""Several questions asked of a gene at once.

That all parts hold is an intersection-union test, whose p-value is the largest of the parts' (Berger 1982). It needs
no independence between them.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag, quoted
from bader_stream.options.checks import one_of
from bader_stream.posterior.calling import benjamini_hochberg
from bader_stream.posterior.executor import Executor
from bader_stream.posterior.unshrunk import bounds
from bader_stream.store.run_store import RunStore
from bader_stream.store.summaries import read_statistics

if TYPE_CHECKING:
    import pandas as pd

WISHES = ("up", "down", "changed", "unchanged")


def _p_values(store: RunStore, wish: str, unchanged_within: float | None, executor: Executor) -> NDArray[np.float64]:
    """For each fitted gene. A direction is tested one-sidedly."""
    if wish == "unchanged":
        assert unchanged_within is not None
        return bounds.p_within(store, unchanged_within, executor)
    store.require(store.progress.summarised)
    bounds.warn_if_without_p_values(store)
    two_sided, statistic = read_statistics(store, "p_value", "stat")
    if wish == "changed":
        return two_sided
    agrees = statistic > 0 if wish == "up" else statistic < 0
    return np.where(agrees, two_sided / 2, 1 - two_sided / 2)


def _check(stores: Mapping[str, RunStore], wishes: Mapping[str, str], unchanged_within: float | None) -> None:
    for name, wish in wishes.items():
        one_of("pattern", wish, WISHES)
        if wish in ("up", "down") and stores[name].design.joint:
            raise InputError(f"{quoted(name)} is a joint test, which has no direction. Ask for 'changed'.")
    if "unchanged" in wishes.values() and unchanged_within is None:
        raise InputError(f"'unchanged' needs a bound in log2, such as {flag('unchanged_within', 1)}.")


def pattern_table(
    stores: Mapping[str, RunStore], wishes: Mapping[str, str], unchanged_within: float | None, executor: Executor
) -> "pd.DataFrame":
    """See `Fits.pattern`."""
    import pandas as pd

    _check(stores, wishes, unchanged_within)
    parts = {}
    for name, wish in wishes.items():
        store = stores[name]
        fitted = pd.Series(
            _p_values(store, wish, unchanged_within, executor), store.read("summary/gene").astype(object)
        )
        parts[f"p_value[{name}]"] = fitted.reindex(store.read("observed_data/gene").astype(object))
    table = pd.concat(parts, axis=1, sort=False).rename_axis("gene_id")
    p_value = table.max(axis=1, skipna=False).to_numpy()
    table.insert(0, "p_value", p_value)
    table.insert(1, "p_adjusted", benjamini_hochberg(p_value))
    return table
