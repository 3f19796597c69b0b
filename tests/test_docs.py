"""The docs' examples run, and their links and option lists are true."""

import gzip
import inspect
import re
import shlex
import shutil
import subprocess
import tomllib
from pathlib import Path

import matplotlib.pyplot
import numpy as np
import pandas as pd
import pytest
from support.fitting import counts_with
from support.paths import ROOT

import bader_stream as bs
from bader_stream import plots
from bader_stream.cli import main

matplotlib.use("agg")
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
COMMANDS = ["run", "check", "results", "enrich", "report", "counts", "ranks", "resume", "demo", "simulate", "compile"]


def run_r(code):
    """Skips only if R, or a package that the code names, is missing."""
    if not shutil.which("Rscript"):
        pytest.skip("needs R")
    for package in sorted(set(re.findall(r"([\w.]+)::", code))):
        lookup = ["Rscript", "-e", f'cat(system.file(package = "{package}"))']
        if not subprocess.run(lookup, check=True, capture_output=True).stdout:
            pytest.skip(f"needs the R package {package}")
    subprocess.run(["Rscript", "-e", code.strip()], check=True)


def test_a_failing_r_example_fails():
    with pytest.raises(subprocess.CalledProcessError):
        run_r('base::stop("wrong")')
    with pytest.raises(pytest.skip.Exception, match="the R package absent"):
        run_r("absent::call()")


def run_examples(name, capsysbinary, run_options=()):
    examples = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs" / name).read_text(), re.DOTALL)
    names = {}
    assert examples
    for language, code in examples:
        if language == "python":
            exec(code, names)
        if language == "r":
            run_r(code)
        for line in code.replace("\\\n", " ").splitlines() if language == "sh" else ():
            words, _, target = line.partition(" > ")
            capsysbinary.readouterr()
            arguments = shlex.split(words, comments=True)[1:]
            assert main([*arguments, *(run_options if arguments[0] == "run" else ())]) == 0, line
            if target:
                Path(target).write_bytes(capsysbinary.readouterr().out)
    matplotlib.pyplot.close("all")
    return names


@pytest.mark.slow
def test_the_apis_examples_run(tmp_path, monkeypatch, capsysbinary):
    monkeypatch.chdir(tmp_path)
    names = run_examples("api.md", capsysbinary)
    assert names["table"].over_twofold.notna().sum() > 900
    assert (
        run_examples("store.md", capsysbinary)["arviz"]
        .from_netcdf("posterior.nc")
        .posterior.gamma.equals(names["fit"].draws.gamma)
    )


@pytest.fixture
def real(public, tmp_path, monkeypatch):
    """A folder with the public files, under the names that the docs give them. The longest tables are cut."""
    monkeypatch.chdir(tmp_path)
    data = public / "data"
    links = {"quants": "macrophage/quants", "tx2gene.tsv": "macrophage/tx2gene.tsv", "cells.h5ad": "kang/cells.h5ad"}
    for name, path in (
        links | {"wikipathways.gmt": "seqc/wikipathways.gmt", "fission.csv": "fission/samples.csv"}
    ).items():
        Path(name).symlink_to(data / path)
    sheet = pd.read_csv(data / "macrophage/samples.csv")
    sheet.rename(columns={"sample": "names", "donor": "line_id", "condition": "condition_name"}).to_csv(
        "coldata.csv", index=False
    )
    pd.read_csv(data / "fission/counts.tsv.gz", sep="\t")[4000:5000].to_csv("fission.tsv.gz", sep="\t", index=False)
    Path("exons").mkdir()
    shutil.copy(data / "pasilla_exons/samples.csv", "exons")
    for path in data.glob("pasilla_exons/*.gz"):
        Path("exons", path.stem).write_bytes(b"".join(gzip.decompress(path.read_bytes()).splitlines(True)[:8000]))


@pytest.mark.slow
def test_the_tutorial_finds_the_response_to_interferon(real, capsysbinary):
    names = run_examples("tutorial.md", capsysbinary)
    assert (names["table"].call == "up").sum() > 200 and names["fit"].converged
    assert any("nterferon" in name for name in names["enriched"].gene_set[:10])
    assert pd.read_csv("logs.tsv", sep="\t", index_col=0).shape == (len(names["table"]), 12)
    assert Path("ranks.rnk").read_text().split("\t")[0] == names["table"].gene_name[names["best"][0]]
    assert "line_id" in Path("run/report.html").read_text().partition('id="methods"')[2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "holds"),
    [
        ("transcripts.md", lambda _: bs.open("run").store.metadata.offsets == "lengths"),
        ("usage.md", lambda names: names["genes"].top_feature["FBgn0000256"] == "FBgn0000256:009"),
        ("single-cells.md", lambda names: [calls["ISG15"] for calls in names["calls"].values()] == ["up"] * 5),
    ],
)
def test_real_files_lead_to_an_answer(name, holds, real, capsysbinary):
    assert holds(run_examples(name, capsysbinary))


