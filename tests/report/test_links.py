"""Each fit's report links back to the study's overview, and to the other fits."""

import re
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest

import bader_stream as bs
from bader_stream.store import written

pytestmark = pytest.mark.slow


def ask(folder, treatment, **options):
    counts = pd.DataFrame(np.random.default_rng(0).poisson(100, (40, 8))).add_prefix("s").add_prefix("g", axis=0)
    groups = np.repeat(["A", "B", "γ<b>", "D"], 2).tolist()
    sheet = pd.DataFrame({"sample": counts.columns, "condition": groups})
    short = {"warmup": 10, "draws": 5, "chains": 1, "quiet": True}
    return bs.fit(
        counts, sheet, design="~ condition", contrast=f"condition,{treatment},A", out=folder, **short | options
    )


def linked_files(folder):
    links = re.search('<nav id="study".*?</nav>', (folder / "report.html").read_text(), re.DOTALL)[0]
    assert "<b>" not in links
    return {(folder / unquote(address)).resolve() for address in re.findall('href="(.*?)"', links)}


def test_the_links_follow_the_fits_that_are_added(tmp_path):
    ask(tmp_path, "B")
    assert linked_files(tmp_path) == set()
    fits = ask(tmp_path, "γ<b>", add=True)
    first, second = (fit.path for fit in fits.values())
    assert linked_files(first) == {tmp_path / "report.html", second / "report.html"}
    assert linked_files(second) == {tmp_path / "report.html", first / "report.html"}
    assert written.is_ours(fits[first.name].store.path.parent, "report.html")

    with (second / "report.html").open("a") as page:
        page.write("A reader's note")
    edited = (second / "report.html").read_bytes()
    *_, third = (fit.path for fit in ask(tmp_path, "D", add=True, report=False).values())
    expected = {tmp_path / "report.html", second / "report.html", third / "results.tsv"}
    assert linked_files(first) == expected and (second / "report.html").read_bytes() == edited
    bs.open(first).report()
    assert linked_files(first) == expected and all(path.is_file() for path in expected)
