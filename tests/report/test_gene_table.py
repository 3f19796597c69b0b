"""The report's table of genes: what is shown is what applies, and names and numbers are those of the results."""

import numpy as np
import pandas as pd
import pytest
from selenium.webdriver.support.select import Select
from support import kinds_of_run as kinds
from support.pages import column, downloaded, fill, matches, one, texts

import bader_stream as bs

pytestmark = pytest.mark.slow

JOINED = "FBgn0000008+FBgn0000009.1+" + "+".join(f"FBgn{number:07}" for number in range(100, 120))
IDS = ["FBgn0039155", "ENSG00000000003.15", JOINED, "dl", "Dl", "HLA-A", "heat shock 70", "twice", "twice", "NM_01.2"]


@pytest.fixture(scope="module")
def fit():
    ids = [*IDS, *(f"g{number}" for number in range(50))]
    counts = pd.DataFrame(np.random.default_rng(0).poisson(200, (60, 4)), ids).add_prefix("s")
    counts.iloc[20:25, 2:] *= 8
    names = {"g1": "dl", "g2": "shared", "g3": "shared"}
    return bs.fit(counts, groups="A,A,B,B", reference="A", gene_names=names, warmup=30, draws=20, quiet=True)


def paste(page, text):
    script = "arguments[0].value = arguments[1]; arguments[0].dispatchEvent(new Event('input'))"
    page.execute_script(script, one(page, ".pasted"), text)


def test_after_back_the_filters_shown_are_those_that_apply(fit, visit, tmp_path):
    page = visit(fit)
    Select(one(page, ".call")).select_by_value("up")
    fill(page, "2", ".least")
    fill(page, "g1")
    filtered = matches(page)
    # A page that listens for this is loaded anew after Back, and not kept in memory.
    page.execute_script("addEventListener('unload', () => {}); window.wasKept = true")
    page.get("about:blank")
    page.back()
    values = [one(page, f"#genes {box}").get_property("value") for box in ("input", ".call", ".least")]
    expected = (["g1", "up", "2"], filtered) if page.execute_script("return window.wasKept") else (["", "", ""], 60)
    assert (values, matches(page)) == expected and 0 < filtered < 60
    assert len(downloaded(page, "genes", tmp_path)) == matches(page)


@pytest.mark.parametrize("gene", ["FBgn0039155", JOINED], ids=["short", "joined"])
def test_an_id_is_whole_text(fit, visit, width, gene):
    page = visit(fit, width)
    paste(page, gene)
    cell = one(page, "#genes tbody td")
    copied = "getSelection().selectAllChildren(arguments[0]); return getSelection().toString()"
    assert page.execute_script(copied, cell).strip() == gene
    found = """getSelection().collapse(arguments[0], 0);
        return window.find(arguments[1]) && arguments[0].contains(getSelection().anchorNode)"""
    assert page.execute_script(found, cell, gene)
    assert cell.rect["x"] + cell.rect["width"] < width


def test_a_pasted_name_finds_the_rows_that_the_results_give(fit, visit):
    page = visit(fit)
    quoted = ['"FBgn0039155"', "'g7'", "“g8”", "HLA\u2011A", "g9\u200b"]
    for name in [*quoted, "ENSG00000000003", "NM_01", "dl", "Dl", "heat shock 70", "shared", "twice", "twice#2"]:
        paste(page, name)
        assert sorted(column(page, 1)) == sorted(fit.results(genes=[name]).gene_id), name


def test_a_pasted_list_shows_whatever_was_filtered_before(fit, visit):
    page = visit(fit)
    fill(page, "no such gene")
    paste(page, "'g7', \"heat shock 70\"\tENSG00000000003.9\nFBgn0000008 hla-a DL")
    assert one(page, ".chosen-list span").text == "Found 5 of 6. Not found: DL."
    assert set(column(page, 1)) == {"g7", "heat shock 70", "ENSG00000000003.15", JOINED, "HLA-A"}


def test_a_joint_test_has_one_size_and_downloads_each_coefficient(visit, tmp_path):
    fit = kinds.factorial(report=True)
    table = fit.table()
    page = visit(fit)
    least = round(table.largest_log2_fold_change.nlargest(20).median(), 2)
    expected = table[table.largest_log2_fold_change >= least]
    assert len(expected) != (table.log2_fold_change >= least).sum()
    fill(page, str(least), ".least")
    assert texts(page, "#genes th")[2] == "Largest log2 change"
    shown = expected.largest_log2_fold_change[column(page, 1)]
    assert list(map(float, column(page, 3))) == pytest.approx(shown.tolist(), abs=0.006)
    found = downloaded(page, "genes", tmp_path).set_index("gene_id")
    sizes = ["largest_log2_fold_change", *table.filter(like="log2_fold_change[")]
    assert len(sizes) == 3 and "log2_fold_change" not in found
    pd.testing.assert_frame_equal(found[sizes], expected[sizes], rtol=1e-3, check_like=True, check_index_type=False)


def test_on_a_phone_a_tapped_gene_comes_into_view(fit, visit):
    page = visit(fit, 390)
    row = one(page, "#genes tbody tr:nth-child(2)")
    page.execute_script("arguments[0].scrollIntoView({block: 'end'})", row)
    row.click()
    for part in ("h3", ".counts"):
        box = page.execute_script("return arguments[0].getBoundingClientRect()", one(page, f"#detail {part}"))
        assert box["top"] >= 0 and box["bottom"] <= 900
    assert column(page, 1)[1] in one(page, "#detail h3").text
