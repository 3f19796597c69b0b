"""A user's program, written for release 0.1.0. Every later release must run it unchanged.

It holds names, shapes and the effects of options; not wording, the format's number, or posterior values.
"""

import contextlib
import io
import json
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import bader_stream as bs
from bader_stream import plots
from bader_stream.cli import main

RESULTS = """gene_id base_mean mean_a mean_b log2_fold_change log2_fold_change_sd ci_low ci_high prob_de prob_de_mcse
    lfsr s_value log_dispersion_a log_dispersion_b ess r_hat status"""
ENRICHMENT = """gene_set listed size expected_de expected_up expected_down prob_enriched ratio ratio_low ratio_high
    q_value direction"""
ABOUT = """source format genes genes_fitted min_total condition reference treatment n_a libraries size_factors labels
    sheet blocks dropped"""
PLAN = "threads teams chunk_blocks out_of_core memory chunks memory_budget workers disk text"
HYPER, TREND = "pi sigma_gamma psi0 tau", "rho trend_1 trend_2 trend_3"
COUNTS, SHEET, SETS = "data/counts.tsv", "data/samples.csv", "data/sets.gmt"
SHORT = {"warmup": 20, "draws": 10, "quiet": True}
LIMITS = {"threads": 1, "chunk_genes": 1024, "memory": "2GB", "checkpoint_every": 30}


def has(found, names):
    return set(names.split()) <= set(found)


def starts(table, names):
    return list(table.columns[: len(names.split())]) == names.split()


def tsv(source):
    return pd.read_csv(source, sep="\t")


def stored(folder):
    return xr.open_datatree(Path(folder, "posterior.zarr"), engine="zarr")


def command(*words, status=0, **options):
    """Run a command with `options` as its flags, and return its standard output."""
    words = list(words)
    for name, value in options.items():
        for item in value if isinstance(value, list) else [value]:
            words += ["--" + name.replace("_", "-"), *([] if item is True else [str(item)])]
    with contextlib.redirect_stdout(output := io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)):
        try:
            code = main(words)
        except SystemExit as stop:
            code = stop.code
    assert code == status, words
    return output.buffer.getvalue().decode()


def raises(error, function, *arguments, **options):
    try:
        function(*arguments, **options)
    except error:
        return True
    return False


def simulating():
    assert bs.simulate(200, 3, out="data", seed=4) == Path("data")
    assert starts(tsv("data/truth.tsv"), "gene_id de log2_fold_change gamma mu_a alpha_a alpha_b gene_set enriched")
    assert list(tsv(COUNTS)) == ["gene_id", "A1", "A2", "A3", "B1", "B2", "B3"] and len(tsv(COUNTS)) == 200
    assert raises(bs.InputError, bs.simulate, out="data")
    other = tsv(bs.simulate(genes=200, replicates=3, out="other", seed=5) / "counts.tsv")
    assert other.shape == (200, 7) and not other.equals(tsv(COUNTS))
    command("simulate", genes=200, replicates=3, out="other", seed=4, overwrite=True, quiet=True)
    assert tsv("other/counts.tsv").equals(tsv(COUNTS))
    assert tsv(bs.simulate(20, out="other", overwrite=True) / "counts.tsv").shape == (20, 5)


def every_way(source, reading, design, chains, expected):
    """The same options through check and fit, from Python and the shell. `expected` has the libraries' counts."""
    options, out = reading | design | chains | SHORT | LIMITS, {"out": "ways", "overwrite": True}
    about = bs.check(counts=source, **options)
    assert has(about, ABOUT) and has(about["plan"], PLAN) and has(about["dropped"], "rows columns libraries")
    assert has(about["libraries"][0], "name group total size_factor")
    assert [library["total"] for library in about["libraries"]] == expected.sum().tolist()
    assert (about["plan"]["threads"], about["plan"]["memory_budget"]) == (1, 2 * 10**9)
    assert json.loads(command("check", source, json=True, **options)) == about
    assert command("run", source, no_report=True, **options, **out) == ""
    written = tsv("ways/results.tsv")
    fit = bs.fit(counts=source, no_report=True, **options, **out)
    assert tsv("ways/results.tsv").equals(written) and not Path("ways/report.html").exists()
    assert np.array_equal(stored("ways")["observed_data/counts"], expected)
    assert all(stored("ways").attrs["settings"][name] == chains[name] for name in chains if name != "fix")
    return about, fit


