"""What the default model and hidden factors are held to, and whether the scores meet it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.common import show
from benchmarks.scoreboard.cases import SIZES
from benchmarks.scoreboard.entrants import PEERS
from benchmarks.scoreboard.scoring import by_method

# Under the robust model with a trend, on all genes of Pickrell and yeast at 5 and 10 a group, hidden factors added
# 0.030 to 0.049 to average precision, and left means of 0 to 0.7 calls where nothing was planted.
_FACTORS_DATA = ("pickrell", "yeast")
_FACTORS_LEAST_GAIN = 0.03
_FACTORS_MOST_NULL_CALLS = 1


class Target(NamedTuple):
    text: str
    figure: float
    least: float = -np.inf
    most: float = np.inf

    def row(self, line: int) -> dict[str, object]:
        needed = f"≥ {self.least:.4g}" if self.most == np.inf else f"≤ {self.most:.4g}"
        row = {"line": line, "target": self.text}
        if np.isnan([self.figure, self.least, self.most]).any():
            return row | {"figure": "", "needed": "", "met": "not run"}
        met = self.least <= self.figure <= self.most
        return row | {"figure": f"{self.figure:.4g}", "needed": needed, "met": "yes" if met else "NO"}


def _at(scores: pd.DataFrame, part: str, score: str, setting: int | str) -> pd.DataFrame:
    """Data sets by methods."""
    cells = by_method(scores, part, score)
    return cells[cells.index.get_level_values("setting") == setting].droplevel("setting")


def _ranking(scores: pd.DataFrame) -> Iterator[Target]:
    for size in SIZES["real"]:
        top = _at(scores, "real", "top tenth", size)
        lead = (top.default - top[list(PEERS)].max(axis=1)).dropna()
        worst = f" ({lead.idxmin()})" if len(lead) else ""
        yield Target(f"n = {size}: top tenth less the best peer's, at worst{worst}", lead.min(), least=-0.02)
        yield Target(f"n = {size}: top tenth less voom's", (top.default - top.limma).mean(), least=-0.005)


def _estimates(scores: pd.DataFrame) -> Iterator[Target]:
    for size in SIZES["real"]:
        covered, log_score, wrong_sign, calls = (
            _at(scores, "real", score, size).mean() for score in ("covered", "log score", "wrong sign", "calls")
        )
        yield Target(f"n = {size}: large changes covered less robust's", covered.default - covered.robust, least=0.05)
        yield Target(f"n = {size}: log score, against robust's", log_score.default, least=log_score.robust)
        yield Target(f"n = {size}: share of wrong signs, against robust's", wrong_sign.default, most=wrong_sign.robust)
        yield Target(f"n = {size}: calls, against edgeR's", calls.default, least=calls.edgeR)


def _known_truth(scores: pd.DataFrame) -> Iterator[Target]:
    for size in SIZES["planted"]:
        precision = _at(scores, "planted", "precision", size).mean()
        lead = precision.default - precision[list(PEERS)].max()
        yield Target(f"n = {size}: average precision less the best peer's", lead, least=-0.005)
    for size in SIZES["null"]:
        calls = _at(scores, "null", "calls", size).mean()
        share, words = (1, "robust's") if size < 5 else (0.25, "a quarter of robust's")
        yield Target(f"n = {size}: calls with no change, against {words}", calls.default, most=share * calls.robust)


def _hidden_factors(scores: pd.DataFrame) -> Iterator[Target]:
    confirmed = _at(scores, "batch", "confirmed", "withheld")
    ratios = confirmed.hidden / confirmed.default
    for name, least in (("bottomly", 1.2), ("pasilla", 1)):
        yield Target(f"{name}: confirmed calls with factors, over those without", ratios.get(name, np.nan), least)
    warned = _at(scores, "batch", "warned", "withheld")[["default", "hidden"]].sum(axis=1, skipna=False)
    yield Target("bottomly: warnings of chance, with factors and without", warned.get("bottomly", np.nan), most=0)
    for size in (5, 10):
        where = f"n = {size}, Pickrell and yeast"
        precision = _at(scores, "planted", "precision", size).reindex(_FACTORS_DATA).mean(skipna=False)
        gain = precision.hidden - precision.default
        yield Target(f"{where}: average precision gained by factors", gain, least=_FACTORS_LEAST_GAIN)
        calls = _at(scores, "null", "calls", size).reindex(_FACTORS_DATA).mean(skipna=False)
        yield Target(f"{where}: calls with factors and no change", calls.hidden, most=_FACTORS_MOST_NULL_CALLS)


def target_rows(scores: pd.DataFrame) -> list[dict[str, object]]:
    """The first target, exactness, is for the tests to check."""
    lines = {2: _ranking, 3: _estimates, 4: _known_truth, 5: _hidden_factors}
    return [target.row(line) for line, targets in lines.items() for target in targets(scores)]


def show_targets(scores: pd.DataFrame) -> None:
    show("Targets, over the data sets and peers in the tables above", target_rows(scores))
