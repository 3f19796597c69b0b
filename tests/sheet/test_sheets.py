"""Sample sheets as pipelines and archives write them, and text that looks alike."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.inputs import example_counts, example_sheet, read

from bader_stream.base.errors import InputError

COUNTS = example_counts()
SHEET = example_sheet()
ROWS = list(SHEET.itertuples(index=False, name=None))


@pytest.fixture
def file(tmp_path, caplog):
    caplog.set_level("INFO")

    def write(content, name="sheet.txt"):
        (tmp_path / name).write_text(content, "utf-8")
        return tmp_path / name

    return write


def groups_of(found):
    return {library["name"]: library["group"] for library in found.metadata["libraries"]}


def wide(names):
    return pd.DataFrame(np.random.default_rng(1).poisson(50, (30, len(names))), COUNTS.index, names)


def test_groups_in_text_order_are_shown(tmp_path):
    for name, column in wide(["s1", "s2", "s3", "s10"]).items():
        column.to_csv(tmp_path / f"{name}.txt", sep="\t", header=False)
    (warning,) = read(tmp_path, groups="ctl,ctl,trt,trt").metadata["warnings"]
    assert "'ctl' has 's1', 's10'; 'trt' has 's2', 's3'" in warning
    for names in (["s1", "s2", "s3", "s10"], ["a10", "a2", "b10", "b2"], ["B1", "B2", "a1", "a2"]):
        assert not read(wide(names), groups="ctl,ctl,trt,trt").metadata["warnings"]


def test_rows_that_agree_count_once(file, caplog):
    lanes = pd.concat([SHEET.assign(lane=lane, factor=2) for lane in "xyz"]).sort_values("sample")
    for counts in (COUNTS, COUNTS.T):
        found = read(counts, file(lanes.to_csv(index=False)), size_factors="factor")
        assert found.counts.equals(COUNTS) and not found.metadata["warnings"]
    assert {library["size_factor"] for library in found.metadata["libraries"]} == {2}
    assert "each counts once" in caplog.text
    with pytest.raises(InputError, match=r"line 3, column 'lane': 'a1' is listed more than once.*line 2"):
        read(COUNTS, file(lanes.to_csv(index=False)), block="lane")
    with pytest.raises(InputError, match="as 'trt' here and as 'ctl'"):
        read(COUNTS, file(SHEET.to_csv(index=False) + "a1,trt\n"))


def test_a_series_matrix(file):
    lines = [
        ["!Series_title", 'A 5" study, of this, and that'],
        ["!Sample_title", *COUNTS],
        ["!Sample_geo_accession", "GSM1", "GSM2", "GSM3", "GSM4"],
        ["!Sample_characteristics_ch1", "donor: p", "treatment: ctl", "donor: p", "donor: q"],
        ["!Sample_characteristics_ch1", "treatment: ctl", "donor: q", "treatment: trt", "treatment: trt"],
        ["!series_matrix_table_begin"],
    ]
    sheet = file("".join("\t".join([key, *(f'"{cell}"' for cell in cells)]) + "\n" for key, *cells in lines))
    for counts in (COUNTS, COUNTS.set_axis(lines[2][1:], axis=1)):
        found = read(counts, sheet, block="donor")
        assert np.array_equal(found.counts, COUNTS)
        assert (found.metadata["condition"], found.metadata["sheet"]["donor"]) == ("treatment", list("pqpq"))


@pytest.mark.parametrize("condition", [None, "genotype"])
def test_run_tables_and_sdrf(file, condition):
    runs = "".join(f'SRR{n}{name},"a,b",{name},{group}\n' for name, group in ROWS for n in (1, 2))
    sdrf = "".join(f"{name}\t{group}\tP1\tP2\t{name}_{n}.fq\t{group}\n" for name, group in ROWS for n in (1, 2))
    titles = "Source Name\tCharacteristics[genotype]\tProtocol REF\tProtocol REF\tScan Name\tFactor Value[genotype]\n"
    for content in ("Run,DATASTORE filetype,Sample Name,genotype\n" + runs, titles + sdrf):
        assert groups_of(read(COUNTS, file(content), condition=condition)) == dict(ROWS)


@pytest.mark.parametrize("blank", ["", "NA", "n/a", "#N/A", "-", "\u00a0"])
def test_a_library_without_a_group_is_left_out(file, blank):
    found = read(COUNTS.assign(c=7), file(SHEET.to_csv(index=False) + f"c,{blank}\n"))
    assert found.counts.equals(COUNTS) and found.metadata["dropped"]["libraries"] == ["c"]
    assert "no group" in found.metadata["warnings"][0] and "line 6" in found.metadata["warnings"][0]


def test_a_group_may_be_called_na():
    sheet = SHEET.replace("trt", "NA")
    assert not read(COUNTS, sheet, treatment="NA").metadata["warnings"]
    assert "'NA' is taken for a group" in read(COUNTS, sheet).metadata["warnings"][0]


def test_names_that_are_numbers_beside_row_numbers(file):
    sheet = file(",sample,condition\n1,1,ctl\n2,3,ctl\n3,2,trt\n4,4,trt\n")
    assert groups_of(read(wide(list("1234")), sheet)) == {"1": "ctl", "3": "ctl", "2": "trt", "4": "trt"}


@pytest.mark.parametrize("paired", [False, True])
def test_cells_are_noticed_and_the_advice_works(paired):
    names = ["".join(bases) + "-1" for bases in np.random.default_rng(0).choice(list("ACGT"), (54, 16))]
    donors = [f"d{index // 9 % (3 if paired else 6)}" for index in range(54)]
    columns = {"condition": ["ctl"] * 27 + ["trt"] * 27, "cell_type": list("TB") * 27, "donor": donors}
    counts = wide(names)
    sheet = pd.DataFrame(columns, names)
    (warning,) = read(counts, sheet).metadata["warnings"]
    assert "single cells" in warning and "sum_lanes='donor'" in warning and ("block='donor'" in warning) == paired
    summed = read(counts, sheet, sum_lanes="donor", block="donor" if paired else None)
    assert sorted(summed.counts.sum()) == sorted(counts.to_numpy().reshape(30, 6, 9).sum(axis=(0, 2)))
    assert not summed.metadata["warnings"]
    bulk = [f"S{index}" for index in range(54)]
    assert not read(wide(bulk), sheet.set_axis(bulk).assign(cell="N61311", batch=donors)).metadata["warnings"]


LOOKS = [
    str,
    lambda text: unicodedata.normalize("NFD", text),
    lambda text: text.replace(" ", "\u00a0"),
    lambda text: f"{text[0]}\u200b{text[1:]}",
    "\u201c{}\u201d".format,
    "'{}'".format,
    '{}"'.format,
]


@given(st.lists(st.sampled_from(LOOKS), min_size=17, max_size=17))
def test_text_that_looks_alike_is_alike(looks):
    def spelled(*texts):
        return [looks.pop()(text) for text in texts]

    names = [f"é {name}" for name in COUNTS]
    sheet = pd.DataFrame(
        {"sample": spelled(*names), "état 1": spelled("té a", "té a", "té b", "té b")}
        | {"lot é": spelled("é 1", "é 2", "é 1", "é 2")}
    )
    options = dict(zip(["reference", "condition", "block"], spelled("té a", "état 1", "lot é"), strict=True))
    found = read(COUNTS.set_axis(names, axis=1), sheet, **options)
    assert sorted(map(tuple, found.counts.T.to_numpy()[:2])) == sorted(map(tuple, COUNTS.T.to_numpy()[:2]))
    assert len(set(groups_of(found).values())) == len(set(found.metadata["sheet"]["lot é"])) == 2


def test_a_prime_is_no_stray_quote():
    assert read(COUNTS, SHEET.replace("trt", "ctl'")).metadata["treatment"] == "ctl'"


def test_gdcs_sheet_names_files_and_their_folders(file, tmp_path):
    lines = ["File ID\tFile Name\tCase ID\tSample ID\tSample Type\n"]
    for index, (name, group) in enumerate(ROWS):
        folder = tmp_path / "download" / f"id-{index}"
        folder.mkdir(parents=True)
        COUNTS[name].to_csv(folder / f"f{9 - index}.rna_seq.counts.tsv", sep="\t", header=False)
        lines.append(f"id-{index}\tf{9 - index}.rna_seq.counts.tsv\tC{index % 2}\tC{index}-01A\t{group}\n")
    found = read(tmp_path / "download", file("".join(lines)), block="Case ID")
    totals = {(library["group"], library["total"]) for library in found.metadata["libraries"]}
    assert totals == {(group, COUNTS[name].sum()) for name, group in ROWS}
