"""Offsets for single counts, and transcripts summed to genes."""

import gzip
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import quadrature
from support.exactness import LONG, assert_exact, awkward_counts
from support.fitting import assert_same_draws
from support.inputs import QUANTS_SHEET, example_counts, example_sheet, read, write_quants

import bader_stream as bs
from bader_stream.experiment.assembly import read_experiment
from bader_stream.options.inputs import InputOptions


def offsets_of(counts, samples, **options):
    with read_experiment(counts, samples, InputOptions(**{"reference": "ctl"} | options), None) as experiment:
        names = [library.name for library in experiment.metadata.libraries]
        genes = experiment.spool.texts("gene").to_pylist()
        return pd.DataFrame(np.vstack([experiment.offsets(batch) for batch in experiment.spool]), genes, names)


@pytest.mark.slow
def test_against_numerical_integration(tmp_path):
    rng, fix = np.random.default_rng(0), {"pi": 0.3, "sigma_gamma": 0.7, "psi0": -3.0, "tau": 0.8}
    counts = np.vstack([awkward_counts(rng, 3, 3)[:24], rng.poisson(rng.uniform(3, 200, (12, 1)), (12, 6))])
    offsets = np.exp(rng.normal(0, 0.5, counts.shape))
    names = [f"lib{i}" for i in range(6)]
    options = {"groups": "A,A,A,B,B,B", "reference": "A", "min_total": 1, "report": False, "quiet": True}
    fit = bs.fit(
        pd.DataFrame(counts, columns=names).add_prefix("g", axis=0), offsets=40 * offsets, fix=fix, **options, **LONG
    )
    assert_exact(fit.results(), quadrature.posteriors(counts, 3, offsets, **fix)["robust"])
    centred = offsets / np.exp(np.log(offsets).mean(axis=1, keepdims=True))
    np.testing.assert_allclose(fit.results().base_mean, (counts / centred).mean(axis=1), rtol=1e-5)


def test_a_run_without_offsets_stores_none(quick_fit):
    assert not quick_fit().store.has("observed_data/offset")


@given(st.randoms())
def test_a_table_is_matched_by_its_names(random):
    offsets = (example_counts() + 1.5) ** 0.5
    shuffled = offsets.loc[random.sample(list(offsets.index), 30), random.sample(list(offsets.columns), 4)]
    pd.testing.assert_frame_equal(offsets_of(example_counts(), example_sheet(), offsets=shuffled), offsets)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda offsets: offsets[1:], {}, "no row for 'g0'"),
        (lambda offsets: offsets.drop(columns="b1"), {}, "no column for 'b1'"),
        (lambda offsets: offsets.to_numpy()[1:], {}, "29 rows"),
        (lambda offsets: -offsets, {}, "not their logs"),
        (lambda offsets: 0 * offsets, {}, "make it positive"),
        (lambda offsets: offsets, {"size_factors": "none"}, "Leave out `size_factors`"),
        (lambda offsets: offsets, {"usage": True}, "Leave out `offsets`"),
    ],
)
def test_offsets_that_are_refused(change, options, words):
    with pytest.raises(bs.InputError, match=words):
        read(example_counts(), example_sheet(), offsets=change(example_counts() * 0 + 1.0), **options)


def test_size_factors_may_be_a_series():
    given = pd.Series({"b2": 4.0, "a1": 0.5, "b1": 3.0, "a2": 2.0})
    libraries = read(example_counts(), example_sheet(), size_factors=given).metadata["libraries"]
    assert [library["size_factor"] for library in libraries] == [0.5, 2, 3, 4]
    with pytest.raises(bs.InputError, match="size factors"):
        read(example_counts(), example_sheet(), size_factors=given[1:])


GTF = """#!genome-build made-up
1\tx\tgene\t1\t9\t.\t+\t.\tgene_id "G1"; gene_name "One";
1\tx\ttranscript\t1\t9\t.\t+\t.\tgene_id "G1"; transcript_id "T1"; gene_name "One";
1\tx\texon\t1\t9\t.\t+\t.\tgene_id "G1"; transcript_id "T1"; gene_name "One";
1\tx\texon\t1\t9\t.\t+\t.\tgene_id "G1"; transcript_id "T11"; gene_name "One";
1\tx\texon\t1\t9\t.\t+\t.\ttranscript_id "T3"; gene_id "G2";
"""
GFF = """##gff-version 3
1\tx\tgene\t1\t9\t.\t+\t.\tID=gene:G1;Name=One
1\tx\tmRNA\t1\t9\t.\t+\t.\tID=transcript:T1;Parent=gene:G1;Name=One-201
1\tx\texon\t1\t9\t.\t+\t.\tParent=transcript:T1
1\tx\tlnc_RNA\t1\t9\t.\t+\t.\tID=transcript:T11;Parent=gene:G1
1\tx\tmRNA\t1\t9\t.\t+\t.\tID=transcript:T3;Parent=gene:G2
"""
MAPS = [
    GTF,
    GFF,
    "TXNAME,GENEID\nT1.2,G1\nT11.7,G1\nT3.1,G2\n",
    "T1\tG1\nT11\tG1\nT3\tG2\n",
    "G1\tT1\nG1\tT11\nG2\tT3\n",
    "T1\tG1\tOne\nT11\tG1\tOne\nT3\tG2\tTwo\n",
    '"","gene_id","tx"\n"1","G1","T1"\n"2","G1","T11"\n"3","G2","T3"\n',
    "tx\tgene_id\ta1\ta2\nT1\tG1\t5\t6\nT11\tG1\t5\t6\nT3\tG2\t5\t6\n",
]


