"""Sheets of libraries and of cells, maps and lengths: however they are saved, they give the same numbers."""

import gzip
import tempfile
from contextlib import closing
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.inputs import ROBUST, example_counts, example_sheet, read

from bader_stream.base.errors import InputError
from bader_stream.experiment.assembly import read_experiment
from bader_stream.experiment.parts import parts_of
from bader_stream.options.inputs import InputOptions
from bader_stream.reading import side_tables
from bader_stream.reading.text.decoding import Piece

COUNTS = example_counts()
SHEET = example_sheet()
CELL_SHEET = SHEET.loc[np.arange(24) % 4].reset_index(drop=True)
CELL_SHEET.insert(0, "barcode", [f"AC{index}-1" for index in range(24)])
CELL_COUNTS = pd.DataFrame(np.random.default_rng(0).poisson(9, (24, 30)), CELL_SHEET.barcode.tolist(), COUNTS.index)
CELL_SUMS = CELL_COUNTS.groupby(CELL_SHEET["sample"].to_numpy()).sum()
MAP = pd.DataFrame({"transcript_id": COUNTS.index, "gene_id": [f"Gé{index // 3}" for index in range(30)]})
LENGTHS = (COUNTS % 700 + 300).rename_axis("gene_id").reset_index()


def check_libraries(path):
    found = read(COUNTS, path)
    assert {library["name"]: library["group"] for library in found.metadata["libraries"]} == dict(SHEET.to_numpy())


def check_cells(path, data=None):
    data = anndata.AnnData(CELL_COUNTS) if data is None else data
    options = InputOptions(pseudobulk="sample", reference="ctl", min_cells=1)
    with closing(parts_of(data, path, options, None, 10**9, {}, ROBUST)) as parts:
        experiment = next(parts).experiment
        assert {library.name: library.group for library in experiment.metadata.libraries} == dict(SHEET.to_numpy())
        np.testing.assert_array_equal(np.vstack(list(experiment.spool.counts())).T, CELL_SUMS)


def check_samples_of_cells(path):
    data = anndata.AnnData(CELL_COUNTS)
    data.obs["sample"] = CELL_SHEET["sample"].to_numpy()
    check_cells(path, data)


def check_map(path):
    found = read(COUNTS, SHEET, tx2gene=path).counts
    pd.testing.assert_frame_equal(found.sort_index(), COUNTS.groupby(MAP.gene_id.to_numpy()).sum())


def check_lengths(path):
    with read_experiment(COUNTS, SHEET, InputOptions(reference="ctl", lengths=path), None) as experiment:
        found = np.vstack([batch.extras["lengths"] for batch in experiment.spool])
    np.testing.assert_array_equal(found, LENGTHS[COUNTS.columns])


TABLES = {
    "libraries": (SHEET, check_libraries),
    "cells": (CELL_SHEET, check_cells),
    "samples of cells": (SHEET, check_samples_of_cells),
    "map": (MAP, check_map),
    "lengths": (LENGTHS, check_lengths),
}


def text(table, sep=",", **options):
    return table.to_csv(sep=sep, index=False, **options)


def workbook(table, notes=False, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "book.xlsx")
        with pd.ExcelWriter(path) as book:
            if notes:
                pd.DataFrame({"Notes": ["Made in spring"]}).to_excel(book, sheet_name="about", index=False)
            table.to_excel(book, index=False, **options)
        return path.read_bytes()


def as_r_writes(table, sep):
    return table.set_index(table.columns[0]).to_csv(sep=sep, index_label=False, quoting=2)


def after_many_columns(table):
    return pd.concat([pd.DataFrame({f"note {index}": "x" for index in range(120)}, table.index), table], axis=1)


