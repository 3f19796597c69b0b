"""The plots, and the report in headless Chromium."""

import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import fit_counts
from matplotlib.figure import Figure
from selenium import webdriver
from selenium.webdriver.common.by import By

import bader_stream as bs
from bader_stream import plots
from bader_stream.posterior import overview

NASTY = ["<script>", "</script><img src=x onerror=alert(1)>", "{{ 7*7 }}", "<!--"]
GROUP = "_<b>$\\x$"


@pytest.fixture(scope="module")
def fit(simulated, tmp_path_factory):
    counts = pd.read_csv(simulated / "counts.tsv", sep="\t", index_col=0)
    counts.iloc[5] = 0
    counts.index = [*NASTY, *counts.index[4:]]
    sets = {"=<i>set</i>": list(counts.index[:30]), "$a_$ 名": list(counts.index[30:90]), "empty": ["absent"]}
    options = {"warmup": 100, "draws": 60, "gene_sets": sets, "out": tmp_path_factory.mktemp("run")}
    return bs.fit(counts, groups=["A"] * 3 + [GROUP] * 3, reference="A", **options)


@pytest.fixture(scope="module")
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    for flag in [*flags.split(), "disable-sync", "window-size=1200,900", *["no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


@pytest.fixture
def visit(browser):
    """Opens a run's report. Afterwards, there must have been no console message and no request."""
    pages = []

    def open_report(run):
        pages.append((run.path / "report.html").as_uri())
        browser.get(pages[-1])
        return browser

    browser.get("about:blank")
    browser.get_log("performance")
    yield open_report
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    urls = {event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"}
    assert {url for url in urls if not url.startswith("data:")} == set(pages)


def column(page, number, table="genes"):
    return [cell.text for cell in page.find_elements(By.CSS_SELECTOR, f"#{table} tbody td:nth-child({number})")]


def search(page, text):
    box = page.find_element(By.CSS_SELECTOR, "#genes input")
    box.clear()
    box.send_keys(text)


def test_users_text_stays_text(fit, visit):
    page = visit(fit)
    assert page.find_element(By.TAG_NAME, "h1").text == f"{GROUP} against A"
    for name in NASTY:
        search(page, name)
        assert column(page, 1) == [name]
        assert page.find_element(By.CSS_SELECTOR, "#detail h3").text == name
    assert "=<i>set</i>" in column(page, 1, "sets")
    assert not page.find_elements(By.CSS_SELECTOR, "b, i, img[src='x']")
    assert page.execute_script("return [...document.images].map(image => image.naturalWidth > 0)") == [True] * 7


def test_the_answer_sorting_paging_and_choosing(fit, visit):
    page, results = visit(fit), fit.results()
    up = (results.call == "up").sum()
    assert f"{up} genes are higher" in page.find_element(By.CLASS_NAME, "answer").text
    assert "not converged" in page.find_element(By.CLASS_NAME, "warning").text
    assert column(page, 1) == fit.top(15).gene_id.tolist()
    page.find_element(By.CSS_SELECTOR, "#genes .next").click()
    assert column(page, 1) == fit.top(30).gene_id[15:].tolist()
    for ordered in (results.nsmallest(15, "log2_fold_change"), results.nlargest(15, "log2_fold_change")):
        page.find_element(By.CSS_SELECTOR, "#genes th:nth-child(3) button").click()
        assert list(map(float, column(page, 3))) == pytest.approx(ordered.log2_fold_change.tolist(), abs=0.006)
    page.find_element(By.CSS_SELECTOR, "#genes tbody tr:nth-child(4)").click()
    assert page.find_element(By.CSS_SELECTOR, "#detail h3").text == column(page, 1)[3]
    assert len(page.find_elements(By.CSS_SELECTOR, "#detail .counts circle")) == 6
    assert page.find_elements(By.CSS_SELECTOR, "#detail .posterior rect")
    search(page, "GENE0006")
    assert "too few reads" in page.find_element(By.ID, "detail").text


@pytest.mark.slow
def test_a_large_run_says_what_it_left_out(quick_fit, visit, monkeypatch):
    monkeypatch.setattr(overview, "MOST_GENES", 500)
    text = visit(quick_fit(report=True)).find_element(By.TAG_NAME, "main").text
    assert "The other 2,100 are left out" in text and "one in 6" in text


@pytest.mark.parametrize("options", [{"keep": "none"}, {"draws": 1, "chains": 1, "fix": "pi=0.5"}])
@pytest.mark.slow
def test_the_smallest_runs_have_a_report(tmp_path, visit, options):
    assert column(visit(fit_counts(np.array([[5, 1, 30]]), 2, tmp_path, report=True, **options)), 1) == ["g0"]


@pytest.mark.slow
def test_the_trend_and_the_blocks_are_shown(quick_fit, visit):
    fit = quick_fit(block="donor", dispersion="trended", report=True)
    text = visit(fit).find_element(By.TAG_NAME, "main").text
    assert "Adjusted for donor (3 levels)" in text and "trend_3" in text and "smooth trend" in text
    assert len(plots.pca(fit, Figure().add_subplot()).collections[0].get_segments()) == 6
    assert np.ptp(plots.dispersion(fit, Figure().add_subplot()).lines[1].get_ydata()) > 0


def test_the_report_command(quick_fit, command):
    folder = quick_fit().path
    assert not (folder / "report.html").exists()
    assert command("report", folder)[0] == 0
    assert "Katzfuss" in (folder / "report.html").read_text()


def test_plots_draw_the_runs_numbers_on_the_given_axes(fit):
    def drawn(plot, *arguments, **options):
        ax = Figure().add_subplot()
        assert plot(*arguments, ax=ax, **options) is ax
        ax.figure.draw_without_rendering()
        return ax

    results = fit.results().dropna()
    likely_up = results[(results.prob_de > 0.9) & (results.log2_fold_change > 0)]
    marked = drawn(plots.fold_change, fit, mark="prob_de").lines[1].get_xydata()
    np.testing.assert_allclose(marked, likely_up[["base_mean", "log2_fold_change"]])
    assert sum(len(line.get_xdata()) for line in drawn(plots.volcano, fit).lines) == len(results)
    ax = drawn(plots.gene, fit, "gene0100")
    assert sum(bar.get_height() for bar in ax.patches) == pytest.approx(float(fit.draws.de.sel(gene="gene0100").mean()))
    np.testing.assert_array_equal(drawn(plots.trace, fit, "tau").lines[1].get_ydata(), fit.draws.tau[1])
    assert drawn(plots.dispersion, fit).lines[1].get_ydata()[0] == pytest.approx(np.exp(-3 / 2), rel=0.05)
    # These counts come from the model, so what it simulates must resemble them.
    observed, simulated = (line.get_ydata() for line in drawn(plots.predictive_check, fit).lines)
    assert np.mean(observed / simulated) == pytest.approx(1, abs=0.06)
    a, b = (line.get_xdata() for line in drawn(plots.pca, fit).lines)
    assert a.max() < b.min() or b.max() < a.min()
    assert len(drawn(plots.enrichment, fit.enrich({"s": ["gene0100"], "t": ["gene0101"]})).get_yticks()) == 2
