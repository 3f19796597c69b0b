"""What a table of gene sets holds. It is a DataFrame or a dict of columns, perhaps from an older release."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.storage.location import Location
from bader_stream.storage.tsv import read_columns
from bader_stream.store import written
from bader_stream.store.folder import ENRICHMENT

# The usual false discovery rate. docs/benchmarks.md counts the false calls at it.
CALL_Q_VALUE = 0.05
# Beyond this share of changed genes, no set can have more than a ninth more than its due.
SATURATED_SHARE = 0.9


def stored_enrichment(folder: Location) -> dict[str, NDArray] | None:
    if not written.is_readable(folder, ENRICHMENT):
        return None
    return read_columns(folder / ENRICHMENT, ("gene_set", "direction"))


def _constant(table: Any, name: str) -> float:
    """The value of a column that is the same in every row; 0 if there is none."""
    if name not in table:
        return 0.0
    return float(np.nanmax(np.asarray(table[name], float), initial=0))


def threshold_of(table: Any) -> float:
    return _constant(table, "lfc_threshold")


def overall_share(table: Any) -> float:
    """The expected share of all fitted genes that change. An older table has it only in its ratios."""
    if "share_de_overall" in table:
        return _constant(table, "share_de_overall")
    changed, size, ratio = (np.asarray(table[name], float) for name in ("expected_de", "size", "ratio"))
    usable = np.isfinite(ratio) & (ratio > 0)
    if not usable.any():
        return 0.0
    share_outside_set = changed[usable] / size[usable] / ratio[usable]
    return min(1.0, float(np.median(share_outside_set)))


def saturated(table: Any) -> bool:
    """So many genes change that a set's share of them says next to nothing."""
    return overall_share(table) > SATURATED_SHARE


def directional(table: Any) -> bool:
    """An older release's table has no such tests, and nor has a joint test's."""
    return "q_up" in table and bool(np.isfinite(np.asarray(table["q_up"], float)).any())
