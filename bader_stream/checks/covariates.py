"""Numbers in a covariate that stand for "missing", such as an age of 999."""

import logging
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.wording import listed, quoted

log = logging.getLogger(__name__)

# Runs of nines, with or without a sign or decimals; their kin for "refused" and "not asked"; and -1.
_CODE = re.compile(r"-?9+(\.9+)?|-?9{2,}[678]|-?(7{3,}|8{3,})|-(1|77|88|98)")


def _is_measured(values: NDArray) -> bool:
    """Whether many values differ, unlike the few doses or times that an experimenter chose."""
    return len(np.unique(values)) > max(3, len(values) / 2)


def _stands_apart(code: float, others: NDArray) -> bool:
    """Whether a possible code is out of place beside the `others`, none of which looks like a code."""
    lowest, highest = others.min(), others.max()
    if 0 < code < 10:
        # 9 is a usual time or dose, and a code only beside a yes or no.
        return code == 9 and set(others) in ({0, 1}, {1, 2})
    gap = max(lowest - code, code - highest)
    if not _is_measured(others):
        return bool(gap > highest - lowest)
    # Day -1 may well come before day 0.
    has_wrong_sign = code < 0 < lowest or code < -1 < 0 == lowest
    return bool(has_wrong_sign or gap > (highest - lowest) / 2)


def check_covariate(title: str, numbers: NDArray, libraries: Sequence[str], source: str) -> None:
    """Warn of the libraries whose value of a slope looks like a code. `source` names the sheet."""
    possible = [value for value in np.unique(numbers) if _CODE.fullmatch(f"{value:.15g}")]
    others = numbers[~np.isin(numbers, possible)]
    if len(np.unique(others)) < 2:
        return
    codes = [code for code in possible if _stands_apart(code, others)]
    if not codes:
        return
    is_coded = np.isin(numbers, codes)
    names = [name for name, coded in zip(libraries, is_coded, strict=True) if coded]
    written = " or ".join(f"{code:.15g}" for code in codes)
    rest = numbers[~is_coded]
    log.warning(
        f"In {source}, {quoted(title)} is {written} for {listed(names, 30)}, and from {rest.min():g} to {rest.max():g} "
        f"for the other libraries. If {written} means that it is missing, fill in the true values or remove those "
        "rows: it is fitted as a measurement, which can make false calls."
    )
