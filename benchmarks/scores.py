"""Measures of a ranking and of a posterior. A smaller score means a more significant gene."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def _found_by_threshold(score: ArrayLike, truth: ArrayLike) -> tuple[NDArray, NDArray]:
    """True and false positives at each distinct score, so that ties fall together."""
    _, level = np.unique(score, return_inverse=True)
    true = np.bincount(level, np.asarray(truth, float))
    return np.cumsum(true), np.cumsum(np.bincount(level) - true)


def roc(score: ArrayLike, truth: ArrayLike, false_rates: NDArray) -> NDArray:
    true, false = _found_by_threshold(score, truth)
    return np.interp(false_rates, np.r_[0, false / false[-1]], np.r_[0, true / true[-1]])


def auc(score: ArrayLike, truth: ArrayLike) -> float:
    true, false = _found_by_threshold(score, truth)
    return float(np.trapezoid(np.r_[0, true / true[-1]], np.r_[0, false / false[-1]]))


def average_precision(score: ArrayLike, truth: ArrayLike) -> float:
    true, false = _found_by_threshold(score, truth)
    return float(np.sum(np.diff(true, prepend=0) * true / (true + false)) / true[-1])


def crps(draws: NDArray, truth: NDArray) -> float:
    """The mean over variables of E|X − truth| − E|X − X'|/2, for `draws` of shape (draws, variables)."""
    count = len(draws)
    weights = (2 * np.arange(count) - count + 1) / count**2
    return float(np.mean(np.abs(draws - truth).mean(axis=0) - weights @ np.sort(draws, axis=0)))
