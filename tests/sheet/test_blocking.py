"""Blocks and trends that cannot be fitted are refused."""

import numpy as np
import pytest
from support.fitting import fit_counts

import bader_stream as bs


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"x": list("pppqqq")}, "confounded with 'x'"),
        ({"x": list("ppqrss")}, "confounded with 'x'"),
        ({"x": list("ppqqrr"), "y": list("kkklll")}, "confounded with 'y'"),
        ({"x": list("pqrspt")}, "no replicate to estimate noise"),
        ({"x": list("pqrstu")}, "every library has its own"),
        ({"x": list("pppppp")}, "in every library"),
        ({"x": [7.5, 8.1, 9.3] * 2}, "looks like a measurement"),
        ({"x": [23, 45, 31, 23, 60, 52]}, "looks like a measurement"),
        ({"x": ["p", "q", "", "p", "q", "q"]}, "row 3, column 'x': the cell is empty"),
    ],
)
def test_designs_that_are_refused(columns, words, tmp_path):
    with pytest.raises(bs.InputError, match=words):
        fit_counts(np.full((3, 6), 9), 3, tmp_path, sheet_columns=columns, block=list(columns))


@pytest.mark.parametrize("option", [{"block": "donor"}, {"dispersion": "trended"}])
def test_the_papers_sampler_has_neither(quick_fit, option):
    with pytest.raises(bs.InputError, match="Leave out sampler='paper'"):
        quick_fit(sampler="paper", **option)
