"""What a table of gene sets says, in words."""

import re
from typing import Any

import numpy as np

from bader_stream.base.wording import counted, flag
from bader_stream.posterior.gene_sets.table import CALL_Q_VALUE, directional, overall_share, saturated, threshold_of
from bader_stream.posterior.units import Units


def short_set_name(name: str) -> str:
    """Without the source and the number that WikiPathways, Enrichr and their kin append."""
    return re.sub(r"(?<=.)(%[A-Za-z][^%]*%.*| \(GO:\d+\)| (R-[A-Z]{3}-|WP)\d+)$", "", name)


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