def reading_and_fitting():
    counts = tsv(COUNTS).set_index("gene_id")[:60]
    # A table in a Cyrillic code page, with thousands separators, a repeated ID, two lanes and a third group.
    table = (counts + 1000).assign(lane=1001, C1=1002).set_axis([*counts.index[:59], counts.index[0]])
    named = (table / 1000).assign(gene_name=[f"ген{number}" for number in range(60)])
    named.to_csv("odd.tsv", sep="\t", float_format="%.3f", encoding="cp1251", index_label="gene_id")
    sheet = {"sample": table.columns, "arm": list("AAABBBBC"), "library": [*counts, "B3", "C1"]}
    pd.DataFrame(sheet | {"donor": list("xyzxyzzx")}).to_csv("odd.csv", index=False)
    Path("controls.txt").write_text("\n".join(counts.index[1:30]))
    text = {"encoding": "cp1251", "decimal": "comma", "sum_repeats": True, "control_genes": "controls.txt"}
    design = {"samples": "odd.csv", "condition": "arm", "reference": "B", "treatment": "A", "sum_lanes": "library"}
    chains = {"dispersion": "trended", "keep": "all", "fix": "rho=0.5", "chains": 3, "thin": 2, "seed": 9}
    summed = table.assign(B3=table.B3 + table.lane).groupby(level=0).sum()[["B1", "B2", "B3", "A1", "A2", "A3"]]
    about, fit = every_way("odd.tsv", text, design | {"block": ["donor"]}, chains, summed)
    assert (about["blocks"], about["dropped"]["libraries"], about["treatment"]) == (["donor"], ["C1"], "A")
    logs = np.log(summed[1:30])
    factors = np.exp(logs.sub(logs.mean(axis=1), axis=0).median()) / [row["size_factor"] for row in about["libraries"]]
    assert np.allclose(factors, factors.iloc[0])
    assert fit.results(genes=["ген7"]).gene_name.tolist() == ["ген7"] and fit.draws.gamma.shape == (3, 10, 59)
    assert has(fit.draws, f"{HYPER} {TREND} gamma mu_a mu_b alpha_a alpha_b") and (fit.draws.rho == 0.5).all()
    assert has(stored("ways")["posterior"], f"{TREND} mu_a alpha_a alpha_b")
    assert has(stored("ways")["observed_data"], "gene_name")

    groups, tpm = {"groups": "A,A,A,B,B,B", "reference": "A"}, counts / counts.sum() * 1e6
    anndata.AnnData(counts.T, layers={"tpm": tpm.T}).write_h5ad("counts.h5ad")
    assert raises(bs.InputError, bs.check, "counts.h5ad", layer="tpm", **groups)
    layer = {"layer": "tpm", "assume_counts": True, "size_factors": "none"}
    about, fit = every_way("counts.h5ad", layer, groups, {"model": "paper", "sampler": "paper"}, tpm.round())
    assert {library["size_factor"] for library in about["libraries"]} == {1}

    with pd.ExcelWriter("counts.xlsx") as book:
        counts.to_excel(book, sheet_name="first")
        (counts * 2).to_excel(book, sheet_name="second")
    sheet, worksheet = {"samples": SHEET, "reference": "A"}, {"worksheet": "second", "min_total": 1000}
    about, fit = every_way("counts.xlsx", worksheet, sheet, {"keep": "none"}, counts * 2)
    assert (fit.results().status == "low_count").tolist() == (counts.sum(axis=1) < 500).tolist()
    assert "gamma" not in fit.draws and raises(bs.InputError, fit.prob_above, 1)

    Path("star").mkdir()
    for name, own in counts.items():
        rows = "".join(f"{gene}\t{3 * count}\t{2 * count}\t{count}\n" for gene, count in own.items())
        Path(f"star/{name}_ReadsPerGene.out.tab").write_text("N_unmapped\t9\t9\t9\n" + rows)
    every_way("star", {"strand": "reverse"}, sheet, {}, counts)

    chains = {"chains": 1, "thin": 2, "seed": 9, "fix": {"tau": 0.5}, "out": "one", "overwrite": True} | SHORT | LIMITS
    for source, options, genes in (
        ("odd.tsv", text | {"dispersion": "trended"}, 59),
        ("counts.h5ad", layer | {"model": "paper", "sampler": "paper"}, 60),
        ("counts.xlsx", worksheet, about["genes_fitted"]),
    ):
        draws = bs.fit_one_group(source, **options, **chains)
        assert has(draws, "mu alpha psi0 tau") and draws.mu.shape == (1, 10, genes) and (draws.tau == 0.5).all()
    assert bs.fit_one_group(counts="star", strand="reverse", **SHORT).alpha.dims == ("chain", "draw", "gene")


