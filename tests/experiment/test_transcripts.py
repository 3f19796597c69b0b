"""Transcripts are summed to genes, with offsets for their lengths."""

import gzip
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from support.fitting import assert_same_draws
from support.inputs import QUANTS_SHEET, example_counts, example_sheet, offsets_of, read, write_quants

import bader_stream as bs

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
