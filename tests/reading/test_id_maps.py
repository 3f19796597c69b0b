"""Maps from transcripts to genes and from IDs to symbols: tables, GTF and GFF3."""

import logging

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.inputs import read
from support.paths import MISREAD

import bader_stream as bs

SHEET = {"a1": "ctl", "a2": "ctl", "b1": "trt", "b2": "trt"}


def read_case(case, counts="counts.tsv", **maps):
    folder = MISREAD / case
    paths = {option: folder / name for option, name in maps.items()}
    return read(folder / counts, folder / "samples.csv", reference="ctrl", **paths)


def counts_of(ids):
    """Each row has its own power of two, so a sum shows which rows went into it."""
    return pd.DataFrame({library: 8 * 2 ** np.arange(len(ids)) for library in SHEET}, ids)


def sums_and_symbols(ids, text, folder):
    (folder / "map").write_text(text)
    found = read(counts_of(ids), SHEET, tx2gene=folder / "map")
    return (found.counts.a1 // 8).to_dict(), found.labels.get("gene_name")


def annotation(*lines):
    return "".join(f"1\tx\t{kind}\t1\t9\t.\t+\t.\t{attributes}\n" for kind, attributes in lines)


def test_worm_genes_of_one_cosmid_stay_apart(caplog):
    found = read_case("tx2gene-worm-ids", tx2gene="map.tsv")
    assert found.counts.a1["WBGene00000103"] == 34
    assert "lacks 2 features, such as 'F10D7.7'" in caplog.text


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("map.tsv", "'tx_id' and their genes in 'ensgene', with symbols in 'symbol'"),
        ("sleuth.tsv", "'target_id' and their genes in 'ens_gene', with symbols in 'ext_gene'"),
        ("kb_t2g.txt", "column 1 and their genes in column 2, with symbols in column 3"),
    ],
)
def test_sums_are_by_id_and_the_columns_are_named(name, columns, caplog):
    caplog.set_level(logging.INFO, "bader_stream")
    found = read_case("tx2gene-sums-by-symbol", tx2gene=name)
    assert found.labels["gene"] == [f"ENSG{number:011}" for number in range(1, 21)]
    assert found.counts.a1.iloc[0] == 425
    assert found.labels["gene_name"][:2] == ["SYM1", "SYM2"]
    assert columns in caplog.text


@pytest.mark.parametrize(
    ("name", "symbols"),
    [
        ("a.gtf", ["PIP1;1", "PIP1;2", "PIP1;3"]),
        ("a.gff3", ["PIP1;1", "PIP1;2", "PIP1;3"]),
        ("old_ensembl.gtf", ["SAT1G00010", "SAT1G00020", "SAT1G00030"]),
    ],
)
def test_semicolons_in_names_and_spaces_before_attributes(name, symbols):
    found = read_case("gtf-semicolon-in-name", tx2gene=name)
    assert len(found.counts) == 20
    assert found.counts.a1["AT1G00010"] == 425
    assert found.labels["gene_name"][:3] == symbols


def test_a_clash_that_the_counts_lack_is_no_error():
    found = read_case("gtf-unused-clash", tx2gene="a.gtf")
    assert found.labels["gene"] == [f"Sym{number}" for number in range(1, 21)]


@pytest.mark.parametrize(
    ("counts", "name", "first_reads", "first_symbol"),
    [
        ("counts.tsv", "a.gff3", 425, "Sym1"),
        ("ensembl_counts.tsv", "ensembl.gff3", 425, "SYM1"),
        ("cds_counts.tsv", "bacterium.gff3", 82, "abc1"),
    ],
)
def test_ids_as_a_gff3_writes_them(counts, name, first_reads, first_symbol):
    found = read_case("gff3-ids-as-written", counts, tx2gene=name)
    assert len(found.counts) == 20
    assert found.counts.a1.iloc[0] == first_reads
    assert found.labels["gene_name"][0] == first_symbol


def test_symbols_by_locus_tag():
    found = read_case("gff3-ids-as-written", "locus_counts.tsv", gene_names="bacterium.gff3")
    assert found.labels["gene_name"] == [f"abc{number}" for number in range(1, 21)]
    with pytest.raises(bs.InputError, match="genes already"):
        read_case("gff3-ids-as-written", "locus_counts.tsv", tx2gene="bacterium.gff3")


def test_three_prime_tags_get_no_offsets_for_lengths(command, tmp_path):
    folder = MISREAD / "three-prime-offsets"
    inputs = [folder / "quants", "--samples", folder / "samples.csv", "--tx2gene", folder / "map.tsv"]
    inputs += ["--reference", "ctrl"]
    assert "--no-length-offsets" in "".join(command("check", *inputs)[1:])
    short = ["--warmup", "60", "--draws", "30", "--no-report"]
    assert command("run", *inputs, *short, "--no-length-offsets", "--out", tmp_path / "run")[0] == 0
    fit = bs.open(tmp_path / "run")
    assert not fit.store.has("observed_data/offset")
    assert abs(fit.table().log2_fold_change["G1"]) < 0.2


def test_lengths_without_their_offsets_are_refused():
    with pytest.raises(bs.InputError, match="length_offsets=False"):
        read(counts_of(["a"]), SHEET, lengths=counts_of(["a"]), length_offsets=False)


