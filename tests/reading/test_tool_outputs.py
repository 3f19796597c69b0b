"""oarfish, LeafCutter and CELLxGENE Census, and what tools write in their summary rows."""

import shutil

import numpy as np
import pandas as pd
import pytest
from support.inputs import example_counts, example_sheet, read
from support.paths import MISREAD

import bader_stream as bs
from bader_stream.base.errors import InputError
from bader_stream.reading.tables.columns import ids_in_place_of


def test_an_oarfish_folder_is_read_from_its_quant_files():
    case = MISREAD / "oarfish-folder"
    got = read(case / "quants", case / "samples.csv", reference="ctrl", tx2gene=case / "map.tsv").counts
    genes = pd.read_csv(case / "map.tsv", sep="\t", header=None, index_col=0)[1]
    assert got.shape == (20, 6) and got.a1.iloc[0] == 425
    for library in got:
        reads = pd.read_csv(case / "quants" / f"{library}.quant", sep="\t", index_col=0).num_reads
        assert got[library].to_dict() == reads.groupby(genes).sum().to_dict()


def test_by_products_and_the_map_are_not_taken_for_counts(tmp_path):
    case = MISREAD / "oarfish-folder"
    for file in (case / "quants").iterdir():
        shutil.copy(file, tmp_path / file.name.replace(".quant", ".tsv"))
    shutil.copy(case / "map.tsv", tmp_path)
    got = read(tmp_path, case / "samples.csv", reference="ctrl", tx2gene=tmp_path / "map.tsv").counts
    assert got.shape == (20, 6) and got.a1.iloc[0] == 425


@pytest.mark.parametrize("strand", ["_+", "_NA", ""])
def test_leafcutter_junctions_belong_to_their_clusters(strand, tmp_path):
    case = MISREAD / "leafcutter-usage"
    (tmp_path / "x_perind_numers.counts").write_text(
        (case / "x_perind_numers.counts").read_text().replace("_+", strand)
    )
    (tmp_path / "x_perind.counts").write_text("chrom a1.bam a2.bam\nchr1:1000:1100:clu_1_+ 82/468 92/366\n")
    got = read(tmp_path, case / "groups.txt", reference="ctrl", usage=True)
    assert got.labels["parent_gene"] == [f"chr1:clu_{n}{strand}" for n in range(1, 21) for _ in range(3)]
    assert got.counts["a1.bam"].iloc[:3].tolist() == [82, 343, 43]


def test_census_genes_are_called_by_their_feature_ids(tmp_path):
    options = {"reference": "ctrl", "warmup": 20, "draws": 10, "report": False, "quiet": True}
    results = bs.fit(
        MISREAD / "census-feature-id" / "c.h5ad", pseudobulk="sample", out=tmp_path / "run", **options
    ).results()
    assert list(results.gene_id[:3]) == ["ENSG00000000000", "ENSG00000000001", "ENSG00000000002"]
    assert list(results.gene_name[:3]) == ["SYM0", "SYM1", "SYM2"]


@pytest.mark.parametrize(
    ("index", "titles", "expected"),
    [
        (["3", "8", "21"], ["soma_joinid", "feature_name", "feature_id"], "feature_id"),
        (["0", "1", "2"], ["symbol", "gene_ids"], "gene_ids"),
        (["1", "2", "3"], ["n_cells", "symbol"], "symbol"),
        (["0", "1", "2"], ["n_cells"], None),
        (["7157", "672", "1956"], ["ensembl_id"], None),
        (["TP53", "BRCA1"], ["feature_id"], None),
    ],
)
def test_only_row_numbers_give_way_to_a_column_of_ids(index, titles, expected):
    assert ids_in_place_of(index, titles) == expected


@pytest.mark.parametrize("bad", [-3, np.nan, "n.d.", 1e30])
@pytest.mark.parametrize("form", ["text", "frame", "files", "transposed"])
def test_a_bad_value_is_an_error_only_outside_summary_rows(bad, form, tmp_path):
    def read_with(name):
        counts = pd.concat([example_counts(), pd.DataFrame([[5, bad, 7, 8]], [name], example_counts().columns)])
        if form == "frame":
            return read(counts, example_sheet())
        if form == "files":
            for library in counts:
                counts[library].to_csv(tmp_path / f"{library}.txt", sep="\t", header=False)
            return read(tmp_path, example_sheet())
        (counts.T if form == "transposed" else counts).to_csv(tmp_path / "counts.csv")
        return read(tmp_path / "counts.csv", example_sheet())

    assert read_with("_ambiguous").counts.equals(example_counts())
    with pytest.raises(InputError, match=r"negative|missing|not a number|too large"):
        read_with("g30")
