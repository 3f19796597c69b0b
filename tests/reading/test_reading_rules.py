"""The rules of docs/input.md: names, annotation, values, IDs and the ways that files get saved."""

import csv
import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.inputs import example_counts, example_sheet, read

import bader_stream as bs
from bader_stream.base.errors import InputError
from bader_stream.reading.text import decoding as text

COUNTS = example_counts()
SHEET = example_sheet()
TEXT = COUNTS.to_csv(sep="\t", index_label="gene")


@pytest.fixture
def file(tmp_path, caplog):
    caplog.set_level("INFO")

    def write(content, name="counts.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


def test_no_order_of_columns_or_rows_matters():
    assert read(COUNTS[["b2", "a2", "b1", "a1"]], SHEET.iloc[[1, 3, 2, 0]]).counts.equals(COUNTS)


def test_the_column_of_names_is_found(file):
    sheet = file("donor,Run,group\nd1,b2,trt\nd1,a1,ctl\nd2,b1,trt\nd2,a2,ctl\n", "sheet.csv")
    assert read(file(TEXT), sheet).counts.equals(COUNTS)


@pytest.mark.parametrize(
    ("in_counts", "in_sheet"),
    [
        ("X1.{}", "1-{}"),
        ("/data/bam/{}.sorted.bam", "{}"),
        ("out/{}/accepted_hits.bam", "{}"),
        ("{}Aligned.sortedByCoord.out.bam", "{}"),
        ("bam.{}.bam", "{}"),
        (" Lib {} ", "lib  {}"),
    ],
)
def test_changed_names_match_and_it_is_said(file, caplog, in_counts, in_sheet):
    counts = file(COUNTS.rename(columns=in_counts.format).to_csv())
    found = read(counts, example_sheet([in_sheet.format(name) for name in COUNTS])[::-1])
    assert np.array_equal(found.counts, COUNTS)
    assert "Matched names that differ" in caplog.text


def test_ambiguous_names_are_listed_on_both_sides():
    with pytest.raises(InputError, match=r"(?s)sheet.*'b 1', 'B 1'.*counts: 'b\.1', 'b-1'"):
        read(COUNTS.set_axis(["a1", "a2", "b.1", "b-1"], axis=1), example_sheet(["a1", "a2", "b 1", "B 1"]))


def test_names_that_are_repeated(file):
    with pytest.raises(InputError, match="2 libraries called 'a1'"):
        read(file(TEXT.replace("a2", "a1")), SHEET)
    with pytest.raises(InputError, match="'a1' is listed more than once"):
        read(COUNTS, example_sheet(["a1", "a1", "b1", "b2"]))


def test_annotation_is_never_a_library(file):
    counts = file(COUNTS.assign(Length=500, Start=7, entrez_id=3, symbol="Abc").to_csv())
    found = read(counts, groups="ctl,ctl,trt,trt")
    assert found.counts.equals(COUNTS)
    assert found.metadata["dropped"]["columns"] == ["Length", "Start", "entrez_id", "symbol"]
    with pytest.raises(InputError, match="annotation, never libraries"):
        read(counts, example_sheet(["a1", "a2", "b1", "Length"]))


@pytest.mark.parametrize("name", ["__no_feature", "_ambiguous", "N_unmapped", "no_feature", "X__not_aligned", "Total"])
def test_summary_rows_are_dropped_before_normalising(file, name):
    found = read(file(TEXT + "\t".join([name, *map(str, COUNTS.sum())])), SHEET)
    assert found.metadata["dropped"]["rows"] == [name]
    assert found.metadata["libraries"] == read(COUNTS, SHEET).metadata["libraries"]


def test_a_gene_that_is_only_called_sum_stays(file):
    assert read(file(TEXT + "sum\t1\t2\t3\t4\n"), SHEET).counts.index[-1] == "sum"


def test_fractions_are_rounded_with_a_note(file, caplog):
    assert read(file((COUNTS + np.array([0, 0.4, 0, 0.25])).to_csv()), SHEET).counts.equals(COUNTS)
    assert "Rounded 60 fractional counts" in caplog.text


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (COUNTS / COUNTS.sum() * 1e6, "TPM or CPM"),
        ((COUNTS / COUNTS.sum() * 1e6).round() + 1, "TPM or CPM"),
        (np.log2(COUNTS + 1), "log values"),
        (np.log2(COUNTS + 0.5) - 5, "log value"),
        ((COUNTS / 7.3).add_suffix("_FPKM"), "normalised"),
    ],
)
def test_values_that_are_no_counts(file, values, words):
    path = file(values.to_csv())
    with pytest.raises(InputError, match=f"{words}.*raw"):
        read(path, groups="ctl,ctl,trt,trt")
    if values.min(axis=None) >= 0:
        assert np.array_equal(read(path, groups="ctl,ctl,trt,trt", assume_counts=True).counts, values.round())


