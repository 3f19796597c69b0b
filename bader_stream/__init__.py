"""Fully Bayesian differential expression for RNA-seq counts.

import bader_stream as bs

fit = bs.fit("counts.tsv", "samples.csv", reference="untreated", out="run")
fit.results()
"""

import importlib
from typing import TYPE_CHECKING, Any

from bader_stream.base.errors import InputError, RunError, StoreError
from bader_stream.version import __version__

if TYPE_CHECKING:
    from bader_stream.api.calls import check, fit, fit_one_group, open, resume
    from bader_stream.api.fit import Fit
    from bader_stream.api.fits import Fits
    from bader_stream.api.simulate_files import simulate

__all__ = [
    "Fit",
    "Fits",
    "InputError",
    "RunError",
    "StoreError",
    "__version__",
    "check",
    "fit",
    "fit_one_group",
    "open",
    "resume",
    "simulate",
]

# Each name's module is imported on first use, so that importing the package costs nothing.
_MODULE_OF = {
    "Fit": "api.fit",
    "Fits": "api.fits",
    "check": "api.calls",
    "fit": "api.calls",
    "fit_one_group": "api.calls",
    "open": "api.calls",
    "resume": "api.calls",
    "simulate": "api.simulate_files",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module("bader_stream.plots")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'bader_stream' has no attribute {name!r}")
    module = importlib.import_module(f"bader_stream.{_MODULE_OF[name]}")
    return getattr(module, name)


def __dir__() -> list[str]:
    return __all__
