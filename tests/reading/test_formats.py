"""Every format gives back the counts that were put into it."""

import bz2
import gzip
import lzma
import os
import threading

import anndata
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
import zarr
from scipy import sparse
from support.inputs import example_counts, example_sheet, read

from bader_stream.base.errors import InputError

COUNTS = example_counts()
SHEET = example_sheet()
TABLE = COUNTS.rename_axis("gene_id")
SYMBOLS = [f"Sym{index}" for index in range(len(COUNTS))]


def assert_counts(found, expected=COUNTS):
    pd.testing.assert_frame_equal(found.counts, expected)


def as_anndata(convert=np.asarray):
    obs = SHEET.set_index("sample")
    var = pd.DataFrame({"gene_symbols": SYMBOLS}, COUNTS.index)
    return anndata.AnnData(convert(COUNTS.to_numpy(np.float32).T), obs, var)


def as_xarray():
    return xr.DataArray(COUNTS.to_numpy(), {"gene": COUNTS.index, "library": COUNTS.columns})


def with_columns(**columns):
    return pd.concat([pd.DataFrame(columns, COUNTS.index), COUNTS], axis=1)


def write_text(path, text):
    path.write_bytes(text if isinstance(text, bytes) else text.encode())


def tsv(frame, label="gene_id", **options):
    return frame.to_csv(sep="\t", index_label=label, **options)


ONE_FILE = {
    **{f"separated by {sep!r}": lambda p, sep=sep: TABLE.to_csv(p, sep=sep) for sep in "\t,; |"},
    "aligned": lambda p: write_text(p, TABLE.reset_index().to_string(index=False)),
    "gzip": lambda p: write_text(p, gzip.compress(tsv(COUNTS).encode())),
    "bzip2": lambda p: write_text(p, bz2.compress(tsv(COUNTS).encode())),
    "xz": lambda p: write_text(p, lzma.compress(tsv(COUNTS).encode())),
    "write.table": lambda p: COUNTS.to_csv(p, sep=" ", index_label=False, quoting=2),
    "write.csv": lambda p: COUNTS.to_csv(p, quoting=2),
    "write.csv with row numbers": lambda p: TABLE.reset_index().set_axis(range(1, 31)).to_csv(p, quoting=2),
    "xlsx": lambda p: (
        TABLE.to_excel(p.with_suffix(".xlsx"), startrow=2, startcol=1) or p.with_suffix(".xlsx").rename(p)
    ),
    "parquet with an index": lambda p: COUNTS.to_parquet(p),
    "parquet": lambda p: TABLE.reset_index().to_parquet(p, row_group_size=7),
    "gct": lambda p: write_text(p, "#1.2\n30\t4\n" + tsv(with_columns(Description=SYMBOLS), "Name")),
    "featureCounts": lambda p: write_text(
        p,
        '# Program:featureCounts v2.0.3; Command:"featureCounts" "-a"\n'
        + tsv(with_columns(Chr=1, Start=100, End=900, Strand="+", Length=801), "Geneid"),
    ),
    "nf-core": lambda p: write_text(p, tsv(with_columns(gene_name=SYMBOLS))),
    "symbols first": lambda p: with_columns(gene_name=SYMBOLS, gene_id=COUNTS.index).to_csv(p, index=False),
    "coordinates first": lambda p: with_columns(chr=2, start=5, gene_id=COUNTS.index).to_csv(p, index=False),
    "h5ad": lambda p: as_anndata().write_h5ad(p),
    "h5ad csr": lambda p: as_anndata(sparse.csr_matrix).write_h5ad(p),
    "h5ad csc": lambda p: as_anndata(sparse.csc_matrix).write_h5ad(p),
    "AnnData in zarr": lambda p: as_anndata(sparse.csr_matrix).write_zarr(p),
    "xarray in zarr": lambda p: as_xarray().to_dataset(name="reads").to_zarr(p, zarr_format=2),
    "libraries in rows": lambda p: COUNTS.T.assign(condition=list("xxyy")).to_csv(p),
    "libraries in rows of parquet": lambda p: COUNTS.T.to_parquet(p),
}


@pytest.mark.parametrize("name", ONE_FILE)
def test_one_file_is_recognised_by_its_content(name, tmp_path):
    ONE_FILE[name](tmp_path / "counts")
    found = read(tmp_path / "counts", SHEET[::-1])
    assert_counts(found)
    if name in ("gct", "nf-core") or "h5ad" in name:
        assert found.labels["gene_name"] == SYMBOLS
    if "rows" not in name:
        assert read(tmp_path / "counts", groups="ctl,ctl,trt,trt").counts.equals(COUNTS)


