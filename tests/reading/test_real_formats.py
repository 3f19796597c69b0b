"""Files as real tools wrote them, against pandas."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import scipy.io
from support.inputs import read

from bader_stream.base.errors import InputError


@pytest.mark.parametrize(
    ("name", "options", "column"),
    [
        ("htseq/WTCHG_536273_229157.tsv", {"header": None}, 3),
        ("htseq/counts.tsv", {}, "count"),
        ("star/ERR458837_subsamp_1ReadsPerGene.out.tab", {"header": None}, 2),
        ("gct/downsampled.bam.gene_reads.gct", {"skiprows": 2}, "Counts"),
        ("salmon/SRR1197474/quant.sf", {}, "NumReads"),
        ("kallisto/abundance.tsv", {}, "est_counts"),
        ("rsem/ERR188021.genes.results.gz", {}, "expected_count"),
        ("rsem/ERR188088.genes.results.gz", {}, "expected_count"),
    ],
)
def test_files_of_one_library(public, tmp_path, name, options, column):
    path = public / "formats" / name
    for library in "xyz":
        (tmp_path / library).mkdir()
        shutil.copy(path, tmp_path / library)
    found = read(sorted(tmp_path.glob("*/*")), {"x": "ctl", "y": "ctl", "z": "trt"})
    expected = pd.read_csv(path, sep="\t", index_col=0, **options)[column].filter(regex="^(?!__|N_)")
    assert found.labels["gene"] == expected.index.tolist()
    np.testing.assert_array_equal(found.counts["z"], expected.round())


@pytest.mark.parametrize("name", ["airway_subset.exon_f.txt", "airway_subset.gene_extraattr_fraction.txt"])
def test_featurecounts(public, name):
    path = public / "formats/featurecounts" / name
    expected = pd.read_csv(path, sep="\t", skiprows=1)
    runs = [column[4:14] for column in expected.columns[-8:]]
    found = read(path, dict(zip(runs, ["ctl"] * 4 + ["trt"] * 4, strict=True)))
    np.testing.assert_array_equal(found.counts, expected.iloc[:, -8:].round())
    assert found.counts.index.is_unique
    assert found.labels.get("input_id", found.labels["gene"]) == expected.Geneid.tolist()


def test_matrix_market(public):
    folder = public / "formats/mtx"
    barcodes = pd.read_csv(folder / "barcodes.tsv.gz", header=None)[0]
    found = read(folder, dict(zip(barcodes[:6], ["ctl"] * 3 + ["trt"] * 3, strict=True)))
    np.testing.assert_array_equal(found.counts, scipy.io.mmread(folder / "matrix.mtx.gz").toarray()[:, :6])


@pytest.mark.parametrize("level", ["gene", "exon"])
def test_recount3_is_refused(public, level):
    with pytest.raises(InputError, match=r"recount3.*compute_read_counts"):
        read(public / f"formats/recount/sra.{level}_sums.DRP004088.G026.gz", groups="ctl,trt")


@pytest.mark.slow
def test_pasilla_exons(public, command, tmp_path):
    folder = public / "data/pasilla_exons"
    inputs = [*sorted(folder.glob("*.txt.gz")), "--samples", folder / "samples.csv", "--reference", "untreated"]
    assert command("run", *inputs, "--out", tmp_path, "--warmup", 10, "--draws", 4)[0] == 0
    assert len(pd.read_csv(tmp_path / "results.tsv", sep="\t")) == 70_463
    for library in json.loads(command("check", *inputs, "--json")[1])["libraries"]:
        reads = pd.read_csv(folder / f"{library['name']}.txt.gz", sep="\t", header=None, index_col=0)[1]
        assert library["total"] == reads.filter(like="FBgn").sum()
