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

# Loaded on first use, so that importing the package costs nothing.
_HOMES = dict.fromkeys(("check", "fit", "fit_one_group", "open", "resume"), "api.calls") | {
    "Fit": "api.fit",
    "Fits": "api.fits",
    "simulate": "api.simulate_files",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module("bader_stream.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'bader_stream' has no attribute {name!r}")
    return getattr(importlib.import_module(f"bader_stream.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