NAMED_OBJECTS = {
    "DataFrame": lambda: COUNTS,
    "DataFrame with a column of IDs": lambda: TABLE.reset_index(),
    "DataFrame of nullable integers": lambda: COUNTS.astype("Int64"),
    "DataFrame of text": lambda: COUNTS.astype(str),
    "DataFrame, turned": lambda: COUNTS.T,
    "xarray": as_xarray,
    "xarray, turned, on dask": lambda: as_xarray().T.chunk(gene=7),
    "AnnData": as_anndata,
    "sparse AnnData": lambda: as_anndata(sparse.csr_matrix),
}


@pytest.mark.parametrize("name", NAMED_OBJECTS)
def test_objects_with_names(name):
    assert_counts(read(NAMED_OBJECTS[name](), SHEET[::-1]))


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
@pytest.mark.parametrize(
    "kind", [np.asarray, pd.DataFrame, sparse.coo_array, sparse.csc_matrix, zarr.array, lambda x: da.from_array(x, 3)]
)
def test_arrays_without_names_follow_the_sheets_order(kind, turn):
    expected = COUNTS.set_axis([str(index + 1) for index in range(30)])
    assert_counts(read(kind(turn(COUNTS.to_numpy())), SHEET), expected)
    assert np.array_equal(read(kind(turn(COUNTS.to_numpy())), groups=SHEET.condition).counts, COUNTS)


def test_an_array_with_a_bad_cell_or_the_wrong_shape():
    values = COUNTS.to_numpy(float, copy=True)
    with pytest.raises(InputError, match="3 columns"):
        read(values[:, :3], SHEET)
    values[4, 2] = np.nan
    with pytest.raises(InputError, match=r"row 5 .*column 'b1'.*missing"):
        read(values, SHEET)


def test_layers_and_obs(tmp_path):
    data = as_anndata()
    data.layers["counts"], data.X = data.X, np.log1p(data.X)
    data.write_h5ad(tmp_path / "x.h5ad")
    for source in (data, tmp_path / "x.h5ad"):
        assert_counts(read(source, layer="counts"))
        with pytest.raises(InputError, match=r"log values.*`layer`: 'counts'"):
            read(source)
        with pytest.raises(InputError, match="no layer 'raw'"):
            read(source, layer="raw")


def test_the_store_of_an_earlier_run(quick_fit, simulated):
    found = read(quick_fit().path / "posterior.zarr", simulated / "samples.csv", reference="A")
    assert_counts(found, pd.read_csv(simulated / "counts.tsv", sep="\t", index_col=0).rename_axis(None))


def test_a_workbook_with_counts_and_sheet(tmp_path):
    path = tmp_path / "all.xlsx"
    with pd.ExcelWriter(path) as book:
        SHEET.to_excel(book, sheet_name="samples", index=False)
        TABLE.to_excel(book, sheet_name="raw")
    assert_counts(read(path, path))
    with pd.ExcelWriter(path, mode="a") as book:
        (2 * TABLE).to_excel(book, sheet_name="doubled")
    with pytest.raises(InputError, match="`worksheet`"):
        read(path, SHEET)
    assert_counts(read(path, SHEET, worksheet="doubled"), 2 * COUNTS)


@pytest.mark.parametrize("store", [sparse.coo_array, np.asarray, lambda x: sparse.coo_array(x.T)])
def test_matrix_market(store, tmp_path):
    path = tmp_path / "matrix.mtx"
    scipy.io.mmwrite(path, store(COUNTS.to_numpy()))
    pd.Series(SYMBOLS, COUNTS.index).to_csv(tmp_path / "features.tsv.gz", sep="\t", header=False)
    with pytest.raises(InputError, match=r"barcodes\.tsv"):
        read(path, SHEET)
    (tmp_path / "barcodes.tsv").write_text("a1\na2\nb1\nb2\n")
    assert_counts(read(tmp_path, SHEET[::-1]))
    assert read(path, SHEET).labels["gene_name"] == SYMBOLS
    lines = path.read_text().splitlines(keepends=True)
    for last, words in (("", "announces"), ("1 1 x\n", f"line {len(lines)}")):
        path.write_text("".join(lines[:-1]) + last)
        with pytest.raises(InputError, match=words):
            read(path, SHEET)


