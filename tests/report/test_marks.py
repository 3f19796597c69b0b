"""Where the report's marks lie, for each kind of run: inside their axes, and in the order of their values."""

import functools

import numpy as np
import pytest
from support import kinds_of_run as kinds
from support.pages import column, fill, one, texts

pytestmark = pytest.mark.slow

KINDS = ["two_groups", "slope", "factorial", "nested", "random_intercept", "usage"]


@pytest.fixture(scope="module")
def fit_of():
    return functools.cache(lambda kind, **options: getattr(kinds, kind)(report=True, **options))


def numbers(page, selector, *attributes):
    script = """return [...document.querySelectorAll(arguments[0])].map(
        mark => arguments[1].map(name => Number(mark.getAttribute(name))))"""
    return np.array(page.execute_script(script, selector, attributes), float).T


def vertices(page, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(line => [...line.points].map(p => [p.x, p.y]))"
    return [np.array(line) for line in page.execute_script(script, selector)]


def assert_linear(pixels, values, sign):
    assert sign * np.corrcoef(pixels, values)[0, 1] > 0.9999


@pytest.mark.parametrize("kind", KINDS)
def test_a_genes_marks_are_inside_the_axes_and_in_order(fit_of, visit, width, kind):
    fit = fit_of(kind)
    page = visit(fit, width)
    gene = fit.top(1).gene_id[0]
    x, y = numbers(page, "#detail .counts circle", "cx", "cy")
    assert_linear(y, np.log(fit.normalized_counts(genes=[gene]).iloc[0] + 0.5), -1)
    for marks in (np.column_stack([x, y]), *vertices(page, "#detail .counts polyline")):
        assert (marks >= (38, 19)).all() and (marks <= (312, 196)).all()
    assert np.ptp(x) > 60
    left, top, wide, high = numbers(page, "#detail .posterior rect", "x", "y", "width", "height")
    assert left.min() >= 12 and (left + wide).max() <= 312 and top.min() >= 20 and np.allclose(top + high, 116)
    traces = vertices(page, "#traces polyline")
    assert len(traces) == 2 * len(fit.hyperparameters())
    assert_linear(traces[0][:, 1], fit.draws.pi[0], -1)
    assert all((trace >= (56, 22)).all() and (trace <= (312, 134)).all() for trace in traces)
    dots = "const c = document.querySelector('#volcano canvas'); return [c.clientWidth, [0, 1, 2, 3, 4].map(c.placeOf)]"
    canvas_width, places = page.execute_script(dots)
    assert_linear(np.array(places)[:, 1], fit.top(5).stat.abs(), -1)
    assert all(60 < place[0] < canvas_width and place[1] > 8 for place in places)
    frame, call = one(page, "#genes .scroll").rect, one(page, "#genes tbody td:last-child").rect
    assert call["width"] > 0 and call["x"] + call["width"] <= frame["x"] + frame["width"] + 1


def test_a_slopes_libraries_stand_at_their_values(fit_of, visit):
    fit = fit_of("slope")
    page = visit(fit)
    (x,) = numbers(page, "#detail .counts circle", "cx")
    assert_linear(x, np.array(fit.store.metadata.sheet["dose"], float), 1)
    (line,) = vertices(page, "#detail .fit")
    assert_linear(line[:, 0], line[:, 1], -1)


def test_a_factorial_panel_keeps_the_sheets_order(fit_of, visit):
    fit = fit_of("factorial")
    page = visit(fit)
    assert [text for text in texts(page, "#detail .counts text") if text in kinds.STAGES] == kinds.STAGES
    (x,) = numbers(page, "#detail .counts circle", "cx")
    in_order = np.array(fit.store.metadata.sheet["stage"])[np.argsort(x)]
    assert in_order.tolist() == np.repeat(kinds.STAGES, 4).tolist()


@pytest.mark.parametrize("keep", ["fold-change", "none"])
def test_a_joint_tests_size_has_no_negative_mass(fit_of, visit, keep):
    fit = fit_of("factorial", keep=keep)
    page = visit(fit)
    table = fit.table()
    fill(page, (table.log2_fold_change_if_de / table.log2_fold_change_if_de_sd).idxmin())
    (left,) = numbers(page, "#detail .posterior rect", "x")
    (zero,) = numbers(page, "#detail .posterior circle", "cx")
    assert len(left) == 24 and left.min() >= zero[0] - 1e-6


def test_nested_donors_have_a_line_each_and_a_short_legend(fit_of, visit):
    page = visit(fit_of("nested"))
    assert texts(page, "#detail .legend span") == ["●\xa0X", "●\xa0Y"]
    assert one(page, "#detail select").get_property("value") == "group"
    names = [title.partition(":")[0] for title in texts(page, "#detail .counts circle title")]
    y = dict(zip(names, numbers(page, "#detail .counts circle", "cy")[0], strict=True))
    pairs = sorted((y[f"lib{first}"], y[f"lib{first + 1}"]) for first in range(0, 16, 2))
    np.testing.assert_allclose(sorted(tuple(line[:, 1]) for line in vertices(page, "#detail .pair")), pairs, atol=1e-3)


def test_a_usage_report_lists_the_called_genes_and_keeps_the_exons_numbers(fit_of, visit, width):
    fit = fit_of("usage")
    page = visit(fit, width)
    assert (
        column(page, 1, "called-genes") == fit.gene_usage().query("call != 'none'").index.tolist() == [kinds.LONG_GENE]
    )
    one(page, "#called-genes tbody tr").click()
    assert sorted(column(page, 1)) == [f"{kinds.LONG_GENE}:00{exon}" for exon in "1234"]
    cell, end = one(page, "#genes tbody td"), one(page, "#genes tbody td .id")
    assert end.text.endswith(":003") and end.rect["x"] + end.rect["width"] <= cell.rect["x"] + cell.rect["width"]
