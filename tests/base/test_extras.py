"""An optional dependency that is absent or broken is named, with the mend."""

import importlib

import pytest

import bader_stream as bs
from bader_stream.base.errors import needs_extra


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("import absent_package", "needs the package absent_package. Install it"),
        ("raise ImportError('zarr 3 is not supported')", "package extra, which is installed.*zarr 3 is not supported"),
        ("import json; json.gone", "package extra, which is installed.*AttributeError"),
        ("import json.gone", "package extra, which is installed.*No module named 'json.gone'"),
    ],
)
def test_an_extra_that_cannot_be_imported(tmp_path, monkeypatch, source, words):
    (tmp_path / "extra.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(bs.InputError, match=words), needs_extra("anndata", "Reading"):
        importlib.import_module("extra")
