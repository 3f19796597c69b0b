"""The report in headless Chromium, on a wide screen and on a phone's."""

import base64
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select
from support.fitting import fit_counts, fit_design
from support.pages import column, downloaded, fill, matches, one, texts

import bader_stream as bs
from bader_stream import plots
from bader_stream.posterior.executor import Executor
from bader_stream.presentation import overview
from bader_stream.report import genes

NASTY = ["<script>", "</script><img src=x onerror=alert(1)>", "{{ 7*7 }}", "<!--"]
FORMULA = '=1+"\tx'
GROUP = "_<b>$\\x$"


pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def fit(simulated, tmp_path_factory):
    counts = pd.read_csv(simulated / "counts.tsv", sep="\t", index_col=0)
    counts.iloc[5] = 0
    counts.index = [*NASTY, FORMULA, *counts.index[5:]]
    sets = {"=<i>set</i>": list(counts.index[:30]), "$a_$ 名": list(counts.index[30:90]), "empty": ["absent"]}
    options = {"warmup": 100, "draws": 60, "gene_sets": sets, "out": tmp_path_factory.mktemp("run")}
    return bs.fit(counts, groups=["A"] * 3 + [GROUP] * 3, reference="A", **options)


def test_users_text_stays_text(fit, visit, width, tmp_path):
    page = visit(fit, width)
    assert one(page, "h1").text == f"{GROUP} against A"
    for name in NASTY:
        fill(page, name)
        assert column(page, 1) == [name] == texts(page, "#detail h3")
    fill(page, "<i>x</i>", ".pasted")
    assert "Not found: <i>x</i>" in one(page, ".chosen-list").text
    fill(page, "=<i>", "#sets input")
    one(page, "#sets tbody tr").click()
    assert "The genes of =<i>set</i>." in one(page, ".chosen-list").text and matches(page) == 30
    assert {*NASTY, f"'{FORMULA}"} < set(downloaded(page, "genes", tmp_path).gene_id)
    assert downloaded(page, "sets", tmp_path).gene_set.tolist() == ["'=<i>set</i>"]
    assert not page.find_elements(By.CSS_SELECTOR, "b, i, img[src='x']")
    assert page.execute_script("return [...document.images].map(image => image.naturalWidth > 0)") == [True] * 5


def test_the_answer_sorting_paging_and_choosing(fit, visit, width):
    page = visit(fit, width)
    results = fit.results()
    assert f"{(results.call == 'up').sum()} genes are higher" in one(page, ".answer").text
    assert "not converged" in " ".join(texts(page, ".warning")) and "1 more set has" in one(page, "#set-section").text
    sigma = fit.hyperparameters()["mean"].sigma_gamma / np.log(2)
    assert f"{sigma:.3g}" in texts(page, "#diagnostics td")
    assert column(page, 1) == fit.top(15).gene_id.tolist()
    # The s-value is on the screen, and no ID is broken over lines.
    s_value = one(page, "#genes tbody td:nth-child(6)").rect
    first = one(page, "#genes tbody td").rect
    assert 0 < s_value["width"] <= width - s_value["x"] and first["height"] < 40
    one(page, "#genes .next").click()
    assert column(page, 1) == fit.top(30).gene_id[15:].tolist()
    one(page, "#genes .previous").click()
    assert one(page, "#genes .count").text.startswith("1 to 15")
    for ordered in (results.nsmallest(15, "log2_fold_change"), results.nlargest(15, "log2_fold_change")):
        one(page, "#genes th:nth-child(3) button").click()
        assert list(map(float, column(page, 3))) == pytest.approx(ordered.log2_fold_change.tolist(), abs=0.006)
    one(page, "#genes tbody tr:nth-child(4)").click()
    assert one(page, "#detail h3").text == column(page, 1)[3]
    counts = fit.normalized_counts(genes=[column(page, 1)[3]]).iloc[0]
    assert sorted(texts(page, "#detail .library")) == sorted(counts.index)
    shown = [float(text.replace(",", "")) for text in texts(page, "#detail td.number")]
    assert shown == pytest.approx(counts.tolist(), rel=1e-3, abs=0.51)
    heights = [
        float(circle.get_attribute("cy")) for circle in page.find_elements(By.CSS_SELECTOR, "#detail .counts circle")
    ]
    assert np.corrcoef(heights, np.log(counts + 0.5))[0, 1] < -0.99999
    label = one(page, "#detail .spike").rect
    assert (
        min(bar.rect["y"] for bar in page.find_elements(By.CSS_SELECTOR, "#detail .posterior rect"))
        > label["y"] + label["height"]
    )
    fill(page, "GENE0006")
    assert "too few reads" in one(page, "#detail").text
    fill(page, "no such gene")
    assert one(page, "#detail h3").text == "No match" and not texts(page, "#detail svg *")


