"""The size of a sampler's state, from its layout. Planning needs it before numba is loaded."""

import math

from bader_stream.sampler import SEGMENT, paper_rows
from bader_stream.sampler.fast.rows import Layout


def state_bytes(name: str, libraries: int, effects: int = 0, offsets: bool = False, random: bool = False) -> int:
    """For one gene in one chain. The paper's sampler has float64, and the fast one float32."""
    if name == "paper":
        return 8 * math.prod(paper_rows.segment_shape(libraries)) // SEGMENT
    return 4 * Layout(libraries, effects, offsets, random).height
