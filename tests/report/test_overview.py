"""The page of several runs in headless Chromium, on a wide screen and on a phone's."""

import shutil

import numpy as np
import pandas as pd
import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select
from support.fitting import counts_with
from support.pages import column, fill, one, texts
from support.paths import DATA
from support.processes import wait_until

import bader_stream as bs
from bader_stream.api import outputs
from bader_stream.report import side_by_side
from bader_stream.storage.urls import as_location
from bader_stream.store.several import read_index

pytestmark = pytest.mark.slow

NASTY = ["</script><img src=x onerror=alert(1)>", "{{ 7*7 }}", '=1+"\tx', "a,b"]
LEVEL = "<i>C"
SHORT = {"warmup": 40, "draws": 30, "chains": 1, "quiet": True, "report": False}
UNSHRUNK = ["log2_fold_change_unshrunk", "ci_low_unshrunk", "ci_high_unshrunk"]


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    """Two contrasts, a joint test and a slope. Genes 0 to 19 rise in both contrasts, and 20 to 29 go opposite ways."""
    levels = np.repeat(["A", "B", LEVEL], 4)
    dose = np.tile([0, 10, 30, 70], 3)
    changes = np.zeros((200, 12))
    changes[:40, levels == "B"] = 1
    changes[:20, levels == LEVEL] = 2
    changes[20:30, levels == LEVEL] = -1
    changes[40:60] = -dose / 70
    changes[60:90, levels == "B"] = -1
    names = [f"lib{index}" for index in range(12)]
    ids = [*NASTY, *(f"FBgn{index:07}" for index in range(4, 200))]
    counts = pd.DataFrame(counts_with(changes), ids, names)
    counts.iloc[199] = 0
    sheet = pd.DataFrame({"sample": names, "group": levels, "dose": dose, "factor": 1.0})
    questions = {"contrast": ["group,B,A", f"group,{LEVEL},A"], "test": ["group", "dose"]}
    out = tmp_path_factory.mktemp("runs")
    fits = bs.fit(counts, sheet, design="~ group + dose", size_factors="factor", out=out, **questions, **SHORT)
    write_overview(fits)
    return fits


def write_overview(fits):
    """Without each fit's own report, which takes seconds."""
    folder = as_location(fits.path)
    outputs.write_overview(folder, read_index(folder))


def written(fits):
    """Each fit's results.tsv, as text."""
    options = {"sep": "\t", "dtype": str, "keep_default_na": False, "index_col": "gene_id"}
    return {name: pd.read_csv(fits.path / name / "results.tsv", **options) for name in fits}


def matches(page):
    return int(one(page, "#genes .count").text.rpartition(" ")[2].replace(",", ""))


def downloaded(page, folder):
    page.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(folder)})
    one(page, "#genes .download").click()
    path = folder / "genes-shown.tsv"
    wait_until(lambda: path.exists() and path.stat().st_size > 0 and not any(folder.glob("*.crdownload")))
    table = pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False, index_col="gene_id")
    path.unlink()
    return table


def in_view(page, selector):
    script = "const box = arguments[0].getBoundingClientRect(); return box.top >= -1 && box.bottom <= innerHeight + 1"
    return page.execute_script(script, one(page, selector))


def opposite_count(page):
    return one(page, "#pairs tbody tr:first-child td:nth-child(3) [data-opposite]")


def test_columns_are_named_and_users_text_stays_text(fits, visit, width):
    page = visit(fits, width)
    titles = ["group: B against A", f"group: {LEVEL} against A", "group (joint test)", "dose"]
    assert texts(page, "#pairs thead th") == texts(page, "#combinations th.mark") == titles
    assert texts(page, "#genes th") == ["Gene", *titles[:3], "dose, per unit"]
    for name in [*NASTY[:2], "a,b", "FBgn0000155"]:
        fill(page, name)
        assert column(page, 1) == [name] == texts(page, "#detail h3")
    assert one(page, "#genes tbody td").get_property("innerText") == "FBgn0000155"
    assert not page.find_elements(By.CSS_SELECTOR, "i, img, #cut, #shrunk")
    fill(page, "FBgn0000199")
    assert texts(page, "#genes td.number") == ["–"] * 4 and texts(page, "#detail .result") == ["Too few reads."] * 4
    fill(page, "no such gene")
    assert one(page, "#detail").text == "No match"


