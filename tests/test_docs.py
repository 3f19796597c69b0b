"""The docs' examples run, and their links and option lists are true."""

import inspect
import re
import shlex
import tomllib
from pathlib import Path

import matplotlib.pyplot
import pytest

import bader_stream as bs
from bader_stream import plots
from bader_stream.cli import main

matplotlib.use("agg")
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("name", ["tutorial.md", "api.md"])
@pytest.mark.slow
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks, names = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs" / name).read_text(), re.DOTALL), {}
    assert blocks
    for language, code in blocks:
        if language == "python":
            exec(code, names)
        for line in code.splitlines() if language == "sh" else ():
            assert main(shlex.split(line, comments=True)[1:]) == 0, line
    matplotlib.pyplot.close("all")


def test_the_layers_are_shown_as_they_are_enforced():
    layers = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"][0]["layers"]
    assert "".join(f"    {layer}\n" for layer in layers) in (ROOT / "docs/development.md").read_text()


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^)#:]+)[#)]", page.read_text())]
    assert links
    assert not [(page.name, link) for page, link in links if not (page.parent / link).exists()]


def test_every_option_and_public_name_is_documented(capsys):
    text = "".join(page.read_text() for page in PAGES)
    for name in ("run", "resume", "results", "simulate"):
        with pytest.raises(SystemExit):
            main([name, "--help"])
    assert not set(re.findall(r"--[a-z-]+[a-z]", capsys.readouterr().out)) - set(re.findall(r"--[a-z-]+", text))
    public = [*bs.__all__, *plots.__all__, *(name for name, _ in inspect.getmembers(bs.Fit))]
    api = (ROOT / "docs/api.md").read_text()
    assert not [name for name in public if not name.startswith("_") and name not in api]
