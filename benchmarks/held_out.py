"""Judging a fit by the libraries that it did not see. Changes here are on the natural-log scale."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special, stats

FILE = "held_out.tsv"
LEAST_GEOMETRIC_MEAN = 10
_PSEUDOCOUNT = 0.5


def normalised(counts: pd.DataFrame) -> pd.DataFrame:
    """By median-ratio size factors (Anders and Huber 2010)."""
    logs = np.log(counts[counts.min(axis=1) > 0])
    return counts / np.exp(logs.sub(logs.mean(axis=1), axis=0).median())


def differences(a: NDArray, b: NDArray, paired: bool) -> pd.DataFrame:
    """From normalised counts of shape (genes, libraries): the difference of mean logs, and its standard error.

    A gene is `scored` if it has enough reads in both groups.
    """
    logs_a = np.log(a + _PSEUDOCOUNT)
    logs_b = np.log(b + _PSEUDOCOUNT)
    mean_a, mean_b = logs_a.mean(axis=1), logs_b.mean(axis=1)
    if paired:
        error = stats.sem(logs_b - logs_a, axis=1)
    else:
        error = np.hypot(stats.sem(logs_a, axis=1), stats.sem(logs_b, axis=1))
    scored = np.minimum(mean_a, mean_b) >= np.log(LEAST_GEOMETRIC_MEAN)
    return pd.DataFrame({"difference": mean_b - mean_a, "error": error, "scored": scored})


def predictive(draws: NDArray, difference: NDArray, error: NDArray) -> dict[str, NDArray]:
    """Each difference's quantile and log density under (a draw + N(0, error²)), for `draws` of shape (draws, genes).

    An estimate with a standard error is one draw, with that error added in quadrature.
    """
    z = (difference - draws) / error
    log_sum = special.logsumexp(-0.5 * z**2, axis=0)
    return {
        "quantile": special.ndtr(z).mean(axis=0),
        "log_density": log_sum - np.log(len(draws) * np.sqrt(2 * np.pi) * error),
    }