@pytest.mark.parametrize("text", MAPS)
@pytest.mark.parametrize("spelling", ["{}", "{}.4", "{}.4|G.1|-|x|"])
def test_maps_and_ids_of_every_kind(text, spelling, tmp_path, caplog):
    reads = np.array([[10.4], [20.4], [5], [40]]) * np.ones(6)
    write_quants(
        tmp_path / "quants",
        reads,
        np.array([100, 400, 50, 70]),
        [spelling.format(transcript) for transcript in ("T1", "T11", "T3", "T9")],
    )
    (tmp_path / "map").write_bytes(gzip.compress(text.encode()))
    found = read(tmp_path / "quants", QUANTS_SHEET, tx2gene=tmp_path / "map")
    assert found.counts.a1.to_dict() == {"G1": 31, "G2": 5} and found.metadata["offsets"] == "lengths"
    assert ("gene_name" in found.labels) == ("One" in text) and found.labels.get("gene_name", ["One"])[0] == "One"
    assert "lacks 1 feature" in caplog.text and "52.8% of the reads" in found.metadata["warnings"][0]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"x": "y", "z": "w"}, "None of the IDs in the counts"),
        (pd.DataFrame({"tx": ["g1", "g1"], "gene_id": ["A", "B"]}), "puts 'g1' in two genes"),
        (pd.DataFrame({"tx": ["t1"], "gene_id": ["g1"]}), "genes already"),
        (pd.DataFrame({"tx": ["g1"], "a": ["x"], "b": ["y"], "c": ["z"]}), "which column holds the genes"),
    ],
)
def test_maps_that_are_refused(given, words):
    with pytest.raises(bs.InputError, match=words):
        read(example_counts(), example_sheet(), tx2gene=given)


@pytest.mark.slow
def test_a_switch_to_a_longer_isoform_is_no_change_of_the_gene(tmp_path):
    rng = np.random.default_rng(0)
    genes = 600
    long_share = np.where((np.arange(genes) < 30)[:, None] & (np.arange(6) >= 3), 0.9, 0.1)
    molecules = np.exp(rng.normal(-1, 0.7, (genes, 1)) + rng.normal(0, 0.1, (genes, 6)))
    lengths = np.tile([500, 4000], genes)
    reads = rng.poisson(
        np.stack([1 - long_share, long_share], axis=1).reshape(-1, 6)
        * np.repeat(molecules, 2, axis=0)
        * lengths[:, None]
    )
    ids = [f"t{i}" for i in range(2 * genes)]
    write_quants(tmp_path / "quants", reads, lengths, ids)
    options = {
        "reference": "ctl",
        "tx2gene": {transcript: f"g{i // 2}" for i, transcript in enumerate(ids)},
        "report": False,
        "quiet": True,
    }
    fit = bs.fit(tmp_path / "quants", QUANTS_SHEET, draws=200, **options)
    assert (fit.results().call == "none").all()
    naive = bs.fit(pd.DataFrame(reads, ids, list(QUANTS_SHEET)), QUANTS_SHEET, draws=200, **options)
    assert (naive.results().call[:30] == "up").all()
    bs.fit(tmp_path / "quants", QUANTS_SHEET, draws=50, memory="412MB", out=tmp_path / "run", **options)
    assert_same_draws(fit, bs.resume(tmp_path / "run", draws=200, quiet=True))


TXIMPORT = """
files <- Sys.glob(file.path(commandArgs(TRUE)[1], "quants/*/quant.sf.gz")); names(files) <- basename(dirname(files))
map <- read.delim(file.path(commandArgs(TRUE)[1], "tx2gene.tsv"))
found <- tximport::tximport(files, "salmon", tx2gene = map, dropInfReps = TRUE)
data <- DESeq2::estimateSizeFactors(DESeq2::DESeqDataSetFromTximport(found, data.frame(row.names = names(files)), ~1))
write.csv(DESeq2::counts(data), "counts.csv"); write.csv(DESeq2::normalizationFactors(data), "offsets.csv")
write.csv(found$length, "salmon.merged.gene_lengths.csv")
"""


@pytest.mark.slow
def test_macrophage_as_tximport_and_deseq2_have_it(public, tmp_path):
    folder = public / "data/macrophage"
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(tximport)"]).returncode:
        pytest.skip("needs R with tximport and DESeq2")
    subprocess.run(
        ["Rscript", "-e", TXIMPORT.strip().replace("\n", "; "), folder], cwd=tmp_path, check=True, capture_output=True
    )
    counts, offsets = (pd.read_csv(tmp_path / f"{name}.csv", index_col=0) for name in ("counts", "offsets"))
    options = {"reference": None, "test": "condition"}
    given = folder / "quants", folder / "samples.csv"
    ours = read(*given, tx2gene=folder / "tx2gene.tsv", **options).counts.loc[counts.index, counts.columns]
    # A sum that ends in a half may round either way.
    assert (ours - counts).abs().max(axis=None) <= 1 and (ours != counts).mean(axis=None) < 1e-3
    for found in (
        offsets_of(*given, tx2gene=folder / "tx2gene.tsv", **options),
        offsets_of(tmp_path / "counts.csv", given[1], offsets=tmp_path / "salmon.merged.gene_lengths.csv", **options),
    ):
        assert found.shape == offsets.shape
        np.testing.assert_allclose(found.loc[offsets.index, offsets.columns], offsets, rtol=1e-4)


def test_a_real_gtf_gives_what_its_table_does(public):
    folder = public / "formats/salmon_gtf"
    files = sorted(folder.glob("*/quant.sf.gz"))
    options = {"groups": "a,a,b,b,c,c", "reference": "a", "treatment": "b"}
    first, second = (
        read(files, tx2gene=folder / name, **options).counts.sort_index() for name in ("example.gtf.gz", "tx2gene.tsv")
    )
    pd.testing.assert_frame_equal(first, second)