FORMS = {
    **{f"separated by {sep!r}": lambda table, sep=sep: text(table, sep) for sep in ",\t;|"},
    "quoted": lambda table: text(table, quoting=1),
    "spaces around cells": lambda table: text(table).replace(",", " , "),
    "byte-order mark": lambda table: text(table).encode("utf-8-sig"),
    "UTF-16": lambda table: text(table, "\t").encode("utf-16"),
    "Windows-1252": lambda table: text(table, lineterminator="\r\n").encode("cp1252"),
    "carriage returns": lambda table: text(table, lineterminator="\r"),
    "gzip": lambda table: gzip.compress(text(table).encode()),
    "sep=": lambda table: "sep=;\n" + text(table, ";"),
    "title": lambda table: "Study of spring,\n,\n" + text(table),
    "comments": lambda table: "# made by a script, twice\n" + text(table) + "# the end\n",
    "header as a comment": lambda table: "#" + text(table, "\t"),
    "empty rows": lambda table: text(table).replace("\n", "\n,\n\n"),
    "empty columns": lambda table: text(table).replace("\n", ",,\n"),
    "row numbers": lambda table: table.set_axis(range(1, len(table) + 1)).to_csv(),
    "write.table": lambda table: as_r_writes(table, " "),
    "write.table with tabs": lambda table: as_r_writes(table, "\t"),
    "rows reversed": lambda table: text(table[::-1]),
    "workbook": workbook,
    "workbook with margins": lambda table: workbook(table, startrow=2, startcol=1),
    "workbook with notes": lambda table: workbook(table, notes=True),
}


def saved(content, folder):
    path = Path(folder, "table")
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", TABLES)
def test_every_form_serves_every_table(kind, form, tmp_path):
    table, check = TABLES[kind]
    check(saved(FORMS[form](table), tmp_path))


@pytest.mark.parametrize("kind", ["libraries", "cells", "samples of cells", "map"])
def test_any_number_of_columns(kind, tmp_path):
    table, check = TABLES[kind]
    check(saved(text(after_many_columns(table)), tmp_path))
    check(after_many_columns(table))


def test_lengths_of_any_number_of_libraries(tmp_path):
    others = pd.DataFrame({f"other{index}": 500 for index in range(120)}, LENGTHS.index)
    wide = pd.concat([LENGTHS.iloc[:, :1], others, LENGTHS.iloc[:, 1:]], axis=1)
    check_lengths(saved(text(wide), tmp_path))


@pytest.mark.parametrize("look", ["\u201c{}\u201d", "'{}'", "{}\u200b", "\u00a0{}"])
@pytest.mark.parametrize("kind", ["cells", "samples of cells"])
def test_groups_of_cells_that_look_alike_are_alike(kind, look):
    table, check = TABLES[kind]
    table = table.copy()
    table.loc[0, "condition"] = look.format("ctl")
    check(table)


@given(st.data())
def test_shuffled_renamed_and_respelled_tables_give_the_same_or_a_refusal(data):
    table, check = TABLES[data.draw(st.sampled_from(["libraries", "cells", "samples of cells", "map"]))]
    key = table.columns[0]
    table = table.iloc[data.draw(st.permutations(range(len(table))))].reset_index(drop=True)
    has_rival = data.draw(st.booleans())
    if has_rival:
        # Some of the same names, in other rows.
        table["mate"] = np.where(table.index < 2, np.roll(table[key], 1), "")
    if data.draw(st.booleans()):
        table["order"] = range(1, len(table) + 1)
    is_repeated = data.draw(st.booleans())
    if is_repeated:
        table = pd.concat([table, table[:1]], ignore_index=True)
    table = table[data.draw(st.permutations(list(table.columns)))]
    table = table.rename(columns={key: data.draw(st.sampled_from([key, key.upper(), "Name", "ID"]))})
    form = data.draw(st.sampled_from([form for form in FORMS if "write.table" not in form]))
    with tempfile.TemporaryDirectory() as folder:
        try:
            check(saved(FORMS[form](table), folder))
        except InputError:
            assert has_rival or is_repeated


CELL_TEXTS = st.sampled_from(["a", " b ", "", "#c", "NA", "007", '"d,e"', 'f"g', '""', ' "h"', "é"])


@given(st.lists(st.lists(CELL_TEXTS, min_size=2, max_size=3), min_size=1, max_size=6))
def test_arrow_and_python_cut_rows_alike(rows):
    header = side_tables.Header(1, ["sample", "x", "y"])
    piece = Piece(2, "".join(",".join([*row, ""][:3]) + "\n" for row in rows).encode())
    by_python = side_tables._body(side_tables.split_rows(piece, ",", ""), header, "", side_tables.Kind.SHEET)
    expected = [(row.line, *row.cells, "", "")[:4] for row in by_python]
    batch = side_tables._regular_batch(piece, ",", header)
    if batch is None:
        assert not piece.data.isascii() or b' "' in piece.data
    else:
        assert list(zip(batch.lines, *(column.to_pylist() for column in batch.columns), strict=True)) == expected
