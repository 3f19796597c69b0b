"""What a table of gene sets says, in words. It is a DataFrame or a dict of columns, perhaps from an older release."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.wording import counted, flag
from bader_stream.posterior.units import Units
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


def short_set_name(name: str) -> str:
    """Without the source and the number that WikiPathways, Enrichr and their kin append."""
    return re.sub(r"(?<=.)(%[A-Za-z][^%]*%.*| \(GO:\d+\)| (R-[A-Z]{3}-|WP)\d+)$", "", name)


def directional(table: Any) -> bool:
    """An older release's table has no such tests, and nor has a joint test's."""
    return "q_up" in table and bool(np.isfinite(np.asarray(table["q_up"], float)).any())


def _larger_threshold(threshold: float, units: Units) -> str:
    """Advice to ask for one doubling more."""
    if units.twofold is None:
        return ""
    doublings = int(threshold / units.twofold + 1e-9) + 1
    where = f" ({2**doublings}-fold{units.twofold_where})" if units.twofold_where else ""
    return f", or count only larger changes with {flag('lfc_threshold', units.threshold(doublings))}{where}"


def _called(table: Any, column: str) -> int:
    return int(np.sum(np.asarray(table[column], float) <= CALL_Q_VALUE))


def _so_many_are(count: int) -> str:
    verb = "is" if count == 1 else "are"
    return f"{count:,} {verb}"


def _saturation_line(table: Any, units: Units, enriched: str) -> str:
    aside = ""
    if directional(table):
        aside = f" ({enriched})"
        advice = "Go by q_up and q_down"
    elif "q_up" in table:
        advice = "Ask a contrast to get directions"
    else:
        advice = "Test the sets again to get q_up and q_down"
    return (
        f"About {overall_share(table):.0%} of all genes change, so a set's share of changed genes says little{aside}. "
        f"{advice}{_larger_threshold(threshold_of(table), units)}."
    )


def summary_lines(table: Any, units: Units = Units()) -> list[str]:  # noqa: B008
    """A few sentences, the most telling first."""
    enriched = f"{_so_many_are(_called(table, 'q_value'))} enriched in changed genes"
    finding = enriched
    if directional(table):
        shifted = f"{_so_many_are(_called(table, 'q_up'))} shifted up and {_called(table, 'q_down'):,} down"
        finding = shifted if saturated(table) else f"{enriched}; {shifted},"
    tested = int(np.isfinite(np.asarray(table["q_value"], float)).sum())
    lines = [f"Of {counted(tested, 'gene set')}, {finding} at q-value {CALL_Q_VALUE}."]
    threshold = threshold_of(table)
    if threshold:
        lines.append(f"A gene counts as changed if its {units.threshold_of} is beyond ±{threshold:g}.")
    if saturated(table):
        lines.append(_saturation_line(table, units, enriched))
    return lines
