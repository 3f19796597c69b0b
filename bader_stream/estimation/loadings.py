"""How far hidden factors line up with one tested direction, and how much of that is chance.

Each gene's t and its scores on the factors are in units of its own noise. `added` is the variance that each factor adds
to that noise, and `df` the number of residual directions.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.estimation.rotation import TOP, tail_length
from bader_stream.model.log_counts import PRIOR_DF

# The grid over which `_null_variance` maximises: the slab's variance, in units of the null's, and its weight.
_SLAB_RATIOS = (4, 12, 40, 120)
_SLAB_WEIGHTS = (0.01, 0.04, 0.1, 0.2, 0.35)

# The rest are judgements. "Hidden factors" in docs/model.md says which data were in view.

# Splits of replicates seldom have a longer tail than the first, and hardly ever one as long as the second.
_SHORT_TAIL = 1.2
_LONG_TAIL = 2.5
# Over df, about the most extra variance that splits of replicates show: a factor has 1/df of its own along a direction.
_MOST_EXTRA_BY_CHANCE = 16
# The squared correlation, over genes, that is expected between true changes and a factor's coefficients.
_SHARED_WITH_SIGNAL = 0.15
# The share of a loading that is subtracted if no genes stand out.
_LEAST_SUBTRACTED = 0.5


class Alignment(NamedTuple):
    loadings: NDArray[np.float64]
    """Each factor's length along the tested direction, for a length of 1 among the residuals."""
    extra_variance: float
    """What unchanged genes have along the tested direction, beyond their noise and the factors."""
    errors: NDArray[np.float64]
    """Each gene's t, less what its scores foretell."""


def _robust_slopes(scores: NDArray, tested: NDArray) -> NDArray[np.float64]:
    """The slopes b of t on the factors' scores S, with little weight for the genes that truly change.

    This is iteratively reweighted least squares, with Cauchy weights:

        b = (SᵀWS)⁻¹ SᵀWt,   e = t − Sb,   W = diag(1 / (1 + e² / (4·median(e²))))
    """
    weights = np.ones(len(tested))
    for _ in range(20):
        weighted = scores * weights[:, None]
        slopes = np.linalg.solve(weighted.T @ scores + 1e-9 * np.eye(scores.shape[1]), weighted.T @ tested)
        errors = tested - scores @ slopes
        weights = 1 / (1 + errors**2 / (4 * max(float(np.median(errors**2)), 1e-12)))
    return slopes


def _null_variance(errors: NDArray, spread: NDArray, df: float, most: float) -> float:
    """The variance v that unchanged genes have beyond `spread`, by the likelihood of a spike and a slab.

    Both are Student's t, since each gene's noise is estimated. With f(e; s) the density of one whose squared scale is
    s, this maximises

        Σ log[(1 − π)·f(e; spread + v) + π·f(e; spread + v + (1 + v)·ratio)]

    over a grid of v from 0 to `most`, of π in `_SLAB_WEIGHTS`, and of ratio in `_SLAB_RATIOS`.
    """

    def density(variance: NDArray) -> NDArray:
        return (1 + errors**2 / (df * variance)) ** (-(df + 1) / 2) / np.sqrt(variance)

    def best_log_likelihood(extra: float) -> float:
        spike = density(spread + extra)
        slabs = [density(spread + extra + (1 + extra) * ratio) for ratio in _SLAB_RATIOS]
        return max(np.log((1 - pi) * spike + pi * slab).sum() for slab in slabs for pi in _SLAB_WEIGHTS)

    return max(np.geomspace(1, 1 + most, 16) - 1, key=best_log_likelihood)


def regress(scores: NDArray, tested: NDArray, added: NDArray, df: int) -> Alignment:
    """The alignment if all that most genes share along the tested direction is chance.

    With b the robust slopes of t on the scores S, and for each factor r = added / (1 + added):

        loading = b / r, within ±3/√df
        errors = t − S·(loading·r)

    The extra variance is what unchanged genes' errors have beyond 1 + Σ loading²·r.
    """
    # The scores are noisy, which flattens the regression.
    reliability = added / (1 + added)
    # Chance gives a factor a loading with an sd of 1/√df.
    limit = 3 / math.sqrt(df)
    loadings = np.clip(_robust_slopes(scores, tested) / reliability, -limit, limit)
    errors = tested - scores @ (loadings * reliability)
    spread = np.array(1 + loadings**2 @ reliability)
    return Alignment(loadings, _null_variance(errors, spread, df + PRIOR_DF, added.max(initial=0)), errors)


def standing_out(errors: NDArray, df: int, top: float = TOP) -> float:
    """From 0, if the `top` genes differ from the rest as in a split of replicates, to 1, if they surely do by more.

    With tail the errors' `tail_length`, it is log(tail / _SHORT_TAIL) / log(_LONG_TAIL / _SHORT_TAIL), within 0 and 1.
    """
    tail = max(tail_length(errors, top, df + PRIOR_DF), _SHORT_TAIL)
    return min(math.log(tail / _SHORT_TAIL) / math.log(_LONG_TAIL / _SHORT_TAIL), 1.0)


def shrink(found: Alignment, added: NDArray, df: int) -> Alignment:
    """The alignment, less what is more likely to be true change than chance.

    With v the extra variance found, and E the evidence from `standing_out`:

        odds = (v·df / _MOST_EXTRA_BY_CHANCE)³
        signal = v·E·odds / (1 + odds)
        l = loading·(1/df) / (1/df + _SHARED_WITH_SIGNAL·signal / added)
        s = _LEAST_SUBTRACTED + (1 − _LEAST_SUBTRACTED)·E

    The new loadings are s·l, and the new extra variance is v − signal + (1 − s²)·Σ l²·added.
    """
    evidence = standing_out(found.errors, df)

    # Where some genes surely change, more extra variance than chance gives is many more that change a little.
    odds = (found.extra_variance * df / _MOST_EXTRA_BY_CHANCE) ** 3
    signal = found.extra_variance * evidence * odds / (1 + odds)

    # Such changes bias the regression, most for a minor factor. This is the mean of chance's part, given the sum.
    chance_variance = 1 / df
    bias_variance = _SHARED_WITH_SIGNAL * signal / added
    loadings = found.loadings * chance_variance / (chance_variance + bias_variance)

    # If no genes stand out, the treatment may act along the factors, and subtracting them would leave only noise to
    # rank. What is not subtracted stays as variance, so that it buys no calls.
    subtracted = _LEAST_SUBTRACTED + (1 - _LEAST_SUBTRACTED) * evidence
    not_subtracted = (1 - subtracted**2) * float(loadings**2 @ added)
    return Alignment(subtracted * loadings, found.extra_variance - signal + not_subtracted, found.errors)
