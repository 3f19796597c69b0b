"""Which column of a sheet names the libraries, the cells or their samples."""

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import io
from support.inputs import ROBUST, example_counts, example_sheet, read, sums
from support.paths import MISREAD

from bader_stream.base.errors import InputError
from bader_stream.experiment.parts import parts_of
from bader_stream.options.inputs import InputOptions

GROUPS = ["ctrl", "ctrl", "trt", "trt"]
NUMBERED = example_counts().set_axis(list("1234"), axis=1)


def summed(counts, samples, **options):
    """Each library's group and its reads of the first gene, and all that is known of the fit."""
    options = InputOptions(**{"pseudobulk": "sample", "reference": "ctrl", "min_cells": 1} | options)
    for _, _, experiment in parts_of(counts, samples, options, None, 10**9, {}, ROBUST):
        first_gene = next(iter(experiment.spool.counts()))[0]
        pairs = zip(experiment.metadata.libraries, first_gene, strict=True)
        return {library.name: (library.group, reads) for library, reads in pairs}, experiment.metadata


def cells(names=None, **obs):
    """Eight cells, of which the nth has 2 ** n reads of the first gene."""
    values = np.random.default_rng(0).poisson(20, (8, 12))
    values[:, 0] = 2 ** np.arange(8)
    return anndata.AnnData(values, pd.DataFrame(obs, names or [f"c{index}" for index in range(8)]))


SAMPLES = list("11223344")
EXPECTED = {"1": ("ctrl", 3), "2": ("ctrl", 12), "3": ("trt", 48), "4": ("trt", 192)}


def sheet_of_cells():
    return pd.DataFrame({"barcode": cells().obs_names, "sample": SAMPLES, "condition": np.repeat(GROUPS, 2)})


def test_row_numbers_do_not_swap_the_groups(caplog):
    caplog.set_level("INFO")
    folder = MISREAD / "pseudobulk-row-numbers"
    found, _ = summed(folder / "c.h5ad", folder / "sheet.csv")
    assert list(found.values()) == [("ctrl", 23), ("ctrl", 28), ("ctrl", 20), ("trt", 125), ("trt", 127), ("trt", 111)]
    assert "found in the column 'sample'" in caplog.text


def test_repeated_barcodes_go_by_order_or_are_refused():
    folder = MISREAD / "pseudobulk-repeated-barcodes"
    sheet = pd.read_csv(folder / "meta.csv")
    expected = pd.DataFrame(io.mmread(folder / "cells/matrix.mtx").toarray().T).groupby(sheet["sample"]).sum()
    (found,) = sums(folder / "cells", folder / "meta.csv", pseudobulk="sample", reference="ctrl").values()
    np.testing.assert_array_equal(found, expected)
    with pytest.raises(InputError, match=r"more than one cell called '[ACGT]+-1'"):
        summed(folder / "cells", sheet[::-1])


@pytest.mark.parametrize("name", ["sheet.csv", "sheet.xlsx", "title-row.csv", "sep-line.csv"])
def test_forms_of_a_sheet_of_samples(name):
    folder = MISREAD / "pseudobulk-sheet-forms"
    found, metadata = summed(folder / "c.h5ad", folder / name)
    data = anndata.read_h5ad(folder / "c.h5ad")
    reads = data.to_df().iloc[:, 0].groupby(data.obs["sample"].astype(str)).sum()
    assert found == {f"s{n}": ("ctrl" if n < 4 else "trt", reads[f"s{n}"]) for n in range(1, 7)}
    assert metadata.sheet["cells"] == ["12"] * 6


@pytest.mark.parametrize("title", ["sample", "Sample ID", "specimen"])
@pytest.mark.parametrize("numbers", [[1, 2, 3, 4], [2, 1, 4, 3]])
def test_numbered_samples_of_numbered_cells(title, numbers):
    sheet = pd.DataFrame({title: [3, 4, 1, 2], "batch": [1, 2, 1, 2], "condition": GROUPS[::-1]}, numbers)
    assert summed(cells(list("01234567"), sample=SAMPLES), sheet)[0] == EXPECTED