def test_the_download_has_the_text_of_each_results_table(fits, visit, tmp_path):
    page = visit(fits)
    table = downloaded(page, tmp_path)
    expected = {}
    for name, results in written(fits).items():
        estimates = ["largest_log2_fold_change"] if name == "group" else UNSHRUNK
        expected |= {f"{key}[{name}]": results[key] for key in ["call", *estimates, "p_value", "p_adjusted"]}
    pd.testing.assert_frame_equal(table.sort_index(), pd.DataFrame(expected).sort_index())
    fill(page, "fbgn000001")
    assert list(downloaded(page, tmp_path).index) == column(page, 1) and matches(page) == 10


def test_every_count_lists_its_genes(fits, visit, width, tmp_path):
    page = visit(fits, width)
    script = """return [...document.querySelectorAll("[data-count]")].map((link) => {
        link.click();
        const listed = document.querySelector("#genes .count").textContent.split(" ").pop();
        return [parseInt(link.textContent), Number(listed)];
    })"""
    counts = page.execute_script(script)
    assert len(counts) > 20 and all(said == listed for said, listed in counts)
    fill(page, "an earlier search")
    opposite_count(page).click()
    first, second, *_ = (results.call for results in written(fits).values())
    opposite = first.index[(first + second).isin(["updown", "downup"])]
    assert in_view(page, "#genes tbody tr") and len(opposite) >= 10
    assert set(downloaded(page, tmp_path).index) == set(opposite)
    assert "Up in one and down in another." in one(page, ".chosen-list").text
    one(page, ".chosen-list button").click()
    assert matches(page) == 200


def test_a_gene_has_each_interval_on_an_axis_of_its_units(fits, visit, width):
    page = visit(fits, width)
    fill(page, "FBgn000002")
    one(page, "#genes tbody tr:nth-child(3) td").click()
    assert in_view(page, "#detail")
    gene = one(page, "#detail h3").text
    rows = [results.loc[gene, UNSHRUNK].astype(float) for results in list(written(fits).values())[:2]]
    for text, row in zip(texts(page, "#detail .result"), rows, strict=False):
        assert text == "{:.2f} ({:.2f} to {:.2f}), adjusted p < 0.001".format(*row)
    zero = float(one(page, "#detail .zero").get_attribute("x1"))
    lines = page.find_elements(By.CSS_SELECTOR, "#detail line.interval")
    ends = np.array([[float(line.get_attribute(end)) - zero for end in ("x1", "x2")] for line in lines[:2]])
    pixels_per_unit = ends / np.array(rows)[:, 1:]
    assert pixels_per_unit.min() > 0 and np.allclose(pixels_per_unit, pixels_per_unit[0, 0])
    axes = [text for text in texts(page, "#detail svg text") if "interval" in text]
    assert axes == ["log2 change, 95% interval", "log2 change per unit of dose, 95% interval"]
    assert texts(page, "#detail .result")[3].startswith("largest log2 change")


def test_one_against_another(fits, visit, width):
    page = visit(fits, width)
    Select(one(page, "#across")).select_by_index(3)
    assert "Across is the log2 change per unit of dose" in one(page, "#pair .says").text
    assert not page.find_elements(By.CSS_SELECTOR, "#pair [stroke-dasharray]")
    opposite_count(page).click()
    assert "in both: 199. Both axes" in one(page, "#pair .says").text and one(page, "#pair [stroke-dasharray]")
    canvas = one(page, "#pair canvas")
    script = "return genes.gene_id.map((id, row) => [id, ...arguments[0].placeOf(row)])"
    places = pd.DataFrame(page.execute_script(script, canvas), columns=["id", "x", "y"]).set_index("id").dropna()
    across, upward = (fit.results().set_index("gene_id")[UNSHRUNK[0]] for fit in list(fits.values())[:2])
    assert places.x.corr(across) > 0.99999 and places.y.corr(upward) < -0.99999
    # The filter hides this gene, and gives way.
    gene = places.x.idxmin()
    page.execute_script("arguments[0].scrollIntoView({block: 'center'})", canvas)
    offset = places.loc[gene] - [canvas.rect["width"] / 2, canvas.rect["height"] / 2]
    ActionChains(page).move_to_element_with_offset(canvas, round(offset.x), round(offset.y)).click().perform()
    chosen = one(page, "#detail h3").text
    assert np.hypot(*(places.loc[chosen] - places.loc[gene])) < 3
    assert in_view(page, "#detail") and matches(page) == 200


