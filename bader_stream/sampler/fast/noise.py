"""Updates of e, each count's standardised λ. Its target is N(e | 0, 1) · exp(residual)."""

from bader_stream.jit.decorators import inline, subroutine
from bader_stream.sampler.fast.antithetic import antithetic
from bader_stream.sampler.fast.likelihood import count_residual, delta_given
from bader_stream.sampler.fast.rows import NOISE
from bader_stream.sampler.fast.tile import Group, count_of, library_precision
from bader_stream.sampler.vector.lanes import Floats, Rows, splat, where
from bader_stream.sampler.vector.maths import log
from bader_stream.sampler.vector.random import normal_pair, uniform


@inline
def _try_noise(stream: Rows, count: Rows, mean: Floats, p: Floats, proposal: Floats, density: Floats) -> Floats:
    """`density` is the proposal density at the new value over that at the old. Returns the residual afterwards."""
    centre, spread = delta_given(count, mean, p)
    old = count_residual(count, centre + spread * count[NOISE])
    new = count_residual(count, centre + spread * proposal)
    threshold = log(uniform(stream) * density)
    accept = threshold < new - old + 0.5 * (count[NOISE] - proposal) * (count[NOISE] + proposal)
    count[NOISE] = where(accept, proposal, count[NOISE])
    return where(accept, new, old)


@subroutine
def refresh_noise(stream: Rows, group: Group, mean: Floats, p: Floats) -> Floats:
    """Metropolis with an antithetic proposal, whose tails outlast a low count's. Returns the new residual."""
    result = splat(0.0)
    for library in range(group.size):
        count = count_of(group, library)
        proposal, density = antithetic(stream, count[NOISE])
        result += _try_noise(stream, count, mean, library_precision(group, library, p), proposal, density)
    return result


@subroutine
def walk_noise(stream: Rows, group: Group, mean: Floats, p: Floats) -> None:
    """A random walk whose step is a product of two normals, so it comes in all sizes.

    It reaches, and leaves, the long left tail that a low count has.
    """
    for library in range(group.size):
        count = count_of(group, library)
        step, size = normal_pair(stream)
        _try_noise(
            stream, count, mean, library_precision(group, library, p), count[NOISE] + 2.0 * step * size, splat(1.0)
        )
