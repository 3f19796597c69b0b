"""What a table of gene sets holds. It is a DataFrame or a dict of columns."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.storage.location import Location
from bader_stream.storage.tsv import read_columns
from bader_stream.store import written
from bader_stream.store.folder import ENRICHMENT
from bader_stream.store.migrations import current_enrichment

# The usual false discovery rate. docs/benchmarks.md counts the false calls at it.
CALL_Q_VALUE = 0.05
# Beyond this share of changed genes, no set can have more than a ninth more than its due.
SATURATED_SHARE = 0.9


def stored_enrichment(folder: Location) -> dict[str, NDArray] | None:
    if not written.is_readable(folder, ENRICHMENT):
        return None
    return current_enrichment(read_columns(folder / ENRICHMENT, ("gene_set", "direction")))


def _constant(table: Any, name: str) -> float:
    """The value of a column that is the same in every row; 0 if there is none."""
    if name not in table:
        return 0.0
    return float(np.nanmax(np.asarray(table[name], float), initial=0))


def threshold_of(table: Any) -> float:
    return _constant(table, "lfc_threshold")


def overall_share(table: Any) -> float:
    """The expected share of all fitted genes that change."""
    return _constant(table, "share_de_overall")


def saturated(table: Any) -> bool:
    """So many genes change that a set's share of them says next to nothing."""
    return overall_share(table) > SATURATED_SHARE


def directional(table: Any) -> bool:
    """Whether it has tests of shifts up and down. A joint test has none."""
    return "q_up" in table and bool(np.isfinite(np.asarray(table["q_up"], float)).any())