def test_repeated_ids(file, tmp_path):
    counts = COUNTS[:5].set_axis(["x", "y", "x", "x#2", "x"])
    fit = bs.fit(file(counts.to_csv()), SHEET, reference="ctl", out=tmp_path / "run", warmup=5, draws=5, min_total=1)
    assert fit.results().gene_id.tolist() == ["x", "y", "x#3", "x#2", "x#4"]
    assert fit.results().input_id.tolist() == counts.index.tolist()
    assert fit.draws.gamma.sel(gene="x#3").shape == (2, 5)
    assert read(counts, SHEET, sum_repeats=True).counts.equals(counts.groupby(level=0, sort=False).sum())


def test_ids_and_groups_stay_text(file, caplog):
    counts = COUNTS[:5].set_axis(["001", "NA", "1-Mar", "1e5", "#7"]).set_axis(["1", "2", "3", "4"], axis=1)
    sheet = file("sample,condition\n1,1\n2,1\n3,2\n4,2\n", "sheet.csv")
    assert read(file(counts.to_csv(index_label="id")), sheet, reference="1").counts.equals(counts)
    assert "'1-Mar' look like dates" in caplog.text


def test_names_stay_text_in_results_and_unchanged_in_the_store(file, tmp_path):
    names = ["=1+1", "+A", "-x", "@SUM(A1)", 'say "hi"', "tab\there", "é-β"]
    counts = COUNTS[:7].set_axis(names).assign(gene_name="=2*3") + pd.Series([9] * 4 + [""], [*COUNTS, "gene_name"])
    fit = bs.fit(file(counts.to_csv()), SHEET, reference="ctl", out=tmp_path / "run", warmup=5, draws=5)
    written = pd.read_csv(tmp_path / "run/results.tsv", sep="\t")
    assert written.gene_id.tolist() == ["'" + name for name in names[:4]] + names[4:]
    assert set(written.gene_name) == {"'=2*3"}
    assert fit.results().gene_id.tolist() == fit.draws.gene.values.tolist() == names


def test_large_counts_are_exact(file, command):
    counts = COUNTS + np.array([2**31, 2**40 + 1, 2**47 + 1, 0])
    status, out, _ = command("check", file(counts.to_csv()), "--groups", "A,A,B,B", "--reference", "A", "--json")
    assert status == 0
    assert [library["total"] for library in json.loads(out)["libraries"]] == counts.sum().tolist()


def test_other_groups_and_unlisted_libraries_are_named(file, caplog):
    counts = COUNTS.assign(c1=5, stray=6)
    sheet = pd.concat([SHEET, pd.DataFrame({"sample": ["c1", "absent"], "condition": "third"})], ignore_index=True)
    with pytest.raises(InputError, match="`treatment`: 'trt', 'third'"):
        read(counts, sheet)
    assert read(counts, sheet, treatment="trt").counts.equals(COUNTS)
    assert "does not list them: 'stray'" in caplog.text and "('third'): 'c1'" in caplog.text


def test_an_empty_library_is_named():
    with pytest.raises(InputError, match="'b1' has no reads"):
        read(COUNTS.assign(b1=0), SHEET)


def test_a_zero_in_every_gene(file, caplog):
    counts = COUNTS.mask(np.arange(30)[:, None] % 4 == np.arange(4), 0)
    logs = np.log(counts.replace(0, np.nan))
    medians = logs.sub(logs.sum(axis=1) / 4, axis=0).median()
    found = [library["size_factor"] for library in read(counts, SHEET).metadata["libraries"]]
    np.testing.assert_allclose(found, np.exp(medians - medians.mean()))
    assert "positive counts" in caplog.text