def test_filters_a_pasted_list_and_the_download(fit, visit, width, tmp_path):
    page = visit(fit, width)
    table = fit.results(unchanged_within=1).set_index("gene_id")
    for choice, expected in (
        ("called", table.call != "none"),
        ("none", table.call == "none"),
        ("adjusted", table.p_adjusted <= 0.05),
        ("unchanged", table.unchanged),
        ("not_converged", table.status == "not_converged"),
        ("up", table.call == "up"),
        ("down", table.call == "down"),
    ):
        Select(one(page, ".call")).select_by_value(choice)
        assert matches(page) == expected.sum() > 0
    fill(page, "1.5", ".least")
    found = downloaded(page, "genes", tmp_path).set_index("gene_id").sort_index()
    expected = table.query("call == 'down' and log2_fold_change <= -1.5").sort_index()[found.columns]
    pd.testing.assert_frame_equal(found, expected, rtol=1e-3, atol=1e-9, check_dtype=False)
    np.testing.assert_allclose(found.p_value, expected.p_value, rtol=1e-3)
    assert {"status", "p_adjusted", "ci_low_unshrunk", "unchanged"} < set(found)
    assert "rounded" in one(page, "#genes .rounding").text and "Status" in texts(page, "#genes th")
    assert "rounded" in one(page, "#detail summary").text
    fill(page, "gene0100, GENE0200\ngene0300 nonesuch", ".pasted")
    assert one(page, ".chosen-list span").text == "Found 3 of 4. Not found: nonesuch."
    assert one(page, ".call").get_property("value") == one(page, ".least").get_property("value") == ""
    assert sorted(column(page, 1)) == ["gene0100", "gene0200", "gene0300"]
    one(page, ".chosen-list button").click()
    assert matches(page) == len(table)


@pytest.mark.parametrize("plot", ["ma", "volcano"])
def test_a_dot_is_named_and_opened(fit, visit, width, plot):
    page = visit(fit, width)
    gene = fit.table().log2_fold_change.idxmax()
    fill(page, "hides every gene")
    find = """const canvas = document.querySelector(arguments[0]);
        canvas.scrollIntoView({block: "center"});
        const [x, y] = canvas.placeOf(genes.gene_id.indexOf(arguments[1]));
        return [x - canvas.clientWidth / 2, y - canvas.clientHeight / 2].map(Math.round);"""
    offset = page.execute_script(find, f"#{plot} canvas", gene)
    ActionChains(page, duration=0).move_to_element_with_offset(one(page, f"#{plot} canvas"), *offset).perform()
    assert one(page, f"#{plot} .tip").text == gene
    ActionChains(page).click().perform()
    assert texts(page, "#detail h3") == [gene] == texts(page, "#genes .chosen td:first-child")


@pytest.mark.parametrize("most_posteriors", [15_000, 40])
def test_a_genes_histogram_is_that_of_its_draws(fit, monkeypatch, most_posteriors):
    monkeypatch.setattr(genes, "_MOST_POSTERIORS", most_posteriors)
    table = genes.shown_rows(fit.store)
    found = genes.gene_data(fit.store, table, 0, Executor(1))["posteriors"]
    heights = np.frombuffer(base64.b64decode(found["heights"]), np.uint8).reshape(-1, found["bins"])
    for row in (0, 7, 39):
        draws = fit.draws.gamma.sel(gene=table["gene_id"][row]).values.ravel()
        expected, _ = np.histogram(draws[draws != 0], found["bins"], (draws.min(), draws.max()))
        np.testing.assert_array_equal(heights[row], np.ceil(255 * expected / expected.max()))