def test_row_numbers_are_a_last_resort():
    sheet = pd.DataFrame({"condition": ["ctl", "ctl", "trt", "trt"]}, [1, 2, 3, 4])
    assert "Only the row numbers" in read(NUMBERED, sheet).metadata["warnings"][0]
    with pytest.raises(InputError, match="Row numbers are not taken for names"):
        read(NUMBERED.assign(**{"5": 9}), sheet)
    with pytest.raises(InputError, match=r"Only in the sheet.*'7'"):
        read(NUMBERED, sheet.assign(specimen=[4, 3, 2, 7]))
    with pytest.raises(InputError, match="No column of the sample sheet names most"):
        summed(cells(sample=SAMPLES), sheet.assign(sample=list("wxyz")))


def test_a_tie_is_refused_by_name():
    sheet = pd.DataFrame({"tube": list("1234"), "well": list("4321"), "condition": GROUPS})
    for attempt in (lambda: read(NUMBERED, sheet), lambda: summed(cells(sample=SAMPLES), sheet)):
        with pytest.raises(InputError, match="'tube', 'well' both name"):
            attempt()
    with pytest.raises(InputError, match="'well', 'sample' both name"):
        read(NUMBERED, sheet.drop(columns="tube").assign(sample=list("1237")))


def test_a_few_chance_hits_are_no_key():
    with pytest.raises(InputError, match="names most of the 8 cells"):
        summed(cells(), sheet_of_cells().assign(barcode=["c0", "c7", *"uvwxyz"]))


def test_repeated_keys_must_agree_where_it_matters():
    lanes = pd.DataFrame({"sample": SAMPLES, "lane": list("xy") * 4, "condition": np.repeat(GROUPS, 2)})
    found, metadata = summed(cells(sample=SAMPLES), lanes)
    assert found == EXPECTED and "lane" not in metadata.sheet
    with pytest.raises(InputError, match="row 2, column 'lane': '1' is listed more than once"):
        summed(cells(sample=SAMPLES), lanes, block="lane")
    twice = pd.concat([sheet_of_cells(), sheet_of_cells()[:1].assign(sample="4")], ignore_index=True)
    with pytest.raises(InputError, match="'c0' is listed more than once, as '4' here and as '1' in row 1"):
        summed(cells(), twice)


def test_a_sheet_of_donors_is_joined_on_the_column_that_obs_has_too():
    data = cells(sample=SAMPLES, donor=list("ppppqqqq"))
    assert summed(data, pd.DataFrame({"donor": ["q", "p"], "condition": ["trt", "ctrl"]}))[0] == EXPECTED


def test_barcodes_as_r_spells_them():
    data = cells([f"c{index}-1" for index in range(8)])
    sheet = sheet_of_cells().assign(barcode=[f"c{index}.1" for index in range(8)])
    assert summed(data, sheet[::-1])[0] == EXPECTED


def test_a_dict_loses_no_entry():
    assert summed(cells(sample=SAMPLES), dict(zip("1234", GROUPS, strict=True)))[0] == EXPECTED


def test_the_users_columns_are_kept():
    data = cells(sample=SAMPLES, condition=np.repeat(GROUPS, 2), library=list("xxyyxxyy"), cells=list("uuvvvvuu"))
    found, metadata = summed(data, None, block="library")
    assert found == EXPECTED
    assert [metadata.sheet[title] for title in ("library", "cells", "summed cells")] == [
        list(values) for values in ("xyxy", "uvvu", "2222")
    ]


def test_sums_keep_their_names_beside_another_column_of_numbers():
    data = cells(donor=SAMPLES, sample=SAMPLES[::-1], condition=np.repeat(GROUPS, 2))
    assert summed(data, None, pseudobulk="donor")[0] == EXPECTED


def test_a_sheet_that_overrules_obs_is_mentioned():
    found, metadata = summed(cells(condition=["trt"] * 8), sheet_of_cells())
    assert found == EXPECTED and "differ in 'condition' for 4 cells" in metadata.warnings[0]


def test_lengths_with_a_library_twice_are_refused():
    lengths = example_counts()[["a1", "a2", "b1", "b2", "a1"]] + 100
    with pytest.raises(InputError, match="more than one column called 'a1'"):
        read(example_counts(), example_sheet(), lengths=lengths)
