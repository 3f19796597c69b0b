"""Random numbers: one xoshiro128++ stream for each lane (Blackman and Vigna 2021).

A stream is four rows of a state array, holding bits, and every function here advances it in place.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bader_stream.jit.decorators import inline
from bader_stream.sampler.vector import STREAM_ROWS
from bader_stream.sampler.vector.lanes import Bits, Floats, Rows, as_bits, as_floats, signed_value, sqrt
from bader_stream.sampler.vector.maths import log, sine


def new_streams(generator: np.random.Generator, count: int) -> NDArray[np.float32]:
    """Starting states, shape (count, STREAM_ROWS). The odd bit rules out the all-zero state."""
    words = generator.integers(2**32, size=(count, STREAM_ROWS), dtype=np.uint32)
    words[:, 0] |= 1
    return words.view(np.float32)


@inline
def _rotate(x: Bits, distance: int) -> Bits:
    return (x << distance) | (x >> (32 - distance))


@inline
def random_bits(stream: Rows) -> Bits:
    a, b, c, d = as_bits(stream[0]), as_bits(stream[1]), as_bits(stream[2]), as_bits(stream[3])
    stream[0] = as_floats(a ^ d ^ b)
    stream[1] = as_floats(b ^ c ^ a)
    stream[2] = as_floats(c ^ a ^ (b << 9))
    stream[3] = as_floats(_rotate(d ^ b, 11))
    return _rotate(a + d, 7) + a


@inline
def uniform(stream: Rows) -> Floats:
    """Uniform on (0, 1), never at either end, and symmetric about 1/2."""
    return signed_value((random_bits(stream) >> 8) | 1) * 2.0**-24


@inline
def _fine_uniform(stream: Rows) -> Floats:
    """Uniform on (0, 1], from 31 bits so that it comes down to 2⁻³²."""
    return signed_value(random_bits(stream) >> 1) * 2.0**-31 + 2.0**-32


@inline
def log_uniform(stream: Rows) -> Floats:
    """A Metropolis step's threshold."""
    return log(_fine_uniform(stream))


@inline
def normal_pair(stream: Rows) -> tuple[Floats, Floats]:
    """Two independent N(0, 1) by Box and Muller's method. The angle covers half a turn; a spare bit mirrors it."""
    radius = sqrt(-2.0 * log_uniform(stream))
    bits = random_bits(stream)
    half_angle = signed_value(bits) * (math.pi / 4 * 2.0**-31)
    half_sine = sine(half_angle)
    cosine = 1.0 - 2.0 * half_sine * half_sine
    return radius * sine(2.0 * half_angle), as_floats(as_bits(radius * cosine) ^ (bits << 31))


@inline
def normal(stream: Rows) -> Floats:
    return normal_pair(stream)[0]


@inline
def student_t4(stream: Rows) -> Floats:
    """Student's t with 4 degrees of freedom, by Bailey's (1994) polar form. Its density is ∝ (4 + t²)^(−5/2)."""
    radius = 2.0 * sqrt(1.0 / sqrt(_fine_uniform(stream)) - 1.0)
    return radius * sine(signed_value(random_bits(stream)) * (math.pi / 2 * 2.0**-31))
