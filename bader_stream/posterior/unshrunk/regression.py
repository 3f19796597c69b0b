"""One gene's weighted regression given its variances, and the restricted likelihood of those variances.

Each count acts as an observation y of its λ with the precision w, as in the fast sampler. With the library's variance
factor c, y has the precision u = 1/(c·exp(α) + 1/w) about its mean. A level's effect has the precision exp(−β) if it is
random, and next to none if it is fixed.

The normal equations are the upper half of a square matrix, whose last column is for y.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.jit.decorators import inline

FLAT = 1e-7
"""The precision of a flat prior. It keeps a coefficient defined that the design cannot tell from the levels."""
_LARGEST_PRODUCT = 1e100


class Terms(NamedTuple):
    """The design, as `model.design.Regression` has it."""

    columns: NDArray[np.float64]
    level_columns: NDArray[np.uint32]
    level: NDArray[np.int64]
    levels: int
    hidden: int
    tested: int
    random: bool
    variance_factors: NDArray[np.float64]


class Workspace(NamedTuple):
    """Room for one gene at a time."""

    observed: NDArray[np.float64]
    weights: NDArray[np.float64]
    precisions: NDArray[np.float64]
    """For each library: y, w and u."""
    products: NDArray[np.float64]
    """The normal equations, before the levels are integrated out."""
    level_sums: NDArray[np.float64]
    """For each level, the sums of u times each of its columns, of u·y, and of u."""
    reduced: NDArray[np.float64]
    """The normal equations after Gaussian elimination."""
    coefficients: NDArray[np.float64]
    effects: NDArray[np.float64]
    """Of the levels."""

    @classmethod
    def for_terms(cls, terms: Terms) -> "Workspace":
        libraries, columns = terms.columns.shape
        return cls(
            observed=np.empty(libraries),
            weights=np.empty(libraries),
            precisions=np.empty(libraries),
            products=np.empty((columns + 1, columns + 1)),
            level_sums=np.empty((terms.levels, terms.level_columns.shape[1] + 1)),
            reduced=np.empty((columns + 1, columns + 1)),
            coefficients=np.empty(columns),
            effects=np.empty(terms.levels),
        )


@inline
def _times(product: float, log_rest: float, factor: float) -> tuple[float, float]:
    """Multiply product·exp(log_rest) by a factor. It takes a log only when the product nears float64's range."""
    product *= factor
    if 1 / _LARGEST_PRODUCT < product < _LARGEST_PRODUCT:
        return product, log_rest
    return 1.0, log_rest + math.log(product)


@inline
def _columns_from(first: int, last: int) -> range:
    """`first` to `last`, unsigned: numba then has no negative index to allow for, and the loop can vectorise."""
    return range(np.uint64(first), np.uint64(last + 1))


@inline
def weigh(terms: Terms, work: Workspace, alpha: float) -> tuple[float, float]:
    """Fill the normal equations for this α.

    Returns Σ log u, and Σ (c·exp(α)·u)²/2, which is α's Fisher information if no coefficient were fitted.
    """
    x = terms.columns
    libraries, last = x.shape
    used = terms.level_columns.shape[1] - 1
    for row in range(last + 1):
        for column in range(row, last + 1):
            work.products[row, column] = 0.0
    for level in range(terms.levels):
        for entry in range(used + 2):
            work.level_sums[level, entry] = 0.0
    dispersion = math.exp(alpha)
    product, log_rest, information = 1.0, 0.0, 0.0
    for i in range(libraries):
        variance = terms.variance_factors[i] * dispersion
        u = work.weights[i] / (1 + variance * work.weights[i])
        y = work.observed[i]
        work.precisions[i] = u
        product, log_rest = _times(product, log_rest, u)
        information += 0.5 * (variance * u) ** 2
        level = terms.level[i]
        for entry in range(used):
            row = terms.level_columns[level, entry]
            scaled = u * x[i, row]
            for other in range(entry, used):
                column = terms.level_columns[level, other]
                work.products[row, column] += scaled * x[i, column]
            work.products[row, last] += scaled * y
        work.products[last, last] += u * y * y
        if terms.levels:
            for entry in range(used):
                work.level_sums[level, entry] += u * x[i, terms.level_columns[level, entry]]
            work.level_sums[level, used] += u * y
            work.level_sums[level, used + 1] += u
    return log_rest + math.log(product), information


