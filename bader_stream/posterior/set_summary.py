"""What a table of gene sets says, in words. It is a DataFrame or a dict of columns, perhaps from an older release."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.remote.path import Location
from bader_stream.base.tsv import read_columns
from bader_stream.base.wording import counted, flag
from bader_stream.posterior.units import Units
from bader_stream.store import written
from bader_stream.store.folder import ENRICHMENT

CALL_Q_VALUE = 0.05
# Beyond this share of changed genes, no set can have more than a ninth more than its due.
SATURATED_SHARE = 0.9


def stored_enrichment(folder: Location) -> dict[str, NDArray] | None:
    if not written.is_readable(folder, ENRICHMENT):
        return None
    return read_columns(folder / ENRICHMENT, ("gene_set", "direction"))


def _constant(table: Any, name: str) -> float:
    """The value of a column that is the same in every row; 0 if there is none."""
    return float(np.nanmax(np.asarray(table[name], float), initial=0)) if name in table else 0.0


def threshold_of(table: Any) -> float:
    return _constant(table, "lfc_threshold")


def overall_share(table: Any) -> float:
    """The expected share of all fitted genes that change. An older table has it only in its ratios."""
    if "share_de_overall" in table:
        return _constant(table, "share_de_overall")
    changed, size, ratio = (np.asarray(table[name], float) for name in ("expected_de", "size", "ratio"))
    usable = np.isfinite(ratio) & (ratio > 0)
    return min(1.0, float(np.median(changed[usable] / size[usable] / ratio[usable]))) if usable.any() else 0.0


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


def summary_lines(table: Any, units: Units = Units()) -> list[str]:  # noqa: B008
    """A few sentences, the most telling first."""

    def called(name: str) -> int:
        return int(np.sum(np.asarray(table[name], float) <= CALL_Q_VALUE))

    def are(name: str) -> str:
        return f"{called(name):,} {'is' if called(name) == 1 else 'are'}"

    tested = int(np.isfinite(np.asarray(table["q_value"], float)).sum())
    of_all, level = f"Of {counted(tested, 'gene set')},", f"at q-value {CALL_Q_VALUE}"
    enriched = f"{are('q_value')} enriched in changed genes"
    shifted = f"{are('q_up')} shifted up and {called('q_down'):,} down" if directional(table) else ""
    threshold = threshold_of(table)
    meaning = [f"A gene counts as changed if its {units.threshold_of} is beyond ±{threshold:g}."] if threshold else []
    if not saturated(table):
        return [f"{of_all} {enriched}{f'; {shifted},' if shifted else ''} {level}.", *meaning]
    advice = "Go by q_up and q_down" if shifted else "Test the sets again to get q_up and q_down"
    advice = "Ask a contrast to get directions" if "q_up" in table and not shifted else advice
    return [
        f"{of_all} {shifted or enriched} {level}.",
        *meaning,
        f"About {overall_share(table):.0%} of all genes change, so a set's share of changed genes says little"
        f"{f' ({enriched})' if shifted else ''}. {advice}{_larger_threshold(threshold, units)}.",
    ]
