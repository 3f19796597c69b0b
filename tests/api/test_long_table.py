"""Several fits' results as one long table."""

import io

import numpy as np
import pandas as pd
import pytest
from support.fitting import counts_with, fit_design

import bader_stream as bs


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    """A contrast, and then a joint test, which has further columns. The last gene is not fitted."""
    levels = np.repeat(list("abc"), 3)
    changes = np.zeros((60, 9))
    changes[:5] = 2 * (levels == "b")
    changes[5:10] = 2 * (levels == "c")
    counts = counts_with(changes)
    counts[-1] = 0
    options = {"contrast": "level,b,a", "test": "level", "warmup": 60, "draws": 40, "threads": 1}
    return fit_design(counts, {"level": levels}, tmp_path_factory.mktemp("fits") / "run", **options)


@pytest.mark.parametrize(
    "options", [{}, {"top": 3}, {"genes": "g7,g2"}, {"min_lfc": 1}, {"min_lfc": 50}, {"lfc_threshold": 1}]
)
def test_each_fit_gives_its_own_rows_in_python_and_in_the_shell(fits, options, command):
    table = fits.table(**options)
    assert table.columns[-1] == "question"
    for name, fit in fits.items():
        expected = fit.results(**options)
        rows = table[table.question == name].reset_index(drop=True)
        pd.testing.assert_frame_equal(rows[expected.columns], expected, check_dtype=False)
        assert rows.drop(columns=[*expected, "question"]).isna().all(axis=None)

    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    status, text, _ = command("results", fits.path, *flags)
    assert status == 0
    written = pd.read_csv(io.StringIO(text), sep="\t")
    pd.testing.assert_frame_equal(written, table, check_dtype=False, check_index_type=False, rtol=1e-5)


def test_the_fits_follow_each_other_with_all_their_columns(fits):
    table = fits.table()
    assert table.question.tolist() == ["level_b_vs_a"] * 60 + ["level"] * 60
    assert table["log2_fold_change[level[T.c]]"].notna().tolist() == [False] * 60 + [True] * 59 + [False]


def test_names_and_genes_given_once(fits):
    table = fits.table(genes=iter(["g1"]), names="deseq2")
    assert table.gene_id.tolist() == ["g1", "g1"]
    assert table.log2FoldChange[0] == fits["level_b_vs_a"].results().log2_fold_change[1]


def test_an_unknown_gene_is_refused_before_any_row(fits, command):
    assert command("results", fits.path, "--genes", "nobody")[:2] == (2, "")
    with pytest.raises(bs.InputError, match="nobody"):
        fits.table(genes=["nobody"])
