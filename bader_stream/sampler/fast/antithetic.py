"""An antithetic proposal for a value that is roughly N(0, 1): to the other side, and far out if it was near the middle.

z = c·v/(1 − v²)^¼ maps a uniform v on (−1, 1) to nearly N(0, 1), with the tails of Student's t(4). Taken as a circle,
v moves half way round, give or take. That is symmetric in v, so Metropolis-Hastings treats it like an independent draw
from the proposal density. But z and z² both swing to and fro, so their averages settle sooner and the hyperparameters
move further.
"""

from bader_stream.jit.decorators import inline
from bader_stream.sampler.vector.lanes import Floats, Rows, sqrt, where
from bader_stream.sampler.vector.maths import maximum
from bader_stream.sampler.vector.random import uniform

_SCALE = 1.25
"""c above. At zero the proposal density is 1/(2c), and this makes it N(0, 1)'s 0.399."""
_JITTER = 0.6
"""How far v may land from the opposite point. At 0 the chain would only alternate; at 1 its draws are independent."""


@inline
def antithetic(stream: Rows, z: Floats) -> tuple[Floats, Floats]:
    """The proposal, and the proposal density there over that at z."""
    squared = z * z
    root = sqrt((2 * _SCALE**2) / (squared + sqrt(squared * squared + 4 * _SCALE**4)))  # (1 − v²)^¼
    v = z * root * (1 / _SCALE)
    turned = v + (1 - _JITTER) + (2 * _JITTER) * uniform(stream)
    new_v = where(turned > 1.0, turned - 2.0, turned)
    new_root = sqrt(sqrt(maximum((1.0 - new_v) * (1.0 + new_v), 1e-7)))
    ratio = new_root / root
    density = (ratio * ratio) * (ratio * ratio) * ratio * (2.0 - v * v) / (2.0 - new_v * new_v)
    return _SCALE * new_v / new_root, density
