"""The commands, their messages, and what they leave on disk."""

import os
import subprocess
import sys

import pytest
from support.processes import COMMAND, run_process

COUNTS = "gene\ta1\ta2\tb1\tb2\ng1\t10\t12\t30\t35\ng2\t100\t120\t90\t95\ng3\t7\t5\t6\t9\ng4\t0\t1\t0\t0\n"
SHEET = "sample,condition\na1,ctl\na2,ctl\nb1,trt\nb2,trt\n"


@pytest.fixture
def run(tmp_path, command):
    def run(*options, counts=COUNTS, sheet=SHEET):
        (tmp_path / "counts.tsv").write_text(counts)
        (tmp_path / "sheet.csv").write_text(sheet)
        files = tmp_path / "counts.tsv", "--samples", tmp_path / "sheet.csv", "--out", tmp_path / "out"
        return command("run", *files, "--reference", "ctl", "--warmup", 20, "--draws", 10, "--no-report", *options)

    return run


def test_summary(run):
    status, out, _ = run()
    assert status == 0
    assert "'trt' (2 libraries) is compared with 'ctl' (2 libraries)" in out
    assert "3 genes fitted; 1 left out" in out
    assert "down are called: s-value at most 0.05" in out


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"counts": COUNTS.replace("120", "-120")}, [], ["counts.tsv, line 3, column 3", "negative"]),
        ({"counts": COUNTS.replace("120", "")}, [], ["line 3, column 3", "missing"]),
        ({"counts": COUNTS.replace("120", "NA")}, [], ["line 3, column 3", "missing"]),
        ({"counts": COUNTS.replace("120", "12o")}, [], ["line 3, column 3", "'12o' is not a number"]),
        ({"sheet": SHEET.replace("b2", "c2")}, [], ["do not match", "'c2'", "'b2'"]),
        ({"sheet": SHEET.replace("trt", "ctl")}, [], ["only one group"]),
        ({"sheet": SHEET.replace("ctl", "wt")}, [], ["'ctl' is not a group", "'wt', 'trt'"]),
        ({"sheet": "sample,condition\na1,ctl\nb1,trt\n"}, [], ["1 v 1"]),
        ({}, ["--fix", "rho=1"], ["'rho'", "sigma_gamma"]),
        ({}, ["--fix", "pi=1.5"], ["between 0 and 1"]),
        ({}, ["--chains", "0"], ["--chains", "at least 1"]),
        ({}, ["--threads", "0"], ["--threads"]),
        ({}, ["--min-total", "9999"], ["--min-total"]),
        ({}, ["--size-factors", "depth"], ["no column 'depth'"]),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(run, tmp_path, change, options, words):
    status, _, messages = run(*options, **change)
    assert status == 2
    for word in words:
        assert word in messages
    assert not (tmp_path / "out").exists()


def test_overwrite_is_asked_for_and_spares_other_files(run, tmp_path):
    results, notes = tmp_path / "out/results.tsv", tmp_path / "out/notes.txt"
    run()
    notes.write_text("mine")
    before = results.read_bytes()
    status, _, messages = run("--seed", 2)
    assert (status, results.read_bytes()) == (2, before)
    assert "--overwrite" in messages
    assert run("--overwrite", counts=COUNTS.replace("120", "x"))[0] == 2
    assert results.read_bytes() == before
    assert run("--seed", 2, "--overwrite")[0] == 0
    assert results.read_bytes() != before
    assert notes.read_text() == "mine"


def test_overwrite_spares_a_results_file_that_no_run_wrote(run, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/results.tsv").write_text("from another tool")
    assert run("--overwrite")[0] == 2
    assert (tmp_path / "out/results.tsv").read_text() == "from another tool"


def test_simulate_does_not_overwrite_unasked(command, tmp_path):
    assert command("simulate", "--genes", 30, "--replicates", 2, "--out", tmp_path)[0] == 0
    assert command("simulate", "--genes", 40, "--replicates", 2, "--out", tmp_path)[0] == 2
    assert len((tmp_path / "counts.tsv").read_text().splitlines()) == 31


def test_help_imports_nothing_heavy():
    done = run_process("run", "--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "--reference" in done.stdout
    assert "argparse" in imported
    assert not imported & {"numpy", "numba", "dask", "zarr", "xarray", "pandas"}


@pytest.mark.slow
def test_demo_gives_plain_lines_off_a_terminal(tmp_path):
    done = subprocess.run([*COMMAND, "demo"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert b"The chains converged" in done.stdout and b"Against the truth" in done.stdout
    assert b"Sampled" in done.stderr and b"\r" not in done.stderr
    assert (tmp_path / "bader-demo/results.tsv").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.slow
def test_progress_bar_on_a_terminal(simulated, tmp_path):
    import pty
    import termios

    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    arguments = ["run", simulated / "counts.tsv", "--groups", "A,A,A,B,B,B", "--reference", "A", "--out", tmp_path]
    subprocess.run([*COMMAND, *arguments], stderr=terminal, stdout=subprocess.DEVNULL, check=True)
    shown = os.read(screen, 2**16).decode()
    assert "%|" in shown and " left" in shown