def estimated(counts, label, name, **others):
    return tsv(pd.DataFrame(others | {name: counts + 0.25}, counts.index), label)


def headerless(*columns):
    return pd.concat(columns, axis=1).to_csv(sep="\t", header=False)


PER_LIBRARY = {
    "{}.htseq.txt": lambda c: headerless(c) + "__no_feature\t99999\n__ambiguous\t5\n",
    "{}.counts": lambda c: headerless(c.index.to_series().str.upper(), c) + "__no_feature\t\t99999\n",
    "{}.txt": lambda c: headerless(c) + "_ambiguous\t1\n_empty\t99999\n_lowaqual\t3\n_notaligned\t0\n",
    "{}ReadsPerGene.out.tab": lambda c: (
        "N_unmapped\t9\t9\t9\nN_noFeature\t7\t99999\t8\n" + headerless(c + 1, c // 50, c)
    ),
    "{}/quant.sf": lambda c: estimated(c, "Name", "NumReads", Length=900, EffectiveLength=750.5, TPM=1.5),
    "{}/abundance.tsv": lambda c: estimated(c, "target_id", "est_counts", length=9, eff_length=7.5, tpm=1.5),
    "{}.genes.results": lambda c: estimated(c, "gene_id", "expected_count", length=9, effective_length=7.5, FPKM=2),
    "run_{}_out.tsv": lambda c: tsv(pd.DataFrame({"Chr": 1, "Length": 9, f"bam/{c.name}.bam": c}), "Geneid"),
}


@pytest.mark.parametrize("pattern", PER_LIBRARY)
def test_one_file_for_each_library_is_joined_on_ids(pattern, tmp_path):
    paths = [tmp_path / pattern.format(name) for name in COUNTS]
    for index, (path, name) in enumerate(zip(paths, COUNTS, strict=True)):
        path.parent.mkdir(exist_ok=True)
        path.write_text(
            PER_LIBRARY[pattern](COUNTS[name].sample(frac=1, random_state=index) if index else COUNTS[name])
        )
    SHEET.to_csv(tmp_path / "samples.csv", index=False)
    (tmp_path / "README.txt").write_text("Counted last week.\n")
    assert_counts(read(paths, SHEET))
    assert_counts(read(tmp_path, tmp_path / "samples.csv"))
    paths[2].write_text(PER_LIBRARY[pattern](COUNTS.b1.drop("g7")))
    with pytest.raises(InputError, match=r"b1.* lacks 1 of the features.*'g7'"):
        read(paths, SHEET)


@pytest.mark.parametrize(
    ("forward_share", "strand"), [((0.97,) * 4, "forward"), ((0.5,) * 4, "unstranded"), ((1, 1, 0, 0), "unstranded")]
)
def test_star_strand_is_inferred_once(forward_share, strand, tmp_path, caplog):
    caplog.set_level("INFO")
    forward = (COUNTS * forward_share).round().astype(int)
    for name in COUNTS:
        text = "N_unmapped\t9\t9\t9\n" + headerless(COUNTS[name], forward[name], COUNTS[name] - forward[name])
        (tmp_path / f"{name}_ReadsPerGene.out.tab").write_text(text)
    assert_counts(read(tmp_path, SHEET), forward if strand == "forward" else COUNTS)
    assert f"read as {strand}" in caplog.text
    if forward_share[0] < 1:
        assert_counts(read(tmp_path, SHEET, strand="reverse"), COUNTS - forward)


def test_quoted_dexseq_ids(tmp_path):
    for name in COUNTS:
        (tmp_path / f"{name}.txt").write_text("".join(f'"{gene}":"001"\t{n}\n' for gene, n in COUNTS[name].items()))
    assert_counts(read(tmp_path, SHEET), COUNTS.rename("{}:001".format))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_text, args=(tsv(COUNTS),), daemon=True).start()
    assert_counts(read(pipe, SHEET))


@pytest.mark.parametrize("name", ["gzip", "bzip2", "xz", "xlsx", "parquet", "h5ad"])
def test_a_truncated_file_is_named(name, tmp_path):
    path = tmp_path / "cut"
    ONE_FILE[name](path)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match=r"cut.*(truncated|no workbook)"):
        read(path, SHEET)
