"""Files as other tools write them: each is read rightly, or refused with the way out."""

import bz2
import gzip
import io
import lzma
import pickle
import tarfile
import zipfile

import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from support.inputs import example_counts, example_sheet, read

from bader_stream.base.errors import InputError

COUNTS = example_counts()
SHEET = example_sheet()
GROUPS = "ctl,ctl,trt,trt"
IDS = COUNTS.index.tolist()
ROWS = np.arange(len(COUNTS))
SYMBOLS = [f"Sym{row}" for row in ROWS]
LIBRARIES = [COUNTS[name] for name in COUNTS]
STARTS = 10_200 + 5000 * ROWS
LENGTHS = 300 + 17 * ROWS
BED3 = [[f"chr{1 + row // 10}" for row in ROWS], STARTS, STARTS + LENGTHS]
REGIONS = [f"{chromosome}:{start}-{end}" for chromosome, start, end in zip(*BED3, strict=True)]


def lines(*columns):
    columns = [np.broadcast_to(column, len(ROWS)) for column in columns]
    return "".join("\t".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def header(*names):
    return "\t".join(names) + "\n"


def saved(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def each_library(folder, text_of, name="{}.txt"):
    for library in LIBRARIES:
        saved(folder / name.format(library.name), text_of(library))
    return folder


def assert_read(found, ids=IDS, **labels):
    np.testing.assert_array_equal(found.counts, COUNTS)
    assert found.labels == {"gene": ids, **labels}


def gct(rows=30):
    metadata = header("age", "na", "34", "51", "47", "62") + header("sex", "na", *"fmfm")
    return (
        f"#1.3\n{rows}\t4\t1\t2\n" + header("id", "Description", *COUNTS) + metadata + lines(IDS, SYMBOLS, *LIBRARIES)
    )


def test_gct_obeys_its_second_line(tmp_path):
    assert_read(read(saved(tmp_path / "x", gct()), SHEET), gene_name=SYMBOLS)
    for text in (gct(31), "#1.2\n31\t4\n" + header("Name", "Description", *COUNTS) + lines(IDS, "na", *LIBRARIES)):
        with pytest.raises(InputError, match="line 2: it announces 31 rows of counts and has 30"):
            read(saved(tmp_path / "x", text), SHEET)
    assert "has 30" in read(saved(tmp_path / "x", text.replace("31", "29", 1)), SHEET).metadata["warnings"][0]
    with pytest.raises(InputError, match="Some may be metadata"):
        read(saved(tmp_path / "x", gct(29)), SHEET)
    with pytest.raises(InputError, match=r"line 2.*header has 6 cells"):
        read(saved(tmp_path / "x", gct().replace("4\t1\t2", "4\t2\t2", 1)), SHEET)


BARRED = [f"{gene}|{symbol}" for gene, symbol in zip(IDS, SYMBOLS, strict=True)]
TCGA = [f"{symbol}|{row + 70}" for row, symbol in enumerate(SYMBOLS)]
GENCODE = [f"ENST{row}.1|ENSG{row}.2|-|-|Sym{row}-201|Sym{row}|900|lncRNA|" for row in ROWS]
WITH_SYMBOLS = {
    "MAGeCK": (header("sgRNA", "Gene", *COUNTS) + lines(IDS, SYMBOLS, *LIBRARIES), IDS),
    "prepDE": ((header("gene_id", *COUNTS) + lines(BARRED, *LIBRARIES)).replace("\t", ","), BARRED),
    "TCGA": (header("gene_id", *COUNTS) + lines(TCGA, *LIBRARIES), TCGA),
    "GENCODE": (header("tx", *COUNTS) + lines(GENCODE, *LIBRARIES), GENCODE),
    "HTSeq": (lines(IDS, SYMBOLS, *LIBRARIES), IDS),
    "GTEx": (
        "#1.3\n30\t4\t2\t0\n" + header("id", "Name", "Description", *COUNTS) + lines(ROWS, IDS, SYMBOLS, *LIBRARIES),
        IDS,
    ),
}


@pytest.mark.parametrize("tool", WITH_SYMBOLS)
def test_symbols_are_kept(tool, tmp_path):
    text, ids = WITH_SYMBOLS[tool]
    assert_read(read(saved(tmp_path / "x", text), groups=GROUPS), ids, gene_name=SYMBOLS)


def gdc(counts):
    names = "gene_id gene_name gene_type unstranded stranded_first stranded_second tpm_unstranded fpkm_unstranded"
    top = "# gene-model: GENCODE v36\n" + header(*names.split()) + "N_unmapped\t\t\t9\t9\t9\t\t\n"
    return top + lines(IDS, SYMBOLS, "lncRNA", counts, counts // 2, counts - counts // 2, counts / 7, counts / 3)


PER_LIBRARY = {
    "idxstats": lambda c: lines(IDS, LENGTHS, c, c // 20) + "*\t0\t0\t5000\n",
    "HTSeq with numbers as attributes": lambda c: lines(IDS, ROWS + 7000, c) + "__no_feature\t\t99999\n",
    "TPM after counts": lambda c: header("gene", "count", "TPM", "FPKM") + lines(IDS, c, c / 7, c / 3),
    "TPM before counts": lambda c: header("id", "tpm", "coverage", "raw_count") + lines(IDS, c / 7, c * 3, c),
    "named measures": lambda c: header("gene", c.name, f"{c.name}_FPKM") + lines(IDS, c, c / 7),
}


@pytest.mark.parametrize("tool", PER_LIBRARY)
def test_the_column_of_counts_is_known_by_evidence(tool, tmp_path):
    found = read(each_library(tmp_path, PER_LIBRARY[tool]), SHEET)
    assert_read(found)
    assert not found.metadata["warnings"]


def test_a_last_column_that_alone_differs_is_read_with_a_warning(tmp_path):
    found = read(each_library(tmp_path, lambda c: lines(IDS, LENGTHS, c)), SHEET)
    assert_read(found)
    assert "`count_column`" in found.metadata["warnings"][0]


def test_gdc(tmp_path):
    each_library(tmp_path, gdc, "id-{0}/file-{0}.rna_seq.augmented_star_gene_counts.tsv")
    saved(tmp_path / "id-a1/annotations.txt", "id\tnotes\n")
    files = [path.name for path in sorted(tmp_path.glob("*/*.tsv"))]
    sheet = pd.DataFrame({"File ID": "id-" + COUNTS.columns, "File Name": files, "Sample Type": SHEET.condition})
    found = read(tmp_path, sheet)
    assert_read(found, gene_name=SYMBOLS)
    assert not found.metadata["warnings"]
    np.testing.assert_array_equal(read(tmp_path, sheet, strand="forward").counts, COUNTS // 2)
    each_library(tmp_path / "R", lambda c: gdc(c).replace("\t9\t\t", "\t9\tNA\tNA").replace("\t", ";"))
    assert_read(read(tmp_path / "R", SHEET), gene_name=SYMBOLS)


@pytest.mark.parametrize(
    ("top", "choices"), [("", [2, "2"]), (header("gene", "unique", "multi"), [2, "unique", "Unique"])]
)
def test_an_unknown_layout_is_refused_until_its_column_is_named(top, choices, tmp_path):
    each_library(tmp_path, lambda c: top + lines(IDS, c, c // 9))
    with pytest.raises(InputError, match=rf"a1\.txt.*: {COUNTS.a1.iloc[0]}'.*`count_column`"):
        read(tmp_path, SHEET)
    for choice in choices:
        assert_read(read(tmp_path, SHEET, count_column=choice))
    for choice, words in ((1, "points at names"), (0, "from 1 to 3"), (4, "from 1 to 3"), ("x", "no column")):
        with pytest.raises(InputError, match=words):
            read(tmp_path, SHEET, count_column=choice)


def test_stringtie_has_no_counts(tmp_path):
    each_library(tmp_path, lambda c: header("Gene ID", "Coverage", "FPKM", "TPM") + lines(IDS, c / 2, c / 3, c / 7))
    with pytest.raises(InputError, match="no column named as counts"):
        read(tmp_path, SHEET)


def test_galaxys_folder(tmp_path):
    for number, library in enumerate(LIBRARIES, 8):
        name = f"Galaxy{number}-[featureCounts_on_data_{number}__%s].tabular"
        saved(tmp_path / (name % "Counts"), header("Geneid", library.name) + lines(IDS, library))
        saved(tmp_path / (name % "Summary"), f"Status\t{library.name}\nAssigned\t9\nUnassigned_Unmapped\t1\n")
    assert_read(read(tmp_path, SHEET))


def test_a_folder_of_unfamiliar_names(tmp_path):
    saved(tmp_path / "README.txt", "Counted last week.\n")
    assert_read(read(each_library(tmp_path, lambda c: lines(IDS, c), "{}.tally"), groups=GROUPS))


NAMED_REGIONS = {"ids": IDS, "region": REGIONS}
BED6 = [*BED3, IDS, ROWS * 7 % 11, np.where(ROWS % 2, "+", "-")]
BEDS = {
    "BED3": (BED3, {"ids": REGIONS}),
    "numbered chromosomes": ([1 + ROWS // 10, *BED3[1:]], {"ids": [region[3:] for region in REGIONS]}),
    "BED4": (BED6[:4], NAMED_REGIONS),
    "BED4 with dots": ([*BED3, "."], {"ids": REGIONS}),
    "BED4 with numbers": ([*BED3, ROWS], {"ids": list(map(str, ROWS)), "region": REGIONS}),
    "BED4 with genes": ([*BED3, "Abc"], {"ids": REGIONS, "gene_name": ["Abc"] * 30}),
    "BED5": (BED6[:5], NAMED_REGIONS),
    "BED6": (BED6, NAMED_REGIONS),
    "BED12": ([*BED6, *BED3[1:], 0, 2, "10,20,", "0,90,"], NAMED_REGIONS),
    "broadPeak": ([*BED6, ROWS + 0.5, 7.25, 3.5], NAMED_REGIONS),
    "narrowPeak": ([*BED6, ROWS + 0.5, -1, 3.5, LENGTHS // 2], NAMED_REGIONS),
    "SAF": ([IDS, *BED3, "+"], NAMED_REGIONS),
    "GFF": ([BED3[0], "x", "exon", *BED3[1:], ".", "+", ".", "ID=e"], {"ids": REGIONS}),
}


def coverage(counts):
    covered = np.minimum(counts.to_numpy() * 50, LENGTHS)
    return counts, covered, LENGTHS, (covered / LENGTHS).round(7)


@pytest.mark.parametrize("kind", BEDS)
def test_regions_with_no_header(kind, tmp_path):
    bed, labels = BEDS[kind]
    assert_read(read(saved(tmp_path / "multicov", lines(*bed, *LIBRARIES)), groups=GROUPS), **labels)
    assert_read(read(each_library(tmp_path / "c", lambda c: lines(*bed, c), "{}.bed"), SHEET), **labels)
    assert_read(read(each_library(tmp_path / "coverage", lambda c: lines(*bed, *coverage(c))), SHEET), **labels)


def test_regions_with_a_header(tmp_path):
    def from_text(names, *columns):
        return read(saved(tmp_path / "x", header(*names) + lines(*columns)), groups=GROUPS)

    names = ["chr", "start", "end"]
    assert_read(from_text([*names, *COUNTS], *BED3, *LIBRARIES), REGIONS)
    assert_read(
        from_text(["#chrom", *names[1:], "name", "score", "strand", *COUNTS], *BED6, *LIBRARIES), **NAMED_REGIONS
    )
    assert_read(from_text(["Geneid", *names, *COUNTS], IDS, *BED3, *LIBRARIES), **NAMED_REGIONS)
    deeptools = ["#'chr'", "'start'", "'end'", *(f"'{name}.bam'" for name in COUNTS)]
    path = saved(tmp_path / "x", header(*deeptools) + lines(*BED3, *(1.0 * library for library in LIBRARIES)))
    assert_read(read(path, SHEET), REGIONS)
    frame = pd.DataFrame(dict(zip(["seqnames", "start", "end"], BED3, strict=True))).join(COUNTS.set_axis(ROWS))
    assert_read(read(frame, SHEET), REGIONS)
    assert_read(read(saved(tmp_path / "x", frame.to_csv().replace(",10200,", ",1.02e+04,")), SHEET), REGIONS)
    with pytest.raises(InputError, match=r"row 1 .*'chr1:-10500' is no region"):
        read(saved(tmp_path / "x", frame.to_csv().replace(",10200,", ",,")), SHEET)


@pytest.mark.parametrize("top", ["", header("chr", "start", "end", *COUNTS)])
@pytest.mark.parametrize("sums", ["", "7"])
def test_regions_from_a_spreadsheet(top, sums, tmp_path):
    positions = ([f"{number:,}" for number in column] if top else column for column in BED3[1:])
    text = top + lines(BED3[0], *positions, *LIBRARIES) + header("Total", sums, sums, *map(str, COUNTS.sum()))
    assert_read(read(saved(tmp_path / "x", text), groups=GROUPS), REGIONS)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6), depth=st.sampled_from([1, 3, 1000]), numbered=st.booleans())
def test_bare_counts_are_never_taken_for_regions(tmp_path_factory, seed, depth, numbered):
    rng = np.random.default_rng(seed)
    counts = 1 + rng.poisson(np.exp(rng.uniform(0, 6, (30, 1))) * [1, depth, depth**2, 1])
    ids = list(map(str, ROWS + 1)) if numbered else IDS
    found = read(saved(tmp_path_factory.mktemp("bare") / "x", lines(ids, *counts.T)), groups=GROUPS)
    np.testing.assert_array_equal(found.counts, counts)
    assert found.labels == {"gene": ids}


def packed(path, members, kind):
    path.parent.mkdir(exist_ok=True)
    if kind == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in members.items():
                archive.writestr(name, data)
        return path
    with tarfile.open(path, kind) as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return path


def members(prefix=""):
    return {f"{prefix}{library.name}.txt.gz": gzip.compress(lines(IDS, library).encode()) for library in LIBRARIES}


@pytest.mark.parametrize("kind", ["w", "w:gz", "w:bz2", "zip"])
def test_archives(kind, tmp_path):
    path = tmp_path / "GSE9_RAW"
    assert_read(read(packed(path, members("GSM1_"), kind), SHEET))
    assert_read(read(packed(path, members("a/b/c/d/") | {"__MACOSX/._a": b"\0"}, kind), groups=GROUPS))
    assert_read(read(packed(path, {"counts.csv": COUNTS.to_csv().encode()}, kind), SHEET))
    with pytest.raises(InputError, match=r"GSE9_RAW.b2\.txt\.gz, line 2"):
        read(packed(path, members() | {"b2.txt.gz": b"g0\t1\ng1\t-1\n"}, kind), SHEET)
    whole = packed(path, members(), kind).read_bytes()
    with pytest.raises(InputError, match=r"GSE9_RAW.*(truncated|Copy it again)"):
        read(saved(path, whole[: 3072 if kind == "w" else -30]), SHEET)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(["../", "..\\", "/", "./", "C:/", "x/", "nul/"]), max_size=4), st.booleans())
def test_members_stay_in_scratch_space_and_are_removed(tmp_path_factory, parts, zipped):
    home = tmp_path_factory.mktemp("packed")
    scratch = home / "1/2/3/4"
    scratch.mkdir(parents=True)
    prefix = "".join(parts)
    path = packed(home / "x", members(f"{home}{prefix}" if prefix[:1] == "/" else prefix), "zip" if zipped else "w")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tempfile.tempdir", str(scratch))
        assert_read(read(path, SHEET))
    assert [file for file in home.rglob("*") if file.is_file()] == [path]


def test_links_in_archives_are_not_followed(tmp_path):
    with tarfile.open(packed(tmp_path / "x", members(), "w"), "a") as archive:
        link = tarfile.TarInfo("c.txt")
        link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path / "other.txt")
        archive.addfile(link)
    with pytest.raises(InputError, match=r"'c\.txt' is a link"):
        read(tmp_path / "x", SHEET)


@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_binary_formats_are_named_with_the_way_out(compress, tmp_path):
    for data, words in {
        b"X\n\0\0\0\3\0\4": r"\.rds.*readRDS.*write\.csv",
        b"RDX3\nX\n\0\0\0\3": r"\.RData.*load\(.*write\.csv",
        b"BAM\1\0\0": "aligned reads.*featureCounts",
        b"\x28\xb5\x2f\xfd\0": "unzstd",
        pickle.dumps(IDS, 4): "pickle",
    }.items():
        with pytest.raises(InputError, match=words):
            read(saved(tmp_path / "x", compress(data)), SHEET)


@pytest.mark.parametrize("level", range(1, 10))
def test_bzip2(level, tmp_path):
    assert_read(read(saved(tmp_path / "x", bz2.compress(COUNTS.to_csv().encode(), level)), SHEET))


def test_counts_in_raw(tmp_path):
    matrix = sparse.csr_matrix(COUNTS.to_numpy(np.float32).T)
    data = anndata.AnnData(matrix, SHEET.set_index("sample"), pd.DataFrame({"symbol": SYMBOLS}, IDS))
    data.raw = data
    data = data[:, :20].copy()
    data.X = data.X.log1p()
    data.write_h5ad(tmp_path / "x.h5ad")
    data.write_zarr(tmp_path / "x.zarr")
    for source in (data, tmp_path / "x.h5ad", tmp_path / "x.zarr"):
        assert_read(read(source, layer="raw"), gene_name=SYMBOLS)
        with pytest.raises(InputError, match="`layer`: 'raw'"):
            read(source)


def market(values, field="integer"):
    size = f"{values.shape[0]} {values.shape[1]}\n"
    return f"%%MatrixMarket matrix array {field} general\n{size}" + "".join(f"{n}\n" for n in values.T.flat)


def test_htseqs_matrix_market(tmp_path):
    path = saved(tmp_path / "x.mtx", market(np.vstack([COUNTS, np.full((5, 4), 999)]).T, "unsigned-integer"))
    saved(tmp_path / "x_samples.tsv", "".join(f"{name}.bam\n" for name in COUNTS))
    summary = "__no_feature\n__ambiguous\n__too_low_aQual\n__not_aligned\n__alignment_not_unique\n"
    saved(tmp_path / "x_features.tsv", "id\n" + lines(IDS) + summary)
    assert_read(read(path, SHEET))
    saved(tmp_path / "x_features.tsv", header("id", "gene_type", "gene_name") + lines(IDS, "lncRNA", SYMBOLS))
    assert_read(read(path, SHEET), gene_name=SYMBOLS)


def test_antibodies_are_not_genes(tmp_path):
    values = np.vstack([COUNTS, [[900, 800, 700, 600]]])
    types = ["Gene Expression"] * 30 + ["Antibody Capture"]
    var = pd.DataFrame({"gene_symbols": [*SYMBOLS, "CD3"], "feature_types": types}, [*IDS, "CD3"])
    saved(tmp_path / "matrix.mtx", market(values))
    saved(tmp_path / "barcodes.tsv", "\n".join(COUNTS))
    var.to_csv(tmp_path / "features.tsv.gz", sep="\t", header=False)
    for source in (tmp_path, anndata.AnnData(values.T, SHEET.set_index("sample"), var)):
        found = read(source, SHEET)
        assert_read(found, gene_name=SYMBOLS)
        assert "1 of 'Antibody Capture'" in found.metadata["warnings"][0]
        assert read(source, SHEET, feature_type="Antibody Capture").labels["gene"] == ["CD3"]
        assert len(read(source, SHEET, feature_type="all").counts) == 31
        with pytest.raises(InputError, match="Did you mean 'Antibody Capture'"):
            read(source, SHEET, feature_type="antibody")
