"""Updates of e, each count's standardised λ. Its target is N(e | 0, 1) · exp(residual)."""

from bader_stream.base.jit import inline, subroutine
from bader_stream.sampler.fast.layout import NOISE, Group, count_of
from bader_stream.sampler.fast.likelihood import count_residual, delta_given
from bader_stream.sampler.vector.lanes import Floats, Rows, splat, where
from bader_stream.sampler.vector.random import log_uniform, normal_pair


@inline
def _try_noise(stream: Rows, count: Rows, mean: Floats, p: Floats, proposal: Floats, bonus: Floats) -> Floats:
    """Accept with exp(change of residual + bonus). Returns the residual afterwards."""
    centre, spread = delta_given(count, mean, p)
    old = count_residual(count, centre + spread * count[NOISE])
    new = count_residual(count, centre + spread * proposal)
    accept = log_uniform(stream) < new - old + bonus
    count[NOISE] = where(accept, proposal, count[NOISE])
    return where(accept, new, old)


@subroutine
def refresh_noise(stream: Rows, group: Group, mean: Floats, p: Floats) -> Floats:
    """Independence Metropolis from N(0, 1). Returns the group's residual afterwards."""
    result, spare = splat(0.0), splat(0.0)
    for library in range(group.size):
        if library % 2:
            proposal = spare
        else:
            proposal, spare = normal_pair(stream)
        result += _try_noise(stream, count_of(group, library), mean, p, proposal, 0.0)
    return result


@subroutine
def walk_noise(stream: Rows, group: Group, mean: Floats, p: Floats) -> None:
    """A random walk whose step is a product of two normals, so it comes in all sizes.

    It reaches, and leaves, the long left tail that a low count has.
    """
    for library in range(group.size):
        count = count_of(group, library)
        step, size = normal_pair(stream)
        proposal = count[NOISE] + 2.0 * step * size
        bonus = 0.5 * (count[NOISE] * count[NOISE] - proposal * proposal)
        _try_noise(stream, count, mean, p, proposal, bonus)
