"""A group's likelihood, split without approximation into a Gaussian part and a small residual.

For a count k, take any point l and any tilt t. With w = s·exp(l), δ = λ − l and d = (k − w − t)/w,

    log Poisson(k | s·exp(λ)) = const − w·(λ − y)²/2 + [t·δ − w·R(δ)],    y = l + d,

where R(δ) = exp(δ) − 1 − δ − δ²/2. So the count acts as an observation y of λ with precision w, and the
bracket is its residual. With the group's mean m, λ's precision p and v = 1/(w + p), the state holds not λ but e:

    δ = d + p·v·(m − y) + √v·e.

The posterior is then  priors × Π N(y | m, 1/p + 1/w) · N(e | 0, 1) · exp(residual).
The rows WEIGHT, OBSERVED, OFFSET, TILT and NOISE hold w, y, d, t and e.
"""

from typing import NamedTuple

from bader_stream.jit.decorators import inline, subroutine
from bader_stream.sampler.fast.rows import COUNT, NOISE, OBSERVED, OFFSET, TILT, WEIGHT
from bader_stream.sampler.fast.tile import Group, Point, count_of, library_precision
from bader_stream.sampler.vector.lanes import Floats, Mask, Rows, any_of, prefetch, skip, splat, sqrt, where
from bader_stream.sampler.vector.maths import LOG_2, clip, exp, exp_remainder, log, split_exponent

# Beyond this the likelihood is flat (below) or nil (above), and products of p would leave float32's range.
_ALPHA_LIMIT = 50.0


class Gaussian(NamedTuple):
    """The log of Π N(y | m, 1/p + 1/w) as a function of m: peak − precision·(m − centre)²/2."""

    peak: Floats
    precision: Floats
    centre: Floats


@inline
def gaussian_at(part: Gaussian, mean: Floats) -> Floats:
    return part.peak - 0.5 * part.precision * (mean - part.centre) * (mean - part.centre)


@inline
def choose_gaussian(mask: Mask, yes: Gaussian, no: Gaussian) -> Gaussian:
    return Gaussian(
        where(mask, yes.peak, no.peak), where(mask, yes.precision, no.precision), where(mask, yes.centre, no.centre)
    )


@inline
def precision_of(alpha: Floats) -> Floats:
    return exp(-clip(alpha, -_ALPHA_LIMIT, _ALPHA_LIMIT))


@inline
def observed_precision(count: Rows, p: Floats) -> Floats:
    """u = w·p·v, the precision of y about its mean."""
    return count[WEIGHT] * (p / (count[WEIGHT] + p))


@inline
def gaussian_part(group: Group, p: Floats, near: Floats) -> Gaussian:
    """Sum up the observations, each of precision u = w·p·v. `near` is any value close to the group's mean."""
    precision = splat(1e-30)  # Not zero, so that a group with no library has a centre.
    first, second = splat(0.0), splat(0.0)  # Weighted moments about `near`.
    product, exponent = splat(1.0), splat(0.0)
    for library in range(group.size):
        count = count_of(group, library)
        precision_here = library_precision(group, library, p)
        shrink = precision_here / (count[WEIGHT] + precision_here)
        u = count[WEIGHT] * shrink
        gap = count[OBSERVED] - near
        precision += u
        first += u * gap
        second += u * gap * gap
        product, carry = split_exponent(product * shrink)
        exponent += carry
    shift = first / precision
    squares = second - first * shift
    return Gaussian(0.5 * (log(product) + LOG_2 * exponent - squares), precision, near + shift)


@inline
def delta_given(count: Rows, mean: Floats, p: Floats) -> tuple[Floats, Floats]:
    """(a, b) such that δ = a + b·e."""
    v = 1.0 / (count[WEIGHT] + p)
    return count[OFFSET] + p * v * (mean - count[OBSERVED]), sqrt(v)


@inline
def count_residual(count: Rows, delta: Floats) -> Floats:
    return count[TILT] * delta - count[WEIGHT] * exp_remainder(delta)


@subroutine
def residual(group: Group, mean: Floats, p: Floats) -> Floats:
    result = splat(0.0)
    for library in range(group.size):
        count = count_of(group, library)
        # Every sweep passes here with time to spare, so this is where the next tile is fetched from memory.
        for row in range(COUNT):
            prefetch(skip(count, group.height + row))
        centre, spread = delta_given(count, mean, library_precision(group, library, p))
        result += count_residual(count, centre + spread * count[NOISE])
    return result


class Fit(NamedTuple):
    """A gene's likelihood at its current values, in pieces."""

    a: Gaussian
    b: Gaussian
    residual: Floats


@inline
def choose_fit(mask: Mask, yes: Fit, no: Fit) -> Fit:
    return Fit(
        choose_gaussian(mask, yes.a, no.a), choose_gaussian(mask, yes.b, no.b), where(mask, yes.residual, no.residual)
    )


@inline
def load_fit(tile: Rows, first: int) -> Fit:
    rows = skip(tile, first)
    return Fit(Gaussian(rows[0], rows[1], rows[2]), Gaussian(rows[3], rows[4], rows[5]), rows[6])


@inline
def store_fit(tile: Rows, first: int, fit: Fit) -> None:
    rows = skip(tile, first)
    rows[0], rows[1], rows[2] = fit.a
    rows[3], rows[4], rows[5] = fit.b
    rows[6] = fit.residual


@inline
def precisions_of(point: Point) -> tuple[Floats, Floats]:
    """Of both groups. One exp serves where they share their α."""
    p_a = precision_of(point.alpha_a)
    if any_of(point.alpha_a != point.alpha_b):
        return p_a, precision_of(point.alpha_b)
    return p_a, p_a


@inline
def gaussian_parts(a: Group, b: Group, point: Point) -> tuple[Gaussian, Gaussian]:
    p_a, p_b = precisions_of(point)
    return gaussian_part(a, p_a, point.mu), gaussian_part(b, p_b, point.mu + point.gamma)


@inline
def gene_residual(a: Group, b: Group, point: Point) -> Floats:
    p_a, p_b = precisions_of(point)
    return residual(a, point.mu, p_a) + residual(b, point.mu + point.gamma, p_b)
