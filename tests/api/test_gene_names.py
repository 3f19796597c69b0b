"""Symbols, given before or after the fit, in results and ranked lists."""

import io

import numpy as np
import pandas as pd
import pytest

import bader_stream as bs

NAMES = {f"gene{number:04}": f"Sym{number // 2}" for number in range(1, 2001)}


@pytest.mark.slow
def test_symbols_before_or_after_the_fit(quick_fit, simulated, command, tmp_path):
    pd.Series(NAMES, name="symbol").rename_axis("ensembl_id").to_csv(tmp_path / "names.csv")
    before, after = quick_fit(gene_names=tmp_path / "names.csv"), quick_fit()
    assert "has no symbols" in command("ranks", after.path, "--symbols")[2]
    assert command("report", after.path, "--gene-names", tmp_path / "names.csv")[0] == 0
    assert (before.path / "results.tsv").read_bytes() == (after.path / "results.tsv").read_bytes()
    fit = bs.open(after.path)
    assert fit.results(genes=["Sym7"]).gene_id.tolist() == ["gene0014", "gene0015"]
    assert fit.enrich({"set": ["Sym7", "Sym8"]}, quiet=True)["size"][0] == 4
    assert "Sym7" in (fit.path / "report.html").read_text()

    table = fit.table().dropna(subset="stat")
    pd.testing.assert_series_equal(fit.ranked(), table.stat.sort_values(ascending=False, kind="stable"))
    strongest = table[table.gene_name != ""].groupby("gene_name").stat.agg(lambda statistics: max(statistics, key=abs))
    printed = pd.read_csv(io.StringIO(command("ranks", fit.path, "--symbols")[1]), sep="\t", header=None, index_col=0)[
        1
    ]
    assert printed.is_monotonic_decreasing
    np.testing.assert_allclose(printed[strongest.index], strongest, rtol=1e-5)
    fit.name_genes({"gene0014": "Renamed"}, quiet=True)
    assert fit.table().gene_name[["gene0014", "gene0015"]].tolist() == ["Renamed", "Sym7"]
