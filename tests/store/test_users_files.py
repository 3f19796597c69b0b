"""No command replaces or removes a file that no run wrote."""

import itertools
import shutil
from pathlib import Path

import pytest
from support import object_store
from support.stored_runs import SETS, contents, small_fit

import bader_stream as bs
from bader_stream.api import outputs, running
from bader_stream.storage.local import Local
from bader_stream.storage.urls import as_location
from bader_stream.store import folder as folders
from bader_stream.store import written

MINE = b'{"runs": {"mine": "1"}}'
BESIDE = [
    "runs.json",
    "enrichment.tsv",
    "report.html",
    "genes.tsv",
    ".results.tsv.mine.partial",
    "checkpoints/model.zarr/zarr.json",
    "checkpoints/gene-sets.json",
    "checkpoints/iteration-notes.txt",
    "checkpoints/iteration-7.bak/chains.json",
    "checkpoints/iteration-15/model.pt",
    "checkpoints/iteration-100/model.pt",
]
USAGE = {"usage": True, "tx2gene": {f"g{number}": f"parent{number // 2}" for number in range(20)}}


@pytest.fixture(autouse=True)
def blank_reports(monkeypatch):
    """What a page shows does not matter here, and drawing it takes most of a small run's time."""
    pages = (f"page {number}" for number in itertools.count())
    monkeypatch.setattr("bader_stream.report.page.render", lambda *_: next(pages))


@pytest.fixture(scope="module")
def bucket():
    with object_store.serving():
        yield (as_location(f"s3://lab/files {number}") for number in itertools.count())


@pytest.fixture
def out(request, tmp_path):
    if getattr(request, "param", "disk") == "disk":
        return tmp_path / "run"
    return next(request.getfixturevalue("bucket"))


also_in_a_bucket = pytest.mark.parametrize(
    "out", ["disk", pytest.param("bucket", marks=pytest.mark.slow)], indirect=True
)


def put(folder, *names):
    for name in names:
        as_location(folder / name).parent.make_folder()
        (folder / name).write_bytes(MINE)


def lost(folder, names):
    return [name for name in names if not (folder / name).is_file() or (folder / name).read_bytes() != MINE]


def names_in(folder):
    return as_location(folder).names()


def test_files_beside_a_run_outlast_overwriting_and_extending(out):
    small_fit(out)
    put(out, *BESIDE)
    assert "gene set" not in small_fit(out, seed=2).summary()
    assert bs.resume(str(out), draws=8, quiet=True).draws.sizes["draw"] == 8
    assert not lost(out, BESIDE)


@also_in_a_bucket
def test_files_outlast_changes_between_one_run_and_several(out):
    inner = [f"liver/{name}" for name in BESIDE]
    outer = [name for name in BESIDE if name != "runs.json"]
    small_fit(out)
    put(out, *outer)
    small_fit(out, ["liver", "lung"])
    assert not (out / "results.tsv").exists() and not (out / "posterior.zarr").exists()
    put(out, *inner)
    small_fit(out)
    assert not lost(out, inner + outer)
    assert not {"lung", "runs.json"} & names_in(out)
    assert not {"results.tsv", "posterior.zarr"} & names_in(out / "liver")


def test_all_that_a_run_wrote_is_removed(out):
    fit = small_fit(out, **USAGE)
    fit.enrich(SETS, save=True, quiet=True)
    fit.report()
    assert {"genes.tsv", "enrichment.tsv", "report.html"} <= names_in(out)
    small_fit(out)
    assert names_in(out) == {"posterior.zarr", "results.tsv", "checkpoints"}
    assert not (out / folders.GENE_SETS).exists()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("results.tsv", {}),
        ("report.html", {"report": True}),
        ("enrichment.tsv", {"gene_sets": SETS}),
        ("checkpoints/gene-sets.json", {"gene_sets": SETS}),
        ("checkpoints/request.json", {}),
        ("checkpoints/written.json", {}),
        ("checkpoints/writer", {}),
        ("checkpoints/iteration-3", {}),
        ("genes.tsv", USAGE),
        ("runs.json", {"tissues": ["liver", "lung"]}),
        ("report.html", {"tissues": ["liver", "lung"], "report": True}),
        ("liver/results.tsv", {"tissues": ["liver", "lung"]}),
    ],
)
def test_a_file_in_the_way_is_refused_before_anything_changes(tmp_path, name, options):
    small_fit(tmp_path)
    put(tmp_path, name)
    before = contents(tmp_path)
    with pytest.raises(bs.InputError, match=f"holds .*{Path(name).name}"):
        small_fit(tmp_path, **options)
    assert contents(tmp_path) == before


def test_an_edited_table_is_the_users(out):
    fit = small_fit(out)
    edited = (out / "results.tsv").read_bytes().replace(b"\ng1\t", b"\nG1\t")
    (out / "results.tsv").write_bytes(edited)
    for command in (
        lambda: small_fit(out),
        lambda: bs.resume(str(out), draws=8, quiet=True),
        lambda: fit.name_genes({"g1": "ONE"}),
    ):
        with pytest.raises(bs.InputError, match=r"results\.tsv, which is not as bader-stream wrote it"):
            command()
    assert (out / "results.tsv").read_bytes() == edited
    assert bs.open(str(out)).store.root == fit.store.root


@also_in_a_bucket
def test_report_and_enrich_replace_only_their_own(out):
    fit = small_fit(out)
    put(out, "report.html", "enrichment.tsv")
    with pytest.raises(bs.InputError, match=r"holds report\.html"):
        fit.report()
    with pytest.raises(bs.InputError, match=r"holds enrichment\.tsv"):
        fit.enrich(SETS, save=True, quiet=True)
    assert not lost(out, ["enrichment.tsv"])
    as_location(out / "enrichment.tsv").remove()
    for _ in range(2):
        fit.enrich(SETS, save=True, quiet=True)
    assert not lost(out, ["report.html"])
    as_location(out / "report.html").remove()
    assert fit.report().read_bytes() != fit.report().read_bytes()


