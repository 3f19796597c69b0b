"""The full conditionals of a trended dispersion prior.

The mean u and the half difference d of a gene's two α are independent: u has the variance τ²(1 + ρ)/2 about the
trend, and d has τ²(1 − ρ)/2 about zero. A gene with one α has only u, with the variance τ².
"""

import math

import numpy as np
from numpy.typing import NDArray

from bader_stream.model import messages as m
from bader_stream.model.hyperparameters import HYPERPARAMETERS, TREND, TREND_SD
from bader_stream.sampler.hyper.conditionals import Conditional

COEFFICIENTS = ("psi0", *TREND)
_POWERS = np.add.outer(np.arange(4), np.arange(4))
_PRIOR_PRECISION = np.array([0, 1, 1, 1]) / TREND_SD**2


def draw_coefficients(
    values: dict[str, float],
    statistics: list[float],
    variance: float,
    free: tuple[str, ...],
    rng: np.random.Generator,
    overrelaxation: float,
) -> tuple[float, NDArray[np.float64]]:
    """Update ψ0 and the trend in `values` together, as a regression of u on the powers of its position.

    Returns u's sum of squares about the new trend, and a root of the conditional covariance.
    """
    gram = np.array(statistics[m.POSITION_POWERS : m.POSITION_POWERS + 7])[_POWERS]
    cross = np.array(statistics[m.GAP_POWERS : m.GAP_POWERS + 4])
    old = np.array([values[name] for name in COEFFICIENTS])
    moving = np.array([name in free for name in COEFFICIENTS])
    # A fixed coefficient gets a unit row, and is then left out of the step.
    precision = (gram / variance + np.diag(_PRIOR_PRECISION)) * np.outer(moving, moving) + np.diag(~moving)
    root = np.linalg.inv(np.linalg.cholesky(precision)).T * moving
    to_mode = root @ (root.T @ (cross / variance - _PRIOR_PRECISION * old))
    step = (1 - overrelaxation) * to_mode + math.sqrt(1 - overrelaxation**2) * root @ rng.standard_normal(4)
    low, high = HYPERPARAMETERS["psi0"].bounds
    if "psi0" in free and not low < old[0] + step[0] < high:
        step = np.zeros(4)
    values.update(zip(COEFFICIENTS, (old + step).tolist(), strict=True))
    return float(statistics[m.ALPHA_SQUARES] - 2 * step @ cross + step @ gram @ step), root


def scaled_squares(mean_squares: float, difference_squares: float, rho: float) -> float:
    """The sum of squares that τ² scales."""
    return 2 * mean_squares / (1 + rho) + 2 * difference_squares / (1 - rho)


def correlation(genes: int, mean_squares: float, difference_squares: float, tau: float) -> Conditional:
    """For z = artanh ρ, where 1/(1 ± ρ) = (1 + exp(∓2z))/2 and 1 − ρ² = 1/cosh² z."""
    down, up = mean_squares / (2 * tau**2), difference_squares / (2 * tau**2)

    def log_density(z: float) -> float:
        return (genes - 2) * math.log(math.cosh(z)) - down * math.exp(-2 * z) - up * math.exp(2 * z)

    mode = 0.0
    for _ in range(6):
        # Where the slope is zero, exp(2z) solves a quadratic whose coefficient changes little with z.
        pull = max(genes - 2, 0) * math.tanh(mode) / 2
        mode = math.log((pull + math.sqrt(pull**2 + 4 * up * down)) / (2 * up)) / 2
    curvature = 4 * (down * math.exp(-2 * mode) + up * math.exp(2 * mode)) - (genes - 2) / math.cosh(mode) ** 2
    return Conditional(log_density, *HYPERPARAMETERS["rho"].coordinate_bounds, mode, max(curvature, 1.0) ** -0.5)