def running():
    assert bs.check(COUNTS, SHEET, reference="A")["genes"] == 200
    assert command("check", COUNTS, samples=SHEET, reference="A")
    fit = bs.fit(COUNTS, SHEET, reference="A", out="run", gene_sets=SETS, report=False, thin=1, **SHORT)
    assert isinstance(fit, bs.Fit) and fit.path.samefile("run") and not Path("run/report.html").exists()
    assert starts(tsv("run/results.tsv"), RESULTS) and starts(tsv("run/enrichment.tsv"), ENRICHMENT)
    assert raises(bs.InputError, bs.fit, COUNTS, SHEET, reference="A", out="run")
    before = fit.draws.gamma.values
    assert bs.resume("run", draws=12, quiet=True, **LIMITS).draws.sizes["draw"] == 12
    assert command("resume", "run", draws=14, quiet=True, **LIMITS) == ""
    assert np.array_equal(bs.resume(path="run").draws.gamma[:, :10], before)
    assert bs.open(path="run").draws.gamma.shape == (2, 14, 200)

    tree = stored("run")
    assert has(tree.attrs, "format_version settings seed versions input checkpoint committed_draws")
    assert has(tree.attrs["input"], ABOUT) and (tree.attrs["seed"], tree.attrs["committed_draws"]) == (1, 14)
    arrays = {f"posterior/{name}": "chain draw" for name in HYPER.split()} | {"posterior/gamma": "chain draw gene"}
    arrays |= {"summary/value": "statistic gene", "summary/row": "gene", "observed_data/counts": "gene library"}
    arrays |= {"observed_data/fitted": "gene", "constant_data/group": "library", "constant_data/size_factor": "library"}
    assert {name: " ".join(tree[name].dims) for name in arrays} == arrays
    assert "mu_a_mean" in tree["summary/statistic"].values.tolist()

    Path("twice.tsv").write_text(Path(COUNTS).read_text().replace("gene002", "gene001"))
    command("run", "twice.tsv", samples=SHEET, reference="A", out="twice", gene_sets=SETS, **SHORT)
    assert has((path.name for path in Path("twice").iterdir()), "report.html enrichment.tsv checkpoints")
    assert tsv("twice/results.tsv").gene_id[1] == "gene001#2" and tsv("twice/results.tsv").input_id[1] == "gene001"
    assert has(stored("twice")["observed_data"], "input_id")


