"""Folders that are named after levels are safe and distinct on every system."""

import re
import unicodedata
from pathlib import PureWindowsPath

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.stored_runs import small_fit

import bader_stream as bs
from bader_stream.store.folder_names import folder_name

FILES = ["runs.json", "results.tsv", "report.html", "genes.tsv", "enrichment.tsv", "checkpoints", "posterior.zarr"]
PIECES = [*FILES, "aux", "NUL", "com¹", "lpt1", ".", "1", "_2", " ", "/", "a" * 119, "肝" * 50, "간" * 45, "𠀀" * 40]
PIECES += ["ß", "ss", "\u00c5", "\u212b", "A\u030a", "Liver"]
words = st.lists(st.sampled_from(PIECES) | st.text(max_size=3), min_size=1, max_size=3).map("".join)


def names_for(wishes):
    names = []
    for wish in wishes:
        names.append(folder_name(wish, names))
    return names


@settings(max_examples=300)
@given(st.lists(words, min_size=1, max_size=3))
def test_any_levels_get_safe_and_distinct_names(levels):
    spellings = [str, str.upper, lambda level: unicodedata.normalize("NFD", level)]
    names = names_for([spell(level) for level in levels for spell in spellings])
    for name in names:
        assert re.fullmatch(r"\w[\w.-]*", name) and not name.endswith(".")
        assert not PureWindowsPath(name).is_reserved()
        assert len(name.encode()) <= 255 and len(unicodedata.normalize("NFD", name).encode("utf-16-le")) <= 510
    for fold in (str.casefold, str.upper):
        seen = [fold(unicodedata.normalize("NFD", name)) for name in names + FILES]
        assert len(set(seen)) == len(seen)


@pytest.mark.parametrize(
    ("wishes", "expected"),
    [
        (
            ["CD4+ T cells", "day 1.5", "Müller glia", "../up", "?"],
            ["CD4_T_cells", "day_1.5", "Müller_glia", "up", "run"],
        ),
        (["Liver", "liver", "LIVER"], ["Liver", "liver_2", "LIVER_3"]),
        (["aux", "auxin.1", "results.tsv"], ["aux_2", "auxin.1", "results.tsv_2"]),
        (["a" * 130, "a" * 131, "肝" * 85], ["a" * 120, "a" * 120 + "_2", "肝" * 85]),
    ],
)
def test_names_that_were_safe_are_as_released(wishes, expected):
    assert names_for(wishes) == expected


def test_awkward_levels_are_fitted_and_open(tmp_path):
    levels = {"runs.json": "runs.json_2", "aux.1": "aux_1", "a" * 119 + ".b": "a" * 119, "肝" * 100: "肝" * 85}
    small_fit(tmp_path, list(levels))
    assert {fit.store.metadata.subset: name for name, fit in bs.open(tmp_path).items()} == levels
