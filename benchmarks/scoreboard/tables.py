"""The board's tables: a row for each data set and size, and a column for each method."""

from typing import NamedTuple

import pandas as pd

from benchmarks.common import show
from benchmarks.scoreboard.scoring import MANY_CALLS, by_method


class Table(NamedTuple):
    score: str
    title: str
    style: str
    summary: str = "mean"
    """Over the subsets."""


_PART_TITLES = {
    "real": "Real changes",
    "planted": "Planted changes",
    "null": "No change",
    "uneven": "Planted changes at 10 v 3",
    "batch": "A known batch",
}
_OUR_FITS = (Table("converged", "share of fits that converged", ".2f"), Table("draws", "draws per chain", ",.0f"))
_WARNED = Table("warned", "share of fits that warn of chance", ".2f")
_PLANTED = (
    Table("precision", "average precision", ".3f"),
    Table("false share", "false share of calls", ".1%"),
    Table("true calls", "true calls", ".1f"),
    Table("false share by p", "false share by adjusted p-value", ".1%"),
    Table("true calls by p", "true calls by adjusted p-value", ".1f"),
)
_TABLES = {
    "real": (
        Table("top tenth", "share of the top tenth that replicates", ".3f"),
        Table("covered", "large changes covered", ".3f"),
        Table("log score", "log score", ".3f"),
        Table("zero interval", "sure large changes whose interval is 0 to 0", ".1%"),
        Table("unchanged", "genes that are unchanged within 1", ".1%"),
        Table("unchanged but large", "those of them that change twofold in the other libraries", ".1%"),
        Table("calls", "calls", ",.0f"),
        Table("wrong sign", "calls with the wrong sign", ".2%"),
        Table("size", "estimated size of large changes", ".0%"),
        Table("unshrunk size", "unshrunk size of large changes", ".0%"),
        _WARNED,
    ),
    "planted": _PLANTED,
    "uneven": _PLANTED[:3],
    "null": (
        Table("calls", "mean calls", ",.1f"),
        Table("calls", "median calls", ",.1f", "median"),
        Table("many", f"splits with over {MANY_CALLS} calls", ".3g", "sum"),
        Table("many and warned", "those of them that warn of chance", ".3g", "sum"),
    ),
    "batch": (
        Table("calls", "calls", ",.0f"),
        Table("confirmed", "calls that are also made with the batch given", ",.0f"),
        _WARNED,
    ),
}


def _with_means(cells: pd.DataFrame) -> pd.DataFrame:
    """The mean over data sets for each setting, and the mean of all rows."""
    means = cells.groupby("setting", sort=False).mean()
    if len(means) > 1:
        means.loc["all"] = cells.mean()
    return pd.concat([cells, pd.concat({"mean": means}, names=["data"])])


def _show_table(scores: pd.DataFrame, part: str, table: Table) -> None:
    cells = by_method(scores, part, table.score, table.summary)
    if cells.empty:
        return
    cells = cells[[method for method in cells if method == "default" or cells[method].notna().any()]]
    if part != "batch":
        cells = _with_means(cells)
    text = cells.map(lambda value: "" if pd.isna(value) else format(value, table.style))
    text = text.rename_axis(index=["data", "batch" if part == "batch" else "n"])
    show(f"{_PART_TITLES[part]}: {table.title}", text.reset_index())


def show_tables(scores: pd.DataFrame) -> None:
    for part, tables in _TABLES.items():
        for table in (*tables, *_OUR_FITS):
            _show_table(scores, part, table)
