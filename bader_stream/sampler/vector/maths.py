"""Elementary functions of Floats, accurate to a few float32 roundings."""

import math

from bader_stream.jit.decorators import inline
from bader_stream.sampler.vector.lanes import Floats, any_of, as_bits, as_floats, signed_value, where

LOG_2 = math.log(2)
EXP_LIMIT = 80.0

# log 2 in two parts; the first has few enough bits that its product with an exponent is exact.
_LOG_2_HIGH = 355 / 512
_LOG_2_LOW = LOG_2 - _LOG_2_HIGH
# Adding this rounds to an integer, and leaves that integer plus float32's exponent bias in the low bits.
_ROUNDER = 1.5 * 2**23 + 127
# (exp(r) − 1 − r)/r², interpolated at five Chebyshev points.
_C2, _C3, _C4, _C5, _C6 = 0.5, 0.16666577, 0.0416665543, 0.00836317307, 0.00139262029
_ONE_BITS = 0x3F800000
_ROOT_HALF_BITS = 0x3F3504F3
_MANTISSA = 0x007FFFFF


@inline
def maximum(a: Floats, b: Floats) -> Floats:
    return where(a > b, a, b)


@inline
def minimum(a: Floats, b: Floats) -> Floats:
    return where(a < b, a, b)


@inline
def clip(x: Floats, low: Floats, high: Floats) -> Floats:
    return minimum(maximum(x, low), high)


@inline
def exp(x: Floats) -> Floats:
    """2ⁿ·exp(r), with |r| ≤ log(2)/2. x is held to ±EXP_LIMIT so that the result is a positive, normal number."""
    x = clip(x, -EXP_LIMIT, EXP_LIMIT)
    rounded = x * (1 / LOG_2) + _ROUNDER
    n = rounded - _ROUNDER
    r = x - n * _LOG_2_HIGH - n * _LOG_2_LOW
    r2 = r * r
    tail = (_C2 + r * _C3) + r2 * (_C4 + r * _C5 + r2 * _C6)
    return as_floats(as_bits(rounded) << 23) * (1.0 + (r + r2 * tail))


@inline
def exp_remainder(x: Floats) -> Floats:
    """R(x) = exp(x) − 1 − x − x²/2, without cancellation near zero."""
    x2 = x * x
    high = 1 / 5040 + x * (1 / 40320) + x2 * (1 / 362880 + x * (1 / 3628800))
    series = (x2 * x) * (1 / 6 + x * (1 / 24) + x2 * (1 / 120 + x * (1 / 720) + x2 * high))
    far = x2 > 1.0
    if any_of(far):
        return where(far, exp(x) - (1.0 + x + 0.5 * x2), series)
    return series


@inline
def log(x: Floats) -> Floats:
    """log(x) for positive, normal x: n·log 2 + 2·artanh((f − 1)/(f + 1)), where x = 2ⁿ·f and f is near 1."""
    shifted = as_bits(x) + (_ONE_BITS - _ROOT_HALF_BITS)
    n = signed_value((shifted >> 23) - 127)
    f = as_floats((shifted & _MANTISSA) + _ROOT_HALF_BITS)
    t = (f - 1.0) / (f + 1.0)
    t2 = t * t
    return n * LOG_2 + t * (2.0 + t2 * (2 / 3 + t2 * (2 / 5 + t2 * (2 / 7))))


@inline
def log_add(a: Floats, b: Floats) -> Floats:
    """log(exp(a) + exp(b))."""
    top = maximum(a, b)
    return top + log(1.0 + exp(where(a > b, b, a) - top))


@inline
def split_exponent(x: Floats) -> tuple[Floats, Floats]:
    """(f, n) with x = f·2ⁿ and 1 ≤ f < 2. It keeps a long product in range, to take one log at the end."""
    bits = as_bits(x)
    return as_floats((bits & _MANTISSA) | _ONE_BITS), signed_value((bits >> 23) - 127)


@inline
def scaled_tail(z: Floats) -> Floats:
    """Φ(−z)·exp(z²/2) for z ≥ 0, with Φ right to 10⁻⁷ (Abramowitz and Stegun, 26.2.17)."""
    t = 1.0 / (1.0 + 0.2316419 * z)
    series = 0.319381530 + t * (-0.356563782 + t * (1.781477937 + t * (-1.821255978 + t * 1.330274429)))
    return (2 * math.pi) ** -0.5 * t * series


@inline
def sine(x: Floats) -> Floats:
    """sin(x) for |x| ≤ π/2."""
    x2 = x * x
    series = 1 / 120 + x2 * (-1 / 5040 + x2 * (1 / 362880 + x2 * (-1 / 39916800)))
    return x + (x * x2) * (-1 / 6 + x2 * series)
