"""A proposal that tends to land on the other side of a bell, and far out if it was near the middle.

z = c·v/(1 − v²)^¼ maps a uniform v on (−1, 1) to nearly N(0, 1), with the tails of Student's t(4). Taken as a circle,
v moves half way round, give or take. That is symmetric, so it is judged like an independent draw from the bell. But z
and z² both swing to and fro, so their averages settle sooner and the hyperparameters move further.
"""

from bader_stream.base.jit import inline
from bader_stream.sampler.vector.lanes import Floats, Rows, sqrt, where
from bader_stream.sampler.vector.maths import maximum
from bader_stream.sampler.vector.random import uniform

_SCALE, _GIVE_OR_TAKE = 1.25, 0.6


@inline
def antithetic(stream: Rows, z: Floats) -> tuple[Floats, Floats]:
    """The proposal, and the bell's density there over that at z."""
    squared = z * z
    root = sqrt((2 * _SCALE**2) / (squared + sqrt(squared * squared + 4 * _SCALE**4)))
    v = z * root * (1 / _SCALE)
    turned = v + (1 - _GIVE_OR_TAKE) + (2 * _GIVE_OR_TAKE) * uniform(stream)
    new_v = where(turned > 1.0, turned - 2.0, turned)
    new_root = sqrt(sqrt(maximum((1.0 - new_v) * (1.0 + new_v), 1e-7)))
    ratio = new_root / root
    density = (ratio * ratio) * (ratio * ratio) * ratio * (2.0 - v * v) / (2.0 - new_v * new_v)
    return _SCALE * new_v / new_root, density