def test_lanes_are_summed():
    lanes = pd.concat([(COUNTS // 3).add_suffix("_L1"), (COUNTS - COUNTS // 3).add_suffix("_L2")], axis=1)
    sheet = pd.concat([SHEET, SHEET], ignore_index=True).assign(run=lanes.columns)
    assert read(lanes, sheet, sum_lanes="sample").counts.equals(COUNTS)


def test_control_genes(file):
    genes = COUNTS.index[COUNTS.min(axis=1) > 5][:3]
    found = read(COUNTS, SHEET, control_genes=file("\r\n".join(genes).encode("utf-16"), "spikes.txt"))
    expected = read(COUNTS.loc[genes], SHEET)
    assert [row["size_factor"] for row in found.metadata["libraries"]] == [
        row["size_factor"] for row in expected.metadata["libraries"]
    ]
    with pytest.raises(InputError, match=r"'ERCC-1'.*'g0'"):
        read(COUNTS, SHEET, control_genes=["ERCC-1"])


def saved(rows, delimiter, encoding, ending, title, blank, quoting):
    """A table as a spreadsheet might save it."""
    pad = [""] * (len(rows[0]) - 1)
    rows = [["Données, run 7", *pad], ["", *pad]] * title + rows[:2] + [["", *pad]] * blank + rows[2:] + [[]] * blank
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator=ending, quoting=quoting).writerows(rows)
    return out.getvalue().encode(encoding)


@given(
    way=st.tuples(
        st.sampled_from("\t,;"),
        st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
        st.sampled_from(["\n", "\r\n", "\r"]),
        st.booleans(),
        st.booleans(),
        st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ),
    number=st.sampled_from(["{}", "{:,}", "{:.2f}", "{:,.1f}", "{:.6e}", " {} "]),
    marks=st.sampled_from([",.", ".,", " ,", "\u00a0,", "'."]),
    piece=st.sampled_from([97, 1000, 2**22]),
)
def test_any_way_of_saving_gives_the_same_counts(tmp_path_factory, way, number, marks, piece):
    folder = tmp_path_factory.mktemp("saved")
    counts = (COUNTS + 1_000_000 * (np.arange(30) == 0)[:, None]).rename(index={"g1": "gène, 1"}, columns={"a1": "a1é"})
    cells = counts.map(lambda value: number.format(value).translate(str.maketrans(",.", marks)))
    (folder / "c").write_bytes(saved([["gene", *counts], *cells.reset_index().to_numpy().tolist()], *way))
    (folder / "s").write_bytes(saved([list(SHEET), *example_sheet(list(counts)).to_numpy().tolist()], *way))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text.TextFile.pieces, "__defaults__", (piece,))
        pd.testing.assert_frame_equal(read(folder / "c", folder / "s").counts, counts)


def test_a_doubtful_mark_is_refused_until_named(file):
    path = file("gene\ta1\ta2\tb1\tb2\ng1\t1.234\t5\t6\t7\ng2\t80\t90\t100\t110\n")
    with pytest.raises(InputError, match=r"line 2, column 2.*'1\.234'.*decimal='point'"):
        read(path, SHEET)
    assert read(path, SHEET, decimal="comma").counts.a1.tolist() == [1234, 80]
    assert read(path, SHEET, decimal="point").counts.a1.tolist() == [1, 80]


def test_a_code_page_is_never_guessed_silently(file, caplog):
    path = file(TEXT.replace("g1\t", "ген\t").encode("cp1251"))
    read(path, SHEET)
    assert "read as Windows-1252" in caplog.text
    assert read(path, SHEET, encoding="cp1251").counts.index[1] == "ген"
    with pytest.raises(InputError, match=r"line 3.*0xE9"):
        read(file(TEXT.replace("g5", "gé").encode().replace(b"g1\t", b"g\xe9\t")), SHEET)


@given(
    row=st.integers(0, 29),
    column=st.integers(1, 4),
    cell=st.sampled_from(["", "NA", "x", "-3", "inf", "nan", "#DIV/0!", "1e400", "1 2", None, "5\t6"]),
    with_groups=st.booleans(),
)
def test_any_bad_cell_or_ragged_row_is_located(tmp_path_factory, row, column, cell, with_groups):
    lines = [line.split("\t") for line in TEXT.splitlines()]
    lines[row + 1][column : column + 1] = [] if cell is None else [cell]
    path = tmp_path_factory.mktemp("bad") / "counts.tsv"
    path.write_text("# made today\n\n" + "".join("\t".join(line) + "\n" for line in lines))
    bad_column = {None: 5, "5\t6": 6}.get(cell, column + 1)
    with pytest.raises(InputError, match=rf"counts\.tsv, line {row + 4}, column {bad_column}\b"):
        read(path, groups="ctl,ctl,trt,trt") if with_groups else read(path, SHEET)


def test_a_stray_quote_does_not_swallow_rows(file):
    table = COUNTS.assign(note="fine").to_csv().replace("fine\ng4,", '"5 inch\ng4,').replace("fine\ng9,", 'x"\ng9,')
    with pytest.raises(InputError, match=r"line 5.*quote"):
        read(file(table), SHEET)


def test_a_truncated_gzip_names_its_line(file):
    rows = "".join(f"g{index}\t{index}\t7\t{index * 7}\t9\n" for index in range(50_000))
    data = gzip.compress(("gene\ta1\ta2\tb1\tb2\n" + rows).encode())
    with pytest.raises(InputError, match=r"counts\.txt, near line 2\d{4}.*truncated"):
        read(file(data[: len(data) // 2]), SHEET)


@pytest.mark.slow
def test_limits(file):
    with pytest.raises(InputError, match=r"line 1.*limit of 64 MB"):
        read(file(gzip.compress(b"x" * (2**26 + 2**23), 1)), SHEET)
    with pytest.raises(InputError, match="limit of 10,000"):
        read(np.ones((2, 10_002), int), groups=["ctl", "trt"] * 5001)


def test_check_shows_how_the_input_was_read(file, command):
    counts = file(COUNTS.assign(Length=9).to_csv() + "__no_feature,1,2,3,4,0\n")
    status, out, _ = command(
        "check", counts, "--samples", file(SHEET.to_csv(index=False), "s.csv"), "--reference", "ctl"
    )
    assert status == 0
    for words in ("comma-separated", "30 read", f"{COUNTS.b2.sum():,}", "size factor", "'__no_feature'", "'Length'"):
        assert words in out
