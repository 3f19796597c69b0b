"""An option that is given twice is never dropped in silence."""

import itertools

import numpy as np
import pandas as pd
import pytest
from support.fitting import counts_with, fit_design

from bader_stream.cli.parser import build_parser

SHORT = {"warmup": 60, "draws": 60}


def parsed(*words):
    return vars(build_parser().parse_args(words))


def test_a_repeated_list_goes_on_and_any_other_repeated_option_is_reported(capsys):
    options = parsed("check", "c.tsv", "--fix", "pi=0.1", "--fix", "tau=1", "--baseline", "a=x", "--baseline", "b=y")
    assert (options["fix"], options["baseline"]) == ("pi=0.1,tau=1", "a=x,b=y")
    assert parsed("results", "run", "--genes", "a", "--genes", "b,c")["genes"] == "a,b,c"
    assert not capsys.readouterr().err
    for command, option in (
        ("check", "--design"),
        ("check", "--seed"),
        ("results", "--top"),
        ("report", "--gene-names"),
    ):
        assert str(parsed(command, "x", option, "1", option, "2")[option[2:].replace("-", "_")]) == "2"
        assert f"{option} takes one value, and is given again. '2' is used, and '1' is not" in capsys.readouterr().err


def test_each_value_of_a_repeated_at_gets_a_fit():
    sheet = pd.DataFrame(itertools.product(["wt", "mut"], ["t0", "t1", "t2"], "fm", "12")).iloc[:, :3]
    sheet.columns = ["strain", "time", "sex"]
    in_mutant = (sheet.strain == "mut") * (sheet.time.map({"t0": 0, "t1": 1, "t2": -2}) + 0.5 * (sheet.sex == "m"))
    counts = counts_with(np.outer([1] * 20 + [0] * 20, in_mutant))
    options = {"design": "~ strain * (time + sex)", "contrast": "strain,mut,wt", **SHORT}
    fits = fit_design(counts, sheet.to_dict("list"), at=["time=t1", "sex=m", "time=t2"], **options)
    assert list(fits) == ["strain_mut_vs_wt_at_sex_m_time_t1", "strain_mut_vs_wt_at_sex_m_time_t2"]
    assert [fit.results().log2_fold_change[:20].mean() for fit in fits.values()] == pytest.approx([1.5, -1.5], abs=0.1)
    assert parsed("check", "c.tsv", "--at", "time=t1", "--at", "time=t2")["at"] == ["time=t1", "time=t2"]