ANNOTATIONS = {
    "quoted attributes": annotation(
        ("exon", 'note "a; gene_id X"; gene_id  "G1" ;  transcript_id "T1"; ref_gene_id "Y"; gene_name "a=b;c"'),
        ("exon", "gene_id G1; transcript_id T11"),
        ("exon", "gene_id G2; transcript_id T111; gene_name 5%25;"),
    ),
    "gene segments, and children before parents": annotation(
        ("C_gene_segment", "ID=transcript:T1;Parent=gene:G1"),
        ("exon", "Parent=transcript:T1,transcript:T11"),
        ("gene", "ID=gene:G1; Name=a%3Db%3Bc;Parent=operon1"),
        ("operon", "ID=operon1"),
        ("V_gene_segment", "ID=transcript:T11;Parent=gene:G1;Name=other"),
        ("pseudogene", "ID=gene:G2;Name=5%2525"),
        ("processed_pseudogene", "ID=transcript:T111;Parent=gene:G2"),
    )
    + "##FASTA\n>1\nACGT\n",
    "nested transcripts": annotation(
        ("gene", "ID=G1;Name=a%3Db%3Bc"),
        ("primary_transcript", "ID=T1;Parent=G1"),
        ("miRNA", "ID=T11;Parent=T1"),
        ("mRNA", "ID=T111;geneID=G2;gene_name=5%2525"),
    ),
}


@pytest.mark.parametrize("name", ANNOTATIONS)
def test_annotations_by_their_specifications(name, tmp_path):
    found = sums_and_symbols(["T1", "T11", "T111"], ANNOTATIONS[name], tmp_path)
    assert found == ({"G1": 3, "G2": 4}, ["a=b;c", "5%25"])


@pytest.mark.parametrize("kind", ["C_gene_segment", "V_gene_segment", "D_gene_segment", "J_gene_segment"])
def test_a_gene_segment_is_a_transcript(kind, tmp_path):
    text = annotation(
        ("gene", "ID=gene:G1"),
        (kind, "ID=transcript:T1;Parent=gene:G1"),
        ("gene", "ID=gene:G2"),
        ("mRNA", "ID=transcript:T2;Parent=gene:G2"),
    )
    assert sums_and_symbols(["T1", "T2"], text, tmp_path)[0] == {"G1": 1, "G2": 2}


def test_a_transcript_with_two_parents_is_refused(tmp_path):
    text = annotation(("mRNA", "ID=T1;Parent=G%2C1,G2"))
    with pytest.raises(bs.InputError, match=r"two genes, 'G,1'.* 'G2'"):
        sums_and_symbols(["T1"], text, tmp_path)


def test_an_id_that_is_listed_without_a_symbol_has_none():
    names = {"F10D7.3": "", "F10D7.9": "abc-1", "ENSG1.1": "NA", "ENSG1.2": "A", "FBgn1": "nan"}
    found = read(counts_of(list(names)), SHEET, gene_names=names)
    assert found.labels["gene_name"] == ["", "abc-1", "", "A", "nan"]


def test_isoforms_take_the_symbols_of_their_genes():
    names = {"AT1G01010": "NAC001", "AT1G01020": "ARV1"}
    found = read(counts_of(["AT1G01010.1", "AT1G01020.1", "AT1G01020.2"]), SHEET, gene_names=names)
    assert found.labels["gene_name"] == ["NAC001", "ARV1", "ARV1"]


def test_ids_after_symbols_without_a_header(tmp_path):
    text = "t1\tabc\tg1\nt2\tabc\tg1\nt3\tabc\tg2\nt4\txyz\tg3\n"
    assert sums_and_symbols(["t1", "t2", "t3", "t4"], text, tmp_path)[0] == {"g1": 3, "g2": 4, "g3": 8}


def test_the_fullest_column_of_gene_ids_is_used(tmp_path):
    text = "tx,entrezgene_id,ensembl_gene_id\nt1,7,ENSG1\nt2,NA,ENSG2\n"
    assert sums_and_symbols(["t1", "t2"], text, tmp_path)[0] == {"ENSG1": 1, "ENSG2": 2}


def test_control_genes_match_whatever_their_version():
    counts = counts_of([f"ENSG{number}.2" for number in range(20)])
    counts.iloc[:8] *= [1, 1, 4, 4]
    found = read(counts, SHEET, control_genes=[f"ENSG{number}" for number in range(8)])
    assert [library["size_factor"] for library in found.metadata["libraries"]] == pytest.approx([0.5, 0.5, 2, 2])


TITLES = [
    ("Transcript stable ID", "Gene stable ID", "Gene name", "Gene description"),
    ("ensembl_transcript_id", "ensembl_gene_id", "external_gene_name", "description"),
    ("target_id", "ens_gene", "ext_gene", "description"),
    ("TXNAME", "GENEID", "SYMBOL", "GENENAME"),
    ("tx", "model", "symbol", "product"),
]


@given(
    st.sampled_from(TITLES),
    st.sampled_from([("ENST{}{}.1", "ENSG{}"), ("AT1G0{}010.{}", "AT1G0{}010"), ("SPAC1.0{}.{}", "SPAC1.0{}")]),
    st.permutations(range(4)),
    st.permutations(range(8)),
)
def test_any_order_of_rows_and_columns_gives_the_same_sums(titles, spellings, columns, rows):
    transcript, gene = spellings
    symbols = ["Abc", "Abc", "", "Xyz"]
    cells = [(transcript.format(i // 2, i % 2), gene.format(i // 2), symbols[i // 2], "a protein") for i in range(8)]
    table = pd.DataFrame(cells, columns=titles)
    shuffled = table.iloc[list(rows), list(columns)].reset_index(drop=True)
    found = read(counts_of(table[titles[0]].tolist()), SHEET, tx2gene=shuffled)
    assert (found.counts.a1 // 8).to_dict() == {gene.format(i): 3 * 4**i for i in range(4)}
    assert dict(zip(found.labels["gene"], found.labels["gene_name"], strict=True)) == {
        gene.format(i): symbol for i, symbol in enumerate(symbols)
    }
