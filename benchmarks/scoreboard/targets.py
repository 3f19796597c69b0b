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

    def row(self, subject: str) -> dict[str, object]:
        needed = f"≥ {self.least:.4g}" if self.most == np.inf else f"≤ {self.most:.4g}"
        row = {"subject": subject, "target": self.text}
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
        log_score, top, calls = (
            _at(scores, "real", score, size).mean() for score in ("log score", "top tenth", "calls")
        )
        gain = log_score.default - log_score["0.3"]
        yield Target(f"n = {size}: log score less 0.3's", gain, least=0.03 if size == 3 else 0)
        yield Target(f"n = {size}: top tenth less 0.3's", top.default - top["0.3"], least=-0.005)
        yield Target(f"n = {size}: calls, against edgeR's", calls.default, least=calls.edgeR)
    covered, zero, unchanged = (
        _at(scores, "real", score, 3).mean() for score in ("covered", "zero interval", "unchanged but large")
    )
    yield Target("n = 3: large changes covered less 0.3's", covered.default - covered["0.3"], least=0.04)
    yield Target("n = 3: share of sure changes with the interval 0 to 0", zero.default, most=0.01)
    yield Target("n = 3: share of unchanged genes that change twofold", unchanged.default, most=0.05)


def _known_truth(scores: pd.DataFrame) -> Iterator[Target]:
    for size in SIZES["planted"]:
        precision, false = (_at(scores, "planted", score, size).mean() for score in ("precision", "false share"))
        lead = precision.default - precision[list(PEERS)].max()
        yield Target(f"n = {size}: average precision less the best peer's", lead, least=-0.005)
        yield Target(f"n = {size}: average precision less 0.3's", precision.default - precision["0.3"], least=-0.005)
        yield Target(f"n = {size}: share of false calls, against 0.3's", false.default, most=false["0.3"])
    calls = _at(scores, "null", "calls", 3).mean()
    yield Target("n = 3: calls with no change, against 0.7 of 0.3's", calls.default, most=0.7 * calls["0.3"])


def _p_values(scores: pd.DataFrame) -> Iterator[Target]:
    for size in SIZES["planted"]:
        false, true = (_at(scores, "planted", score, size).mean() for score in ("false share by p", "true calls by p"))
        yield Target(f"n = {size}: share of false calls less voom's", false.default - false.limma, most=0.01)
        yield Target(f"n = {size}: true calls over voom's", true.default / true.limma, least=0.97)


def _unequal_noise(scores: pd.DataFrame) -> Iterator[Target]:
    false = _at(scores, "uneven", "false share", "tripled").mean()
    yield Target("10 v 3, variance tripled: share of false calls", false.default, most=0.07)
    true = _at(scores, "uneven", "true calls", "as it is").mean()
    yield Target("10 v 3, as it is: true calls over 0.3's", true.default / true["0.3"], least=0.97)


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
    subjects = {
        "ranking": _ranking,
        "real changes": _estimates,
        "known truth": _known_truth,
        "p_adjusted": _p_values,
        "unequal noise": _unequal_noise,
        "hidden factors": _hidden_factors,
    }
    return [target.row(subject) for subject, targets in subjects.items() for target in targets(scores)]


def show_targets(scores: pd.DataFrame) -> None:
    show("Targets, over the data sets and peers in the tables above", target_rows(scores))
