"""The scores of one method on one case. A share of calls is 0 where there are none."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from benchmarks import held_out, methods
from benchmarks.scoreboard import entrants
from benchmarks.scoreboard.cases import Case
from benchmarks.scores import average_precision

Scores = dict[str, float]

PEERS_FDR = 0.05
MANY_CALLS = 50
_REPLICATES_BEYOND = 2
"""In standard errors of the held-out difference."""
_SURE_BEYOND = 3
_LOG_2 = np.log(2)


def called(found: pd.DataFrame) -> pd.Series:
    """By the method's default rule."""
    return found.call if "call" in found else found.fdr <= PEERS_FDR


def _share_of_calls(is_mistaken: pd.Series, calls: pd.Series) -> float:
    return (is_mistaken & calls).sum() / max(calls.sum(), 1)


def _with_predictive(found: pd.DataFrame, rest: pd.DataFrame) -> pd.DataFrame:
    """For a peer with standard errors. Our fits have these columns already, from their draws."""
    if "se" not in found:
        return found
    estimates = _LOG_2 * found.change.to_numpy()[None]
    error = np.hypot(rest.error, _LOG_2 * found.se).to_numpy()
    return found.assign(**held_out.predictive(estimates, rest.difference.to_numpy(), error))


def real_scores(found: pd.DataFrame, rest: pd.DataFrame) -> Scores:
    """`rest` has the held-out differences. Calls are counted over all genes, and all else over the scored ones."""
    scores = {"calls": called(found).sum()}
    found = found[rest.scored]
    rest = rest[rest.scored]
    found = _with_predictive(found, rest)

    agreement = np.sign(found.change) * rest.difference / rest.error
    top = found.score.nsmallest(len(found) // 10).index
    scores["top tenth"] = (agreement[top] > _REPLICATES_BEYOND).mean()
    scores["wrong sign"] = _share_of_calls(agreement < 0, called(found))

    large = rest.difference.abs() > _LOG_2
    for score, column in (("size", "change"), ("unshrunk size", "unshrunk")):
        if column in found:
            scores[score] = (_LOG_2 * found[column] / rest.difference)[large].mean()
    if "quantile" in found:
        scores["covered"] = found["quantile"][large].between(0.025, 0.975).mean()
        scores["log score"] = found.log_density.mean()
    sure = large & (rest.difference.abs() > _SURE_BEYOND * rest.error)
    if "zero_interval" in found:
        scores["zero interval"] = found.zero_interval[sure].mean()
    if "unchanged" in found:
        scores["unchanged"] = found.unchanged.mean()
        scores["unchanged but large"] = _share_of_calls(large, found.unchanged)
    return scores


def planted_scores(found: pd.DataFrame, truth: np.ndarray) -> Scores:
    """The scores by p-value are a peer's usual ones, and ours for `p_adjusted`."""
    by_p_value = found.get("p_adjusted", found.fdr) <= PEERS_FDR
    return {
        "precision": average_precision(found.score, truth),
        "false share": _share_of_calls(pd.Series(~truth), called(found)),
        "true calls": (called(found) & truth).sum(),
        "false share by p": _share_of_calls(pd.Series(~truth), by_p_value),
        "true calls by p": (by_p_value & truth).sum(),
    }


def null_scores(found: pd.DataFrame) -> Scores:
    calls = called(found).sum()
    scores = {"calls": calls, "many": float(calls > MANY_CALLS)}
    if "warned" in found:
        scores["many and warned"] = float(calls > MANY_CALLS and found.warned.all())
    return scores


def _batch_scores(found: pd.DataFrame, method: str, case: Case) -> Scores:
    """A call is confirmed if the same method, without hidden factors, makes it when the batch is given."""
    scores = {"calls": called(found).sum()}
    plain = entrants.METHODS[entrants.WITHOUT_FACTORS.get(method, method)]
    given = case.folder.with_name(f"{case.data}-given")
    if case.setting == "withheld" and methods.result_path(plain, given).exists():
        scores["confirmed"] = (called(found) & called(methods.result(plain, given))).sum()
    return scores


def _score(part: str, method: str, case: Case) -> Scores:
    found = methods.result(entrants.METHODS[method], case.folder)
    if part == "real":
        scores = real_scores(found, pd.read_csv(case.folder / held_out.FILE, sep="\t"))
    elif part in ("planted", "uneven"):
        scores = planted_scores(found, np.load(case.folder / "truth.npy"))
    elif part == "null":
        scores = null_scores(found)
    else:
        scores = _batch_scores(found, method, case)
    return scores | {fact: float(found[fact].iloc[0]) for fact in ("warned", "converged", "draws") if fact in found}


def score_all(cases: dict[str, Sequence[Case]]) -> pd.DataFrame:
    """A row for each score of each case and method. A method is in a part only if it has all that part's results."""
    rows = []
    for part, its_cases in cases.items():
        for method in entrants.METHODS:
            if not entrants.is_complete(method, its_cases):
                continue
            for case in entrants.entered(method, its_cases):
                for score, value in _score(part, method, case).items():
                    rows.append((part, case.data, case.setting, method, score, float(value)))
    return pd.DataFrame(rows, columns=["part", "data", "setting", "method", "score", "value"])


def by_method(scores: pd.DataFrame, part: str, score: str, summary: str = "mean") -> pd.DataFrame:
    """One score, summarised over subsets: a row for each data set and setting, and a column for every method."""
    chosen = scores[(scores.part == part) & (scores.score == score)]
    cells = chosen.groupby(["data", "setting", "method"], sort=False).value.agg(summary)
    rows = pd.MultiIndex.from_frame(chosen[["data", "setting"]].drop_duplicates())
    return cells.unstack("method").reindex(index=rows, columns=list(entrants.METHODS)).astype(float)