@inline
def eliminate(terms: Terms, work: Workspace, level_precision: float, hidden_precision: float) -> tuple[float, float]:
    """Integrate out the levels and the coefficients, after `weigh`.

    Returns the restricted log-likelihood without its term Σ log u / 2, and β's Fisher information.
    """
    last = terms.columns.shape[1]
    entries = terms.level_columns.shape[1]
    reduced = work.reduced
    for row in range(last + 1):
        for column in _columns_from(row, last):
            reduced[row, column] = work.products[row, column]
    product, log_rest, information = 1.0, 0.0, 0.0
    for level in range(terms.levels):
        inverse = 1 / (work.level_sums[level, entries] + level_precision)
        for entry in range(entries):
            row = terms.level_columns[level, entry]
            scaled = work.level_sums[level, entry] * inverse
            for other in _columns_from(entry, entries - 1):
                reduced[row, terms.level_columns[level, other]] -= scaled * work.level_sums[level, other]
        product, log_rest = _times(product, log_rest, level_precision * inverse)
        information += 0.5 * (1 - level_precision * inverse) ** 2
    for pivot in range(last):
        prior_precision = hidden_precision if pivot < terms.hidden else FLAT
        # Rounding may leave a pivot below zero.
        reduced[pivot, pivot] = max(reduced[pivot, pivot], 0.0) + prior_precision
        inverse = 1 / reduced[pivot, pivot]
        for row in range(pivot + 1, last + 1):
            factor = reduced[pivot, row] * inverse
            if factor != 0:
                for column in _columns_from(row, last):
                    reduced[row, column] -= factor * reduced[pivot, column]
        product, log_rest = _times(product, log_rest, inverse)
    return 0.5 * (log_rest + math.log(product) - float(reduced[last, last])), information


@inline
def solve(terms: Terms, work: Workspace, first: int) -> None:
    """The coefficients from index `first` on, after `eliminate`."""
    last = terms.columns.shape[1]
    for row in range(last - 1, first - 1, -1):
        score = work.reduced[row, last]
        for column in range(row + 1, last):
            score -= work.reduced[row, column] * work.coefficients[column]
        work.coefficients[row] = score / work.reduced[row, row]


@inline
def solve_levels(terms: Terms, work: Workspace, level_precision: float) -> None:
    """The levels' effects, after `solve` for all coefficients."""
    used = terms.level_columns.shape[1] - 1
    for level in range(terms.levels):
        score = work.level_sums[level, used]
        for entry in range(used):
            score -= work.level_sums[level, entry] * work.coefficients[terms.level_columns[level, entry]]
        work.effects[level] = score / (work.level_sums[level, used + 1] + level_precision)


@inline
def fitted_mean(terms: Terms, work: Workspace, library: int) -> float:
    mean = work.effects[terms.level[library]] if terms.levels else 0.0
    for entry in range(terms.level_columns.shape[1] - 1):
        column = terms.level_columns[terms.level[library], entry]
        mean += terms.columns[library, column] * work.coefficients[column]
    return mean


@inline
def tested_squares(terms: Terms, work: Workspace) -> float:
    """dᵀV⁻¹d, for the tested coefficients' estimate d and its covariance V, after `eliminate`."""
    last = terms.columns.shape[1]
    squares = 0.0
    for row in range(last - terms.tested, last):
        squares += work.reduced[row, last] ** 2 / work.reduced[row, row]
    return squares


@inline
def variance_of(terms: Terms, work: Workspace, weights: NDArray[np.float64], scratch: NDArray[np.float64]) -> float:
    """aᵀVa, for the weights a on the tested coefficients, after `eliminate`."""
    first = terms.columns.shape[1] - terms.tested
    variance = 0.0
    for row in range(terms.tested):
        remainder = weights[row]
        for earlier in range(row):
            remainder -= work.reduced[first + earlier, first + row] * scratch[earlier]
        scratch[row] = remainder / work.reduced[first + row, first + row]
        variance += remainder * scratch[row]
    return variance
