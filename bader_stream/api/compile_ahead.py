"""Fill the cache of kernels before any run needs it, as when building an image."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bader_stream.engine.kernels import compile_for
from bader_stream.jit import kernel_folders
from bader_stream.jit.kernel_cache import compiling
from bader_stream.model.design import Design
from bader_stream.model.random_intercept import RandomIntercept, RatioPrior
from bader_stream.options.declared import DEFAULT_WARMUP
from bader_stream.sampler import sampler_class

_LONGEST_WARMUP = 300
"""Some kernels are called only by tuning, so a warm-up is run. This holds the fast sampler's default one whole, and
spares most of the paper's 2,000 iterations."""


def compile_ahead() -> Path:
    """Compile each sampler, for two groups and for a regression. Returns the folder. Sizes change no code."""
    folder = kernel_folders.to_fill()
    plain = Design.of_two_groups(2, np.ones(4))
    designs = [plain, replace(plain, random=RandomIntercept("donor", ["1", "2", "1", "2"], RatioPrior()))]
    with compiling(fill=folder):
        for name, warmup in DEFAULT_WARMUP.items():
            for design in designs:
                sampler = sampler_class(name)(design, 0)
                compile_for(sampler, design.libraries, 1, min(warmup, _LONGEST_WARMUP))
    return folder