def test_the_command_for_pairs_finds_a_change_that_the_patients_would_hide(tmp_path, monkeypatch, capsysbinary):
    monkeypatch.chdir(tmp_path)
    Path("samples.csv").write_text(
        re.findall(r"```text\n(.*?)```", (ROOT / "docs/batches.md").read_text(), re.DOTALL)[0]
    )
    patients = np.random.default_rng(0).normal(0, 1.5, (200, 3)).repeat(2, axis=1)
    counts = counts_with(patients + np.outer(np.arange(200) < 10, [0, 1] * 3))
    table = pd.DataFrame(counts, columns=pd.read_csv("samples.csv")["sample"]).add_prefix("g", axis=0)
    table.to_csv("counts.tsv", sep="\t", index_label="gene")
    run_examples("batches.md", capsysbinary, ["--draws", "100", "--no-report"])
    assert bs.open("run").results().call[:10].tolist() == ["up"] * 10


def write_patients():
    """Ten genes of each kind, in turn: responding in Y only, in both groups, more in Y, and higher in Y throughout."""
    donor = np.repeat(np.arange(12), 2)
    in_y = donor >= 6
    treated = np.tile([False, True], 12)
    changes = np.random.default_rng(0).normal(0, 0.2, (300, 12))[:, donor]
    changes[:40] += np.repeat([treated & in_y, treated, treated * (1 + in_y), 2 * in_y], 10, axis=0)
    counts = pd.DataFrame(counts_with(changes)).add_prefix("lib").add_prefix("g", axis=0)
    counts.to_csv("patients.tsv", sep="\t", index_label="gene_id")
    sheet = {"donor": donor, "group": np.where(in_y, "Y", "X"), "condition": np.where(treated, "trt", "ctrl")}
    pd.DataFrame(sheet, counts.columns).to_csv("patients.csv", index_label="sample")


@pytest.mark.slow
def test_the_recipes_for_designs_find_what_they_say(real, capsysbinary):
    write_patients()
    names = run_examples("designs.md", capsysbinary, ["--no-report"])
    assert names["interaction"].top(1).gene_id[0] == "SPBC2F12.09c"
    assert set(names["only_in_y"]) == {f"g{index}" for index in range(10)}
    assert pd.read_csv("responses.tsv", sep="\t").question.value_counts().tolist() == [300] * 3

    groups = bs.open("groups").results()
    assert (groups.call[30:40] == "up").all()
    assert (groups.call[40:] != "none").sum() <= 0.1 * (groups.call != "none").sum()
    # Each ten's mean has a standard error of 0.04.
    treated = bs.open("treated").results().log2_fold_change[:40].to_numpy()
    assert treated.reshape(4, 10).mean(axis=1) == pytest.approx([1, 0, 1, 2], abs=0.16)

    times = bs.open("times")
    assert times["minute_30_vs_0_in_strain_mut_minus_wt"].top(1).gene_id[0] == "SPBC2F12.09c"
    for course in (times["minute"], bs.open("curve")):
        assert course.table().call["SPBC2F12.09c"] == "changed"


def test_the_layers_are_shown_as_they_are_enforced():
    layers = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"][0]["layers"]
    assert "".join(f"    {layer}\n" for layer in layers) in (ROOT / "docs/development.md").read_text()


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^)#:]+)[#)]", page.read_text())]
    assert links
    assert not [(page.name, link) for page, link in links if not (page.parent / link).exists()]
    for page in PAGES:
        for file, anchor in re.findall(r"\]\(([^)#:]*)#([^)]+)\)", page.read_text()):
            headings = re.findall(r"(?m)^#+ (.*)", (page.parent / file if file else page).read_text())
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], (
                page.name,
                anchor,
            )


def test_every_option_and_public_name_is_documented(capsys):
    text = "".join(page.read_text() for page in PAGES)
    for name in COMMANDS:
        with pytest.raises(SystemExit):
            main([name, "--help"])
    assert not set(re.findall(r"--[a-z0-9-]+[a-z]", capsys.readouterr().out)) - set(re.findall(r"--[a-z0-9-]+", text))
    reference = (ROOT / "docs/reference.md").read_text()
    names = [name for name in bs.__all__ if not name.startswith("_")]
    assert not [name for name in names if not re.search(rf":: bader_stream\.{name}\b", reference)]
    members = [member for kind in (bs.Fit, bs.Fits) for name, member in vars(kind).items() if not name.startswith("_")]
    public = [*(getattr(bs, name) for name in names), *(getattr(plots, name) for name in plots.__all__), *members]
    assert not [member for member in public if not inspect.getdoc(member)]
