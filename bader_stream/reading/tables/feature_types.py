"""10x lists antibodies, guides and peaks among the genes. They need size factors and a prior of their own."""

import logging
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.reading.tables.table import Context

log = logging.getLogger(__name__)

_GENES = "Gene Expression"


def wanted_features(types: Sequence[str], source: str, context: Context) -> NDArray[np.bool_] | None:
    """Whether each feature is of the wanted type, or None if all are kept."""
    sizes = Counter(types)
    given = context.options.feature_type
    wanted = given or _GENES
    if given == "all" or set(sizes) == {wanted} or (given is None and wanted not in sizes):
        return None
    if wanted not in sizes:
        raise InputError(
            f"{source} has no features for {flag('feature_type', wanted)}.{did_you_mean(wanted, sizes)} "
            f"Its types are {listed(sizes)}."
        )
    others = ", ".join(f"{size:,} of {quoted(kind)}" for kind, size in sizes.items() if kind != wanted)
    level = logging.INFO if given else logging.WARNING
    log.log(
        level,
        f"Only the features of type {quoted(wanted)} in {source} are read, leaving out {others}. "
        f"{flag('feature_type')} chooses another type, or 'all'.",
    )
    return np.array([kind == wanted for kind in types])