def test_every_gene_of_a_hundred_thousand_is_there(visit, tmp_path):
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(
        rng.poisson(np.exp(rng.normal(2, 2, (100_000, 1))), (100_000, 12)), [f"ENSMUSG{i:011}" for i in range(100_000)]
    )
    names = dict(zip(counts.index, [*(f"Gm{i}" for i in range(99_999)), "Gapdh"], strict=True))
    counts.iloc[-1] = 50_000
    options = {"groups": "A,B," * 5 + "A,B", "reference": "A", "warmup": 4, "draws": 4, "chains": 1, "quiet": True}
    page = visit(bs.fit(counts.add_prefix("s"), gene_names=names, out=tmp_path, **options))
    assert (tmp_path / "report.html").stat().st_size < 10.5e6 and matches(page) == 100_000
    fill(page, "gapdh")
    assert column(page, 2) == ["Gapdh"] and len(texts(page, "#detail .counts circle")) == 12


def test_a_longer_table_says_what_it_left_out(quick_fit, visit, monkeypatch):
    monkeypatch.setattr(overview, "MOST_GENES", 500)
    monkeypatch.setattr(genes, "MOST_ROWS", 2000)
    page = visit(quick_fit(report=True))
    assert (
        f"The other {2600 - matches(page):,} are left out" in one(page, "main").text
        and "one in 6" in one(page, "main").text
    )


@pytest.mark.parametrize("options", [{"keep": "none"}, {"draws": 1, "chains": 1, "fix": "pi=0.5"}])
def test_the_smallest_runs_have_a_report(tmp_path, visit, options):
    assert column(visit(fit_counts(np.array([[5, 1, 30]]), 2, tmp_path, report=True, **options)), 1) == ["g0"]


def test_the_trend_and_the_pairs_are_shown(quick_fit, visit):
    page = visit(quick_fit(block="donor", dispersion="trended", report=True))
    text = one(page, "main").text
    assert "Adjusted for donor (3 levels)" in text and "trend_3" in text and "smooth trend" in text
    assert len(texts(page, "#detail .pair")) == 3


def test_a_design_has_its_words_its_fit_and_its_factors(visit, width):
    sheet = {"minute": np.tile([0, 15, 60], 4), "strain": np.repeat([GROUP, "wt"], 6), "<i>lot</i>": ["p", "q"] * 6}
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.exp(rng.normal(6, 0.1, (400, 12)) + rng.normal(0, 0.4, (400, 1)) * np.tile([0, 1], 6)))
    options = {
        "design": "~ strain * C(minute)",
        "test": "strain:minute",
        "hidden_factors": 1,
        "warmup": 30,
        "draws": 20,
    }
    page = visit(fit_design(counts, sheet, report=True, **options), width)
    assert "depends on 'minute'" in one(page, "header").text and "<i>lot</i> (" in one(page, "#factor-table").text
    assert len(texts(page, "#detail .fit")) == 2 and not page.find_elements(By.CSS_SELECTOR, "b, i")


def test_a_genes_features_are_shown_in_order(visit, width):
    counts = pd.DataFrame(
        np.random.default_rng(0).poisson(80, (24, 4)),
        [f"{gene}:{i}" for i in range(12, 0, -1) for gene in ("<b>", "B")],
    )
    fit = bs.fit(counts.add_prefix("s"), groups="A,A,B,B", reference="A", usage=True, warmup=30, draws=20, quiet=True)
    page = visit(fit, width)
    expected = [f"<b>:{i}" for i in range(1, 13)]
    fill(page, "<b>:7")
    assert texts(page, "#detail .features title") == expected
    one(page, "#detail .features rect").click()
    assert texts(page, "#detail h3") == ["<b>:1"]
    lines = plots.usage(fit, "<b>", Figure().add_subplot()).lines
    np.testing.assert_array_equal(lines[1].get_ydata(), fit.table().share_b[expected])


def test_the_report_command(quick_fit, command):
    folder = quick_fit().path
    assert not (folder / "report.html").exists()
    assert command("report", folder)[0] == 0
    assert "Katzfuss" in (folder / "report.html").read_text()


def test_a_report_leaves_the_choice_of_a_backend_to_the_user(quick_fit, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    program = "import sys, bader_stream as bs; bs.open(sys.argv[1]).report(); print('matplotlib.pyplot' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program, quick_fit().path], text=True).strip() == "False"
