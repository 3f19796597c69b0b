"""The simulated experiments that are easy to fit wrongly."""

from support.paths import FAILING


def files_of(case):
    """Its counts and its sheet."""
    return next((FAILING / case).glob("counts.*")), FAILING / case / "samples.csv"


def calls_of(fit):
    return set(fit.table().query("call != 'none'").index)
