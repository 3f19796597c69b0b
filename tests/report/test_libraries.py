"""In the report, every library says what it is."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select
from support import kinds_of_run as kinds
from support.pages import fill, one, texts

import bader_stream as bs
from bader_stream.report import count_codes

pytestmark = pytest.mark.slow

SHEET = pd.DataFrame(
    {
        "sample": [f"GSM{number}" for number in range(40)],
        "visit": np.tile(["pre", "pre", "on", "on"], 10),
        "donor": np.repeat([f"d{number}" for number in range(10)], 4),
        "sex": np.repeat(["f", "m"], 20),
        "<i>lot</i>": np.tile([f"a_long_name_for_the_lot_{letter}" for letter in "pqrst"], 8),
    }
).set_index("sample", drop=False)


@pytest.fixture(scope="module")
def fit():
    """Each donor has two libraries at each visit. GSM7 is far from all, and GSM9 is shallow."""
    rng = np.random.default_rng(0)
    logs = rng.normal(6, np.where(SHEET.visit == "on", 0.3, 0.1), (300, 40))
    logs[:, 7] += rng.normal(0, 1, 300)
    logs[:, 9] -= 2.5
    counts = pd.DataFrame(rng.poisson(np.exp(logs)), columns=SHEET.index.tolist()).add_prefix("g", axis=0)
    options = {"design": "~ sex + visit + (1|donor)", "test": "visit", "warmup": 20, "draws": 10, "quiet": True}
    return bs.fit(counts, SHEET.reset_index(drop=True), **options)


def points(page, plot, which=""):
    """Each point's colour, by its library."""
    script = """return [...document.querySelectorAll(arguments[0])].map(
        point => [point.textContent.split(/[:\\n]/)[0], point.getAttribute("fill")])"""
    return pd.Series(dict(page.execute_script(script, f"{plot} .point{which}")))


def tap(page, plot, library):
    script = """[...document.querySelectorAll(arguments[0])].find(
        point => point.textContent.split(/[:\\n]/)[0] === arguments[1]).dispatchEvent(new Event("click"))"""
    page.execute_script(script, f"{plot} .point", library)


@pytest.mark.parametrize(("plot", "first"), [("#detail", "sex"), ("#pca", "visit")])
def test_points_take_the_colours_of_any_column(fit, visit, plot, first):
    page = visit(fit)
    menu = Select(one(page, f"{plot} select"))
    assert menu.first_selected_option.text == first
    for name in SHEET.columns[1:]:
        menu.select_by_visible_text(name)
        colours = points(page, plot)
        assert (
            len(set(zip(colours[SHEET.index], SHEET[name], strict=True))) == colours.nunique() == SHEET[name].nunique()
        )
        assert {entry[2:] for entry in texts(page, f"{plot} .legend span")} == set(SHEET[name])
    assert not page.find_elements(By.CSS_SELECTOR, "i")


@pytest.mark.parametrize("plot", ["#detail", "#pca"])
def test_a_point_gives_its_row_of_the_sheet_and_shows_its_donor(fit, visit, plot):
    page = visit(fit)
    tap(page, plot, "GSM5")
    assert all(
        f"{name} {cell}" in one(page, f"{plot} .library-says").text for name, cell in SHEET.loc["GSM5"][1:].items()
    )
    assert set(points(page, plot, ":not(.faded)").index) == {"GSM4", "GSM5", "GSM6", "GSM7"}


def test_the_pca_is_that_of_the_plots_and_names_its_outliers(fit, visit):
    page = visit(fit)
    drawn = np.vstack([line.get_xydata() for line in bs.plots.pca(fit, Figure().add_subplot()).lines])
    for side, scores in enumerate(page.execute_script("return [libraries.pca.x, libraries.pca.y].map(numbersOf)")):
        np.testing.assert_allclose(sorted(scores), sorted(drawn[:, side]), rtol=1e-3, atol=1e-6)
    named = set(texts(page, "#pca .name"))
    assert {"GSM7", "GSM9"} <= named and len(named) < 10
    other = SHEET.index.difference(named)[0]
    tap(page, "#pca", other)
    assert set(texts(page, "#pca .name")) == named | {other}


def test_the_tables_of_libraries_have_the_sheet_the_checks_and_the_variances_and_fit_a_phone(fit, visit):
    page = visit(fit, 390)
    page.execute_script("document.querySelectorAll('details').forEach(details => { details.open = true; })")
    assert page.execute_script("return document.documentElement.scrollWidth") <= 390
    for table in ("#detail", "#library-table"):
        heads = texts(page, f"{table} th")
        cells = pd.DataFrame(np.reshape(texts(page, f"{table} td"), (40, -1)), columns=heads).set_index("Library")
        assert (cells.loc[SHEET.index, SHEET.columns[1:]] == SHEET[SHEET.columns[1:]]).all(axis=None)
    assert set(cells.index[cells.Checks != ""]) == {"GSM7", "GSM9"}
    variances = cells["Its group's variance"].astype(float)
    assert variances.tolist() == pytest.approx(fit.store.metadata.variances.by_library, abs=0.006)
    assert "vary more in some groups" in one(page, "#variances").text


def test_a_library_with_no_reads_of_the_gene_has_no_count(visit):
    ids = [f"gene{gene}:{exon}" for gene in range(20) for exon in "123"]
    counts = pd.DataFrame(np.random.default_rng(0).poisson(80, (60, 6)), ids).add_prefix("s")
    counts.iloc[:3, 1] = 0
    counts.iloc[0, 2] = 0
    fit = bs.fit(counts, groups="A,A,A,B,B,B", reference="A", usage=True, warmup=20, draws=10, quiet=True)
    page = visit(fit)
    fill(page, "gene0:1")
    assert set(points(page, "#detail").index) == set(texts(page, "#detail .library")) == {"s0", "s2", "s3", "s4", "s5"}
    assert texts(page, "#detail td.number")[1:3] == ["no reads of the gene", "0"]
    assert texts(page, "#detail .absent") == ["1 not drawn: no reads"]
    codes = count_codes.read(fit.store, np.array([0]))
    in_one_byte, _ = count_codes.in_one_byte(codes, int(np.delete(codes, 1).max()))
    assert (in_one_byte[0] == 255).tolist() == [False, True, False, False, False, False]


def test_a_factor_that_is_only_adjusted_for_gives_the_colours(visit):
    sheet = {"strain": np.repeat(["wt", "mut"], 6), "minute": np.tile([0, 15, 60], 4)}
    fit = kinds.fit_with_changes(sheet, sheet["minute"] / 30, design="~ strain + C(minute)", test="minute", report=True)
    page = visit(fit)
    assert texts(page, "#detail .legend span") == ["●\xa0wt", "●\xa0mut"] and points(page, "#detail").nunique() == 2
    assert len(texts(page, "#pca polygon")) == 6 and points(page, "#pca").nunique() == 3
