"""The store reads and writes as zarr does, and refuses a newer format and a second writer."""

import json

import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st

import bader_stream as bs
from bader_stream.storage.urls import as_location
from bader_stream.store import folder as folders
from bader_stream.store.run_store import RunStore


@pytest.mark.slow
@given(st.data())
def test_boxes_are_read_and_written_as_zarr_does(tmp_path_factory, long_run, data):
    store = RunStore.create(tmp_path_factory.mktemp("boxes") / "store", long_run[1].store.root)
    shape, chunks = (data.draw(st.tuples(*[st.integers(1, top)] * 2)) for top in (9, 4))
    store.add("a", dict(zip("xy", shape, strict=True)), chunks, np.float64)
    expected = np.zeros(shape)
    store.write("a", slice(None), expected)
    for value in (1, 2):
        box = tuple(
            data.draw(st.integers(0, size - 1) | st.slices(size).map(lambda s: slice(s.start, s.stop)))
            for size in shape
        )
        expected[box] = value + np.random.default_rng(0).random(np.shape(expected[box]))
        store.write("a", box, np.asarray(expected[box]))
        np.testing.assert_array_equal(store.read("a", box), expected[box])
    np.testing.assert_array_equal(zarr.open_array(store.path.on_disk / "a", mode="r")[:], expected)


def test_a_newer_format_is_refused(quick_fit):
    root = quick_fit().path / "posterior.zarr/zarr.json"
    document = json.loads(root.read_text())
    document["attributes"]["format_version"] += 1
    root.write_text(json.dumps(document))
    for attempt in (bs.open, bs.resume):
        with pytest.raises(bs.StoreError, match="Upgrade bader-stream"):
            attempt(root.parents[1])


def test_a_second_writer_is_refused(quick_fit, command):
    folder = quick_fit().path
    with folders.locked(as_location(folder)):
        assert "Another process is writing" in command("resume", folder, "--draws", 40)[2]
        with pytest.raises(bs.InputError, match="Another process"):
            quick_fit(out=folder, overwrite=True)
    assert bs.open(folder).draws.sizes["draw"] == 30
