"""What a type checker makes of users' programs."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import bader_stream

# Each `type: ignore` marks a mistake that mypy must find, since an unused one is an error too.
PROGRAM = """
from typing import Any, assert_type

import bader_stream as bs
from bader_stream import plots


def the_arguments_decide() -> None:
    assert_type(bs.fit("counts.tsv", "samples.csv", reference="A", draws=10), bs.Fit)
    assert_type(bs.fit("counts.tsv", "samples.csv", reference="A", by=None), bs.Fit)
    assert_type(bs.fit("cells.h5ad", pseudobulk="donor", by="type"), bs.Fits)
    assert_type(bs.fit("cells.h5ad", by="type", contrast="arm,B,A")["T cells"], bs.Fit)
    assert_type(bs.check("counts.tsv", by="type"), dict[str, Any])


def one_run_needs_no_proof(options: dict[str, Any], column: str | None) -> list[bs.Fit]:
    plots.volcano(bs.open("run"))
    bs.resume("run", draws=20).results(top=3)
    bs.fit("counts.tsv", contrast=["arm", "B", "A"]).results()
    bs.fit("counts.tsv", by=column).results()
    return [bs.open("run"), bs.resume("run"), bs.fit("counts.tsv", test="arm"), bs.fit("counts.tsv", **options)]


def several_runs_are_told_by_isinstance() -> None:
    for result in (bs.open("run"), bs.resume("run"), bs.fit("counts.tsv", test=["arm", "time"])):
        if isinstance(result, bs.Fits):
            result["arm"].results()
            result["arm"].reslts()  # type: ignore[attr-defined]


def mistakes() -> None:
    bs.fit("counts.tsv", refrence="A")  # type: ignore[call-overload]
    bs.fit("counts.tsv", by="type", refrence="A")  # type: ignore[call-overload]
    bs.fit("counts.tsv", draws="many")  # type: ignore[call-overload]
    bs.fit("counts.tsv", by="type").results()  # type: ignore[attr-defined]
    bs.open("run").reslts()  # type: ignore[union-attr]
    bs.resume("run").top("three")  # type: ignore[arg-type]
"""


@pytest.mark.slow
def test_mypy_tells_one_run_from_several_and_still_finds_mistakes(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "program.py").write_text(PROGRAM)
    flags = ["--warn-unused-ignores", "--ignore-missing-imports", "--follow-imports=silent"]
    # Other packages' types say nothing about ours, and reading them would take most of the time.
    flags.append("--no-site-packages")
    environment = os.environ | {"MYPYPATH": str(Path(bader_stream.__file__).parents[1])}
    command = [sys.executable, "-m", "mypy", *flags, "program.py"]
    checked = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout + checked.stderr