def test_what_is_shown_applies_after_back_and_forward(fits, visit, tmp_path):
    page = visit(fits)
    opposite_count(page).click()
    fill(page, "FBgn000002")
    Select(one(page, "#across")).select_by_index(3)
    before = column(page, 1), one(page, "#pair .says").text
    # A page that listens for this is not kept in memory, so the browser loads it again and fills its boxes.
    page.execute_script("window.kept = true; addEventListener('unload', () => {})")
    page.get("about:blank")
    page.back()
    assert page.execute_script("return window.kept") is None
    assert one(page, "#opposite").is_selected() and one(page, "#genes input").get_property("value") == "FBgn000002"
    assert (column(page, 1), one(page, "#pair .says").text) == before
    for move in (page.back, page.forward):
        move()
        assert one(page, "#opposite").is_selected() and list(downloaded(page, tmp_path).index) == before[0]


@pytest.mark.parametrize(("room", "words"), [(30_000, "all that are called"), (10_000, "the most certain of the")])
def test_a_long_table_is_cut_and_says_so(fits, visit, monkeypatch, tmp_path, room, words):
    with monkeypatch.context() as patch:
        patch.setattr(side_by_side, "DATA_BYTES", room)
        write_overview(fits)
    page = visit(fits)
    write_overview(fits)
    table = downloaded(page, tmp_path)
    assert f"has {len(table)} of the 200 genes: {words}" in one(page, "#cut").text
    assert room - 500 < len(one(page, "#data").get_property("textContent")) < room + 2000
    calls = pd.DataFrame({name: results.call != "none" for name, results in written(fits).items()})
    called = set(calls.index[calls.any(axis=1)])
    assert called < set(table.index) if room == 30_000 else set(table.index) < called
    one(page, "#pairs .own a").click()
    assert int(one(page, "#pairs .own").text) == calls.iloc[:, 0].sum()
    note = f"This page has {matches(page)} of those {calls.iloc[:, 0].sum()}."
    assert (note in one(page, ".chosen-list").text) == (room == 10_000)


def test_runs_stored_without_confidence_intervals_show_the_posterior(visit, tmp_path):
    shutil.unpack_archive(DATA / "format_2_several.tar.xz", tmp_path / "stored")
    fits = bs.open(next((tmp_path / "stored").rglob("runs.json")).parent)
    write_overview(fits)
    page = visit(fits)
    assert "drawn toward zero" in one(page, "#shrunk").text
    assert "shrunk log2 change, 95% interval" in texts(page, "#detail svg text")
    name, fit = next(iter(fits.items()))
    shown = downloaded(page, tmp_path)[f"ci_low[{name}]"].replace("NA", "nan").astype(float)
    expected = fit.results().set_index("gene_id").ci_low
    np.testing.assert_allclose(shown[expected.index], expected, rtol=1e-5)


def test_features_are_found_by_their_gene_and_never_cut_short(visit, tmp_path):
    names = [f"lib{index}" for index in range(8)]
    ids = [f"ENSG{index // 3:011}{'+ENSG00000000099' * 4 * (index < 3)}:E{index % 3:03}" for index in range(30)]
    counts = pd.DataFrame(counts_with(np.zeros((30, 8))), ids, names)
    sheet = pd.DataFrame({"sample": names, "condition": list("AABB") * 2, "tissue": list("xxxxyyyy")})
    fits = bs.fit(counts, sheet, condition="condition", reference="A", by="tissue", usage=True, out=tmp_path, **SHORT)
    write_overview(fits)
    page = visit(fits, 390)
    fill(page, "ENSG00000000004")
    assert sorted(column(page, 1)) == ids[12:15] and one(page, "#detail .parent").text.endswith("ENSG00000000004")
    assert "log2 change of share, 95% interval" in texts(page, "#detail svg text")
    fill(page, "+ENSG")
    cell = one(page, "#genes tbody td")
    assert cell.get_property("innerText") in ids[:3]
    assert cell.get_property("scrollWidth") <= cell.get_property("clientWidth") < 200