def asking():
    fit = bs.open("run")
    table, change = fit.results(), fit.draws.log2_fold_change.compute()
    assert starts(table, RESULTS) and table.index.equals(pd.RangeIndex(200)) and has(fit.draws, f"{HYPER} gamma de")
    best = fit.top(3).gene_id.tolist()
    assert best == fit.top(count=3).gene_id.tolist() == fit.results(top=3).gene_id.tolist() and len(fit.top()) == 10
    assert fit.top(3).index.equals(pd.RangeIndex(3)) and set(fit.results(genes=best).gene_id) == set(best)
    large = fit.results(min_lfc=0.5)
    assert "prob_above_min_lfc" in large and len(large) == (table.log2_fold_change.abs() >= 0.5).sum()
    renamed = fit.results(names="deseq2")
    assert renamed.index.name == "gene_id" and has(renamed, "baseMean log2FoldChange lfcSE svalue")
    assert tsv(io.StringIO(command("results", "run", top=3))).gene_id.tolist() == best
    shown = tsv(io.StringIO(command("results", "run", genes=",".join(best), min_lfc=0.5, names="deseq2")))
    assert set(shown.gene_id) == set(best) and has(shown, "svalue prob_above_min_lfc")
    hyper = fit.hyperparameters()
    assert list(hyper.index[:4]) == HYPER.split() and starts(hyper, "mean sd ci_low ci_high mcse ess r_hat fixed")
    assert "converged" in hyper and fit.converged is False and isinstance(fit.warnings[0], str)
    assert fit.summary() in repr(fit) and best[0] in fit._repr_html_()

    above, narrow, wide = fit.prob_above(0.5, "up"), fit.interval(0.5), fit.interval(level=0.99)
    assert above.equals(fit.prob_above(threshold=0.5, direction="up")) and above.sum() < fit.prob_above(0.5).sum()
    assert all(x.index.name == "gene_id" and list(x.index) == list(table.gene_id) for x in (above, fit.interval()))
    assert starts(narrow, "ci_low ci_high") and (narrow.ci_high - narrow.ci_low).sum() < np.ptp(wide, axis=1).sum()
    for count in (fit.de_count(0.5, "down"), fit.de_count(threshold=0.5, direction="down")):
        assert count.dims == ("chain", "draw") and np.array_equal(count, (change < -0.5).sum("gene"))
    assert np.array_equal(fit.de_count(), fit.draws.de.sum("gene"))
    for joint in (fit.prob_all(best, "either", 1), fit.prob_all(genes=best, direction="either", threshold=1)):
        assert np.isclose(joint, (abs(change.sel(gene=best)) > 1).all("gene").mean())
    top = table.gene_id[table.log2_fold_change.idxmax()]
    assert fit.rank(top, "up").mean() < fit.rank(gene=top, direction="down").mean() and fit.rank(top).shape == (2, 14)
    assert {x.posterior["gamma"].shape for x in (fit.to_arviz(best), fit.to_arviz(genes=best))} == {(2, 14, 3)}
    data = anndata.AnnData(tsv(COUNTS).set_index("gene_id").T)
    fit.annotate(data), fit.annotate(data, "a"), fit.annotate(data=data, key="b")
    assert has(data.var, "bader_prob_de a_s_value b_status") and has(data.uns["b"], "reference treatment converged")

    Path("sets.gmt").write_text("\t".join(["набор", "", *best]), "cp1251")
    sets = fit.enrich(SETS)
    assert starts(sets, ENRICHMENT) and sets.index.equals(pd.RangeIndex(10))
    fit.enrich(gene_sets="sets.gmt", save=True, encoding="cp1251", quiet=True)
    assert tsv("run/enrichment.tsv").gene_set.tolist() == ["набор"]
    Path("run/enrichment.tsv").unlink()
    assert command("enrich", "run", "sets.gmt", encoding="cp1251", quiet=True) == ""
    assert tsv("run/enrichment.tsv").gene_set.tolist() == ["набор"]
    fit.report().unlink()
    assert command("report", "run") and Path("run/report.html").exists()

    assert bs.plots.trace(fit).has_data()
    for name in ("fold_change", "volcano", "dispersion", "predictive_check", "pca"):
        draw(name, {"fit": fit})
    draw("gene", {"fit": fit, "name": top})
    draw("trace", {"fit": fit, "name": top})
    draw("fold_change", {"fit": fit}, mark="prob_de")
    assert len(draw("enrichment", {"table": sets}, top=2).get_yticks()) == 2


def draw(name, arguments, **options):
    left, right = Figure().subplots(1, 2)
    assert getattr(plots, name)(*arguments.values(), left, **options) is left and left.has_data()
    assert getattr(plots, name)(**arguments, ax=right, **options) is right and right.has_data()
    return right


def the_rest():
    assert issubclass(bs.StoreError, bs.InputError) and issubclass(bs.InputError, ValueError)
    assert issubclass(bs.RunError, RuntimeError) and raises(bs.StoreError, bs.open, "nothing")
    assert bs.__version__ in command("--version") and command("--help") and not command("report", "nothing", status=2)
    assert command("demo", out="other", overwrite=True, quiet=True) == "" and Path("other/enrichment.tsv").exists()


def on_one_machine():
    """Works in the current folder, as does `on_a_cluster`."""
    for part in (simulating, reading_and_fitting, running, asking, the_rest):
        part()


def on_a_cluster(client):
    bs.simulate(200, 3, out="data")
    options = {"samples": SHEET, "reference": "A"} | SHORT
    alone = bs.fit(COUNTS, report=False, **options | {"draws": 12}).draws.gamma.values
    for way in ({"client": client}, {"scheduler": client.scheduler.address}, {"workers": 1}):
        (out,) = way
        assert bs.check(COUNTS, **options, **way)["plan"]["workers"]
        assert bs.fit_one_group(COUNTS, **SHORT, **way).mu.shape == (2, 10, 200)
        bs.fit(COUNTS, out=out, report=False, **options, **way)
        assert np.array_equal(bs.resume(out, draws=12, **way).draws.gamma, alone)
        if out != "client":
            assert json.loads(command("check", COUNTS, json=True, **options, **way))["plan"]["workers"]
            command("run", COUNTS, out=out, overwrite=True, no_report=True, **options, **way)
            command("resume", out, draws=12, **way)
            assert np.array_equal(bs.open(out).draws.gamma, alone)