def test_a_file_that_comes_during_sampling_stays_and_the_run_resumes(tmp_path, monkeypatch):
    write_all = outputs.write_all
    with monkeypatch.context() as patch, pytest.raises(bs.InputError, match=r"holds results\.tsv"):
        patch.setattr(outputs, "write_all", lambda *given: (put(tmp_path, "results.tsv"), write_all(*given)))
        small_fit(tmp_path)
    assert not lost(tmp_path, ["results.tsv"])
    (tmp_path / "results.tsv").rename(tmp_path / "mine.tsv")
    assert bs.resume(tmp_path, quiet=True).store.progress.finished


def test_the_command_lists_only_what_it_wrote(tmp_path, command):
    small_fit(tmp_path)
    put(tmp_path, "report.html", "enrichment.tsv", "checkpoints/request.json")
    assert command("resume", tmp_path)[1].endswith(f"Written: {tmp_path / 'results.tsv'}\n")


def test_a_run_that_was_copied_without_its_checkpoints(tmp_path):
    small_fit(tmp_path, gene_sets=SETS)
    shutil.rmtree(tmp_path / "checkpoints")
    bs.open(tmp_path).report()
    assert "gene set" in bs.open(tmp_path).summary()
    assert small_fit(tmp_path).store.progress.finished
    assert not (tmp_path / "report.html").exists()


@pytest.mark.parametrize("recorded", [False, True])
def test_a_crash_on_either_side_of_the_record_leaves_the_file_ours(tmp_path, monkeypatch, recorded):
    write_record = written._write_record

    def crash(*given):
        if recorded:
            write_record(*given)
        raise KeyboardInterrupt

    with written.replacing(as_location(tmp_path), "results.tsv") as file:
        file.write(b"first")
    monkeypatch.setattr(written, "_write_record", crash)
    with pytest.raises(KeyboardInterrupt), written.replacing(as_location(tmp_path), "results.tsv") as file:
        file.write(b"second")
    assert (tmp_path / "results.tsv").read_bytes() == b"first"
    assert written.is_ours(as_location(tmp_path), "results.tsv")


@pytest.mark.slow
@pytest.mark.parametrize(("earlier", "new"), [(None, None), (None, ["liver"]), (["liver"], None)])
def test_overwriting_can_be_repeated_after_a_crash_at_any_removal(tmp_path, monkeypatch, earlier, new):
    original = tmp_path / "original"
    small_fit(original, earlier, gene_sets=SETS, report=True)
    put(original, "genes.tsv", "checkpoints/model.zarr")
    monkeypatch.setattr(running, "finish", lambda *_: None)
    monkeypatch.setattr("bader_stream.api.calls._finished", lambda *_: None)
    remove = Local.remove
    for last in itertools.count():
        folder = shutil.copytree(original, tmp_path / str(last))
        removals = itertools.count()

        def crash(path, removals=removals, last=last):
            if path.exists() and next(removals) == last:
                raise KeyboardInterrupt
            remove(path)

        with monkeypatch.context() as patch:
            patch.setattr(Local, "remove", crash)
            try:
                small_fit(folder, new)
                break
            except KeyboardInterrupt:
                pass
        small_fit(folder, new)
        assert not lost(folder, ["genes.tsv", "checkpoints/model.zarr"])
        assert not [*folder.rglob("*.html"), *folder.rglob("enrichment.tsv"), *folder.rglob("results.tsv")]
        assert len(list(folder.rglob("*ing.zarr"))) == 0 and len(list(folder.rglob("posterior.zarr"))) == 1
    assert last >= 5


def test_a_level_renamed_by_case_where_case_does_not_count(tmp_path):
    small_fit(tmp_path, ["Liver", "lung"])
    if not (tmp_path / "liver").exists():
        (tmp_path / "liver").symlink_to("Liver")
    fits = small_fit(tmp_path, ["liver", "lung"], draws=6)
    assert fits["liver"].draws.sizes["draw"] == 6 and (tmp_path / "liver/results.tsv").is_file()


def test_a_disk_that_gives_each_spelling_an_inode(tmp_path, monkeypatch):
    for name in ("Liver", "liver"):
        (tmp_path / name).mkdir(exist_ok=True)
    monkeypatch.setattr(Path, "iterdir", lambda folder: [folder / "Liver"])
    assert Local(tmp_path / "Liver").is_same_folder(Local(tmp_path / "liver"))


def test_a_level_renamed_by_case_leaves_one_folder(out):
    small_fit(out, ["Liver", "lung"])
    fits = small_fit(out, ["liver", "lung"])
    assert sorted(name.lower() for name in names_in(out)) == ["checkpoints", "liver", "lung", "runs.json"]
    assert fits["liver"].store.progress.finished


def test_simulate_replaces_only_a_simulation(tmp_path):
    for genes in (30, 200):
        bs.simulate(genes, out=tmp_path, overwrite=True)
    assert len((tmp_path / "counts.tsv").read_text().splitlines()) == 201
    for name in ("counts.tsv", "samples.csv", "truth.tsv", "sets.gmt"):
        simulated = (tmp_path / name).read_bytes()
        put(tmp_path, name)
        with pytest.raises(bs.InputError, match=f"{name}.*no simulation wrote"):
            bs.simulate(30, out=tmp_path, overwrite=True)
        assert not lost(tmp_path, [name])
        (tmp_path / name).write_bytes(simulated)
