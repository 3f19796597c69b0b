"""Fill the cache of kernels before any run needs it, as when building an image."""

from pathlib import Path

import numpy as np

from bader_stream.base import kernel_folders
from bader_stream.engine.kernels import compile_for
from bader_stream.model.design import Design
from bader_stream.options.keywords import options_of
from bader_stream.options.requests import FitRequest
from bader_stream.sampler import sampler_class


def compile_ahead() -> Path:
    """Compile each sampler, without blocks and with them, and return the folder. Sizes make no difference to code."""
    folder = kernel_folders.to_fill()
    samplers = next(option.choices for option in options_of(FitRequest) if option.name == "sampler")
    for name in samplers:
        for factors in ({}, {"donor": ["1", "2", "1", "2"]}):
            design = Design(2, np.ones(4), factors)
            compile_for(sampler_class(name)(design, 0), design.libraries, folder)
    return folder
