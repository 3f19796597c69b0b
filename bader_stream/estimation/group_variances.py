"""Estimate each group's variance factor c, before sampling, from the residuals of well-counted genes.

With M the projection onto the residuals, gene j's squares in group g have the mean

    Σ_h A_gh·(φ_j·c_h + m_jh),    A_gh = Σ M_ik² over the libraries i of g and k of h,

where φ is its dispersion and m what counting adds. Each φ is fitted freely, so a gene weighs by how its squares are
shared among the groups, and never by their size (Tyler 1987).
"""

import numpy as np
from numpy.typing import NDArray

from bader_stream.estimation.sample import well_counted
from bader_stream.model.blocks import Span, level_sums, levels_of
from bader_stream.model.group_variances import GroupVariances
from bader_stream.model.log_counts import GeneCounts

_MOST_GENES = 2000
_MOST_COUNTS = 200_000
_FEWEST_GENES = 200
_ROUNDS = 12
_LEAST_DISPERSION = 1e-4
_CHANCE_VARIANCE = 0.2
"""Of a group's log c, times its degrees of freedom. More genes do not lessen it, since each library is noisy or quiet
as a whole. Random splits of real replicates into 10 and 3 give ratios from 0.57 to 1.4, in eight cases of ten."""
_HALF_TRUSTED_NOISY, _HALF_TRUSTED_QUIET = 1.0, 2.0
"""A log c that lies so many of chance's sds above the others', or below, is halved. Noise is believed sooner: to
understate it makes false calls, and to overstate it only loses some true ones."""
_MOST_FACTOR = 30.0


def _overlaps(span: Span, group: NDArray[np.int64]) -> NDArray[np.float64]:
    """A, whose row sums are the groups' degrees of freedom. It takes no matrix of libraries × libraries.

    M = I − QQᵀ − P, for the span's columns Q and the projection P onto its levels' means. Its square is multiplied out.
    """
    members = [group == each for each in range(group.max() + 1)]
    products = np.array([(span.columns[chosen].T @ span.columns[chosen]).ravel() for chosen in members])
    overlaps = np.diag(np.bincount(group, 1 - 2 * span.leverages)) + products @ products.T
    if span.levels is not None:
        # P = ZZᵀ, where Z has the levels' indicators, scaled to a length of 1.
        z = 1 / np.sqrt(np.bincount(span.levels))[span.levels]
        with_itself = np.array([np.bincount(span.levels, chosen * z**2) for chosen in members])
        with_columns = np.array([level_sums(span.columns.T * (chosen * z), span.levels).ravel() for chosen in members])
        overlaps += with_itself @ with_itself.T + 2 * with_columns @ with_columns.T
    return overlaps


def _residual_levels(squares: NDArray, counting: NDArray, df: NDArray) -> NDArray[np.float64]:
    """t = A·c/df up to a constant, by Fisher scoring. `squares` and `counting` are (genes, groups), for each df."""
    levels = np.ones(len(df))
    dispersions = np.maximum((squares - counting) @ df / df.sum(), _LEAST_DISPERSION)[:, None]
    for _ in range(_ROUNDS):
        variances = dispersions * levels + counting
        slopes = dispersions / variances
        step = (slopes * (squares / variances - 1)).sum(axis=0) / (slopes**2).sum(axis=0)
        levels = np.maximum(levels + step, levels / 4)
        variances = dispersions * levels + counting
        weights = df * levels / variances**2
        fitted = (weights * (squares - counting)).sum(axis=1) / (weights * levels).sum(axis=1)
        dispersions = np.maximum(fitted, _LEAST_DISPERSION)[:, None]
    return levels


def _shrunk(log_factors: NDArray, overlaps: NDArray) -> NDArray[np.float64]:
    """Each group's distance from the mean of all, times z⁴/(z⁴ + z₀⁴), where z is that distance in chance's sds."""
    df = overlaps.sum(axis=1)
    centring = np.eye(len(df)) - df / df.sum()
    distances = centring @ log_factors
    # The ridge gives what the design cannot tell, such as two conditions in pairs, an sd without end.
    covariance = _CHANCE_VARIANCE * centring @ np.linalg.inv(overlaps + 1e-9 * np.eye(len(df))) @ centring.T
    z_squared = distances**2 / np.maximum(np.diag(covariance), 1e-12)
    half_trusted = np.where(distances > 0, _HALF_TRUSTED_NOISY, _HALF_TRUSTED_QUIET)
    return distances * z_squared**2 / (z_squared**2 + half_trusted**4)


def estimate(sample: GeneCounts, span: Span, groups: list[str]) -> GroupVariances | None:
    """`span` has the log means that the design allows. None if the counts cannot tell two groups' variances apart."""
    genes = well_counted(sample, min(_MOST_GENES, max(_MOST_COUNTS // span.libraries, 2 * _FEWEST_GENES)))
    if len(set(groups)) < 2 or len(genes) < _FEWEST_GENES:
        return None
    level = levels_of(groups)
    all_overlaps = _overlaps(span, level)
    has_replicates = all_overlaps.sum(axis=1) > 0.5
    if has_replicates.sum() < 2:
        return None
    overlaps = all_overlaps[np.ix_(has_replicates, has_replicates)]
    df = overlaps.sum(axis=1)

    residuals = span.residuals(genes.logs)
    counting = level_sums(1 / (genes.sizes * np.exp(genes.logs - residuals) + 1), level) / np.bincount(level)
    squares = level_sums(residuals**2, level)[:, has_replicates] / df
    levels = _residual_levels(squares, counting[:, has_replicates] @ overlaps / df, df)
    levels /= levels @ df / df.sum()
    factors = 1 + np.linalg.pinv(overlaps, rcond=1e-3) @ ((levels - 1) * df)
    factors = np.exp(_shrunk(np.log(factors.clip(1 / _MOST_FACTOR, _MOST_FACTOR)), overlaps))

    # A group without replicates is taken to be as noisy as the pooled residuals.
    all_factors = np.ones(len(all_overlaps))
    all_factors[has_replicates] = factors / (factors @ df / df.sum())
    # Rounded, so that the last digits of the linear algebra change no draw.
    rounded = [float(f"{factor:.3g}") for factor in all_factors]
    if set(rounded) == {1.0}:
        return None
    return GroupVariances(groups, dict(zip(np.unique(groups).tolist(), rounded, strict=True)))
