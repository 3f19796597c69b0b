"""Getting the kernels compiled, or loaded from their cache."""

import numpy as np

from bader_stream.jit.kernel_cache import compiling
from bader_stream.model import messages as m
from bader_stream.posterior import diagnostics
from bader_stream.posterior.unshrunk import analysis
from bader_stream.sampler import SEGMENT
from bader_stream.sampler.base import Sampler


def compile_for(sampler: Sampler, libraries: int, variables: int, warmup: int = 0) -> None:
    """Call the kernels of a run, on a spare segment. Those that only tuning calls are reached with a `warmup`."""
    state = np.zeros((1, *sampler.segment_shape), sampler.dtype)
    # Any valid priors will do.
    broadcast = np.full(m.N_BROADCAST, 0.5)
    broadcast[[m.SLABS, m.NONCENTRED_SLABS, m.DISPERSIONS]] = 1
    broadcast[m.WARMUP] = warmup
    # An ordinary gene, and one that is off in all libraries but the last: samplers may treat such genes apart.
    counts = np.array([[100.0] * libraries, [0.0] * (libraries - 1) + [1e6]])
    with compiling():
        sampler.start(state[0], counts, 0, 0)
        for iteration in range(warmup + 1):
            broadcast[m.ITERATION] = iteration
            sampler.sweep(state, broadcast, 0, 0)
        sampler.report(state, np.zeros((1, variables, SEGMENT), np.float32))
        sampler.recent(state, clear=True)
        diagnostics.load_kernels()
        analysis.load_kernels()
