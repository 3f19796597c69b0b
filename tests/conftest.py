import gc
import os
import tarfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import bader_stream as bs
from bader_stream.cli import main

pytest.register_assert_rewrite("support")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck), database=None
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The garbage collector would walk every imported module again and again, for a tenth of the tests' time."""
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)


@pytest.fixture(scope="session")
def public():
    """The folder of public data sets, which are not part of this repository."""
    if not os.environ.get("BADER_STREAM_DATA"):
        pytest.skip("needs public data: set BADER_STREAM_DATA to its folder (see docs/development.md)")
    return Path(os.environ["BADER_STREAM_DATA"]).resolve()


@pytest.fixture
def unpack_run(tmp_path):
    """Unpacks a stored run of tests/data, and gives its folder."""

    def unpack(name):
        with tarfile.open(Path(__file__).parent / f"data/{name}.tar.xz") as archive:
            # Python has extraction filters from 3.11.4, and warns from 3.12 if none is chosen.
            archive.extraction_filter = getattr(tarfile, "data_filter", None)
            archive.extractall(tmp_path / "run")
        return tmp_path / "run"

    return unpack


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """2,600 genes at 3 v 3: three segments, the last one short. The sheet also has donors, which have no effect."""
    folder = bs.simulate(2600, 3, seed=5, out=tmp_path_factory.mktemp("simulated"))
    rows = [f"{group}{donor},{group},d{donor}\n" for group in "AB" for donor in "123"]
    (folder / "samples.csv").write_text("".join(["sample,condition,donor\n", *rows]))
    return folder


@pytest.fixture
def quick_fit(simulated, tmp_path_factory):
    def fit(**options):
        defaults = {
            "reference": "A",
            "warmup": 60,
            "draws": 30,
            "quiet": True,
            "report": False,
            "out": tmp_path_factory.mktemp("run"),
        }
        return bs.fit(simulated / "counts.tsv", simulated / "samples.csv", **(defaults | options))

    return fit


@pytest.fixture
def command(capsys, caplog):
    """Run bader-stream in this process. Gives its status, its output, and its messages."""

    def run(*arguments):
        caplog.clear()
        status = main([str(argument) for argument in arguments])
        captured = capsys.readouterr()
        return status, captured.out, captured.err + "\n".join(caplog.messages)

    return run


@pytest.fixture(scope="session")
def long_pass(long_run, tmp_path_factory):
    """As `long_run`, in one pass."""
    arguments = [*long_run[0], "--pilot-genes", 1100]
    folder = tmp_path_factory.mktemp("undisturbed")
    assert main([*map(str, arguments), "--out", str(folder), "--quiet"]) == 0
    return arguments, bs.open(folder)


@pytest.fixture(scope="session")
def long_run(simulated, tmp_path_factory):
    """The arguments of a run to interrupt, and its result if nothing does. Its 600 iterations begin a second file."""
    arguments = ["run", simulated / "counts.tsv", "--samples", simulated / "samples.csv", "--reference", "A"]
    arguments += ["--warmup", 60, "--draws", 270, "--thin", 2, "--threads", 1, "--no-report"]
    folder = tmp_path_factory.mktemp("undisturbed")
    assert main([*map(str, arguments), "--out", str(folder), "--quiet"]) == 0
    return arguments, bs.open(folder)
