"""Getting the kernels compiled, or loaded from their cache."""

from pathlib import Path

import numpy as np

from bader_stream.base.kernel_cache import compiling
from bader_stream.model import messages as m
from bader_stream.posterior.diagnostics import load_kernels
from bader_stream.sampler import BLOCK, VARIABLES
from bader_stream.sampler.base import Sampler


def compile_for(sampler: Sampler, libraries: int, fill: Path | None = None) -> None:
    """Call each kernel of a run once, on a block of its own. `compiling` describes `fill`."""
    state = np.zeros((1, *sampler.block_shape), sampler.dtype)
    with compiling(fill):
        sampler.start(state[0], np.ones((1, libraries)), 0, 0)
        sampler.sweep(state, np.full(m.N_ORDERS, 0.5), 0, 0)
        sampler.report(state, np.zeros((1, len(VARIABLES), BLOCK), np.float32))
        sampler.recent(state, clear=True)
        load_kernels()
