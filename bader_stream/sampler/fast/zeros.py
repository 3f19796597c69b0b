"""A second way to standardise λ, for zero counts, which holds far from the expansion point.

A zero only says that λ is below about −log s. Its likelihood is close to a normal distribution function, so λ
given (m, α) is close to skew-normal, with known moments. While a rescue round runs, a zero's NOISE row holds
λ's distance from that mean in that sd. A group of zeros can then change mode in one step, where with e held
fixed each would have to lie on the right side of the cut by chance.
"""

import math

from bader_stream.jit.decorators import inline, subroutine
from bader_stream.sampler.fast.likelihood import count_residual, delta_given, gaussian_at, gaussian_part, precision_of
from bader_stream.sampler.fast.rows import COUNT, NOISE, OBSERVED, REGRESSION_COUNT_ROWS, SHIFT, WEIGHT
from bader_stream.sampler.fast.tile import Group, count_of, library_precision
from bader_stream.sampler.vector.lanes import Floats, Rows, any_of, splat, sqrt, where
from bader_stream.sampler.vector.maths import LOG_2, clip, exp, log, maximum, split_exponent

# exp(−exp(x)) ≈ Φ(−(x + _CUT)/√_CUT_VARIANCE)
_CUT, _CUT_VARIANCE = 0.45, 1.44


@inline
def _inverse_mills(t: Floats) -> Floats:
    """About φ(t)/Φ(t), from a bound on Mills' ratio that is exact at zero and far out."""
    size = maximum(t, -t)
    far = (1 - 1 / math.pi) * size + sqrt(t * t + 2 * math.pi) * (1 / math.pi)
    density = exp(-0.5 * t * t) * (2 * math.pi) ** -0.5
    return where(t < 0.0, far, density / (1.0 - density / far))


@inline
def first_read_at(group: Group) -> float:
    """The λ at which a library of the group's typical size is as likely to have a read as none."""
    return -group.log_size - _CUT


@subroutine
def _moments(group: Group, mean: Floats, p: Floats) -> tuple[Floats, Floats]:
    """For a zero in a library of the group's typical size: E[λ] − m, and λ's sd."""
    variance = 1.0 / p
    width = sqrt(variance + _CUT_VARIANCE)
    t = (first_read_at(group) - mean) / width
    hazard = _inverse_mills(t)
    # The share of the variance that the cut removes. The bound keeps some, where `hazard` is inexact.
    lost = clip(hazard * (hazard + t), 0.0, 0.97) * variance / (width * width)
    return -variance * hazard / width, sqrt(variance * (1.0 - lost))


@inline
def _library_moments(
    group: Group, count: Rows, mean: Floats, p: Floats, shared: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """In a regression, each library has its own mean."""
    if group.stride == REGRESSION_COUNT_ROWS and any_of(count[COUNT] == 0.0):
        return _moments(group, mean + count[SHIFT], p)
    return shared


@inline
def _noise_map(count: Rows, mean: Floats, p: Floats, moments: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    """(a, b) such that e = a + b·(the standardised value). For a positive count, e is that value."""
    v = 1.0 / (count[WEIGHT] + p)
    zero = count[COUNT] == 0.0
    scale = 1.0 / sqrt(v)
    shift = (moments[0] + count[WEIGHT] * v * (mean - count[OBSERVED])) * scale
    return where(zero, shift, 0.0), where(zero, moments[1] * scale, 1.0)


@subroutine
def convert(group: Group, mean: Floats, alpha: Floats, to_noise: bool) -> None:
    """Rewrite the NOISE rows from e to the standardised value, or back."""
    p = precision_of(alpha)
    moments = _moments(group, mean, library_precision(group, 0, p))
    for library in range(group.size):
        count = count_of(group, library)
        p_here = library_precision(group, library, p)
        shift, stretch = _noise_map(count, mean, p_here, _library_moments(group, count, mean, p_here, moments))
        if to_noise:
            count[NOISE] = shift + stretch * count[NOISE]
        else:
            count[NOISE] = (count[NOISE] - shift) / stretch


@subroutine
def log_likelihood(group: Group, mean: Floats, alpha: Floats) -> Floats:
    """The log density of the group's counts and converted values, up to a constant."""
    p = precision_of(alpha)
    moments = _moments(group, mean, library_precision(group, 0, p))
    result = gaussian_at(gaussian_part(group, p, mean), mean)
    jacobian, exponent = splat(1.0), splat(0.0)
    for library in range(group.size):
        count = count_of(group, library)
        p_here = library_precision(group, library, p)
        shift, stretch = _noise_map(count, mean, p_here, _library_moments(group, count, mean, p_here, moments))
        centre, spread = delta_given(count, mean, p_here)
        noise = shift + stretch * count[NOISE]
        result += count_residual(count, centre + spread * noise) - 0.5 * noise * noise
        jacobian, carry = split_exponent(jacobian * stretch)
        exponent += carry
    return result + log(jacobian) + LOG_2 * exponent
