"""Every option is a documented keyword and a flag, and a slip gets the name that was meant."""

import inspect
import pydoc
import re
from pathlib import Path

import pytest
from support.inputs import example_counts, example_sheet

import bader_stream as bs
from bader_stream.cli import main

CALLS = {"run": bs.fit, "check": bs.check, "resume": bs.resume}


@pytest.mark.parametrize("call", [*CALLS.values(), bs.fit_one_group])
def test_help_shows_each_keyword_with_its_type_and_meaning(call):
    parameters = inspect.signature(call).parameters.values()
    text = pydoc.plain(pydoc.render_doc(call))
    assert len(parameters) > 8
    for parameter in parameters:
        assert parameter.kind is not parameter.VAR_KEYWORD and parameter.annotation is not parameter.empty
        assert re.search(rf"^    {parameter.name}\n        \S", text, re.MULTILINE), parameter.name


@pytest.mark.parametrize("name", CALLS)
def test_flags_and_keywords_are_the_same_options(name, capsys):
    with pytest.raises(SystemExit):
        main([name, "--help"])
    flags = {
        flag.replace("-", "_").removeprefix("no_") for flag in re.findall(r"  --([a-z0-9-]+)", capsys.readouterr().out)
    }
    assert flags - {"json"} == set(inspect.signature(CALLS[name]).parameters) - {"counts", "path", "client"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"blocks": "donor"}, "no option 'blocks'. Did you mean `block`?"),
        ({"block": "doner"}, "no column 'doner' for `block`. Did you mean 'donor'?"),
        ({"reference": "Ctrl"}, "Did you mean 'ctl'?"),
        ({"dispersion": "trend"}, "Did you mean 'trended'?"),
        ({"size_factors": "median_ratio"}, "Did you mean 'median-ratio'?"),
        ({"fix": "sigma_gama=1"}, "Did you mean 'sigma_gamma'?"),
        ({"min_total": 0}, "`min_total` must be a whole number"),
        ({"sampler": "paper", "block": "donor"}, "Leave out sampler='paper'."),
    ],
)
def test_slips_from_python(options, words):
    with pytest.raises(bs.InputError, match=re.escape(words)) as caught:
        bs.check(example_counts(), example_sheet().assign(donor=list("xyxy")), **{"reference": "ctl"} | options)
    assert "--" not in str(caught.value)


def test_an_unknown_keyword_is_still_a_type_error():
    with pytest.raises(TypeError, match="Did you mean `threads`"):
        bs.resume("run", thread=2)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "counts.tsv", "--outt", "run"], "Did you mean --out?"),
        (["check", "counts.tsv", "--min_total=3"], "Did you mean --min-total?"),
        (["reslts", "run"], "Did you mean results?"),
    ],
)
def test_slips_in_the_shell(arguments, words, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert words in capsys.readouterr().err


def test_a_mistyped_gene_and_advice_in_the_callers_own_terms(quick_fit, command):
    fit = quick_fit(draws=5)
    assert "Did you mean 'gene2600'?" in command("results", fit.path, "--genes", "Gnee2600")[2]
    assert f"bader_stream.resume({str(fit.path)!r}, draws=500)" in fit.warnings[-1]
    assert f"bader-stream resume {fit.path} --draws 500" in command("resume", fit.path)[2]


def test_no_message_spells_a_flag_itself():
    package = Path(bs.__file__).parent
    sources = [path for path in package.rglob("*.py") if path.parent.name != "cli"]
    assert len(sources) > 100
    assert not [(path.name, found) for path in sources for found in re.findall(r'[ "(]--[a-z]+', path.read_text())]
