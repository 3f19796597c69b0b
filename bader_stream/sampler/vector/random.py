"""Random numbers: one xoshiro128++ stream for each lane (Blackman and Vigna 2021).

A stream is four rows of a state array, holding bits, and every function here advances it in place.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bader_stream.jit import inline
from bader_stream.sampler.vector.lanes import Bits, Floats, Rows, as_bits, as_floats, signed_value, sqrt
from bader_stream.sampler.vector.maths import log, sine

STREAM_ROWS = 4


def new_streams(generator: np.random.Generator, count: int) -> NDArray[np.float32]:
    """Starting states, shape (count, STREAM_ROWS). The odd bit rules out the all-zero state."""
    words = generator.integers(2**32, size=(count, STREAM_ROWS), dtype=np.uint32)
    words[:, 0] |= 1
    return words.view(np.float32)


@inline
def _rotate(x: Bits, places: int) -> Bits:
    return (x << places) | (x >> (32 - places))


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
def log_uniform(stream: Rows) -> Floats:
    """The log of a uniform, from 31 bits so that it reaches −22: a Metropolis step's threshold."""
    return log(signed_value(random_bits(stream) >> 1) * 2.0**-31 + 2.0**-32)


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
def logistic(stream: Rows) -> tuple[Floats, Floats]:
    """A standard logistic variate, and its density."""
    u = uniform(stream)
    return log(u / (1.0 - u)), u * (1.0 - u)
