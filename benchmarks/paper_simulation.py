"""Sections 3.2 and 3.3 of the paper: figure 1 on Katz, and ROC curves for genes and for gene sets."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

import bader_stream as bs
from benchmarks import methods
from benchmarks.common import parser, public, save_figure, scratch, show, workspace
from benchmarks.scores import auc, roc

FALSE_RATES = np.linspace(0, 1, 501)
LOW_EXPRESSION = (3, 4)


def figure_1(quick: bool) -> None:
    katz = public("katz")
    with scratch() as out:
        options = {"reference": "control", "model": "paper", "report": False, "draws": 20 if quick else None}
        fit = bs.fit(katz / "counts.txt", katz / "samples.csv", out=out, **options)
        table = fit.results().set_index("gene_id").dropna()
        marked = table.prob_de > 0.9
        figure = Figure((12, 5.6), layout="constrained")
        axes = figure.subplot_mosaic("aab\naac", width_ratios=[1, 1, 1.7])
        bs.plots.fold_change(fit, axes["a"], mark="prob_de")
        # The paper's two insets: a DE gene with few reads, and a large change that is not certain.
        bs.plots.gene(fit, table.base_mean[marked].idxmin(), axes["b"])
        bs.plots.gene(fit, table.log2_fold_change[~marked & (table.base_mean > 50)].abs().idxmax(), axes["c"])
        save_figure(figure, "katz", quick)
    show("Katz", [{"genes": len(table), "prob_de > 0.9": int(marked.sum())}])


def set_scores(folder: Path, with_fisher: bool) -> pd.DataFrame:
    truth = pd.read_csv(folder / "truth.tsv", sep="\t")
    sets = truth.groupby("gene_set").agg(enriched=("enriched", "max"), level=("mu_a", "mean"), size=("de", "size"))
    ours = pd.read_csv(folder / "bader-stream paper sets.tsv", sep="\t", index_col=0)
    sets["prob_enriched"], sets["expected_de (q_value)"] = -ours.prob_enriched, -ours.expected_de
    if with_fisher:
        called = (methods.result("DESeq2", folder).score < 0.05).groupby(truth.gene_set).sum()
        sets["DESeq2 and Fisher"] = stats.hypergeom.sf(called - 1, len(truth), called.sum(), sets["size"])
    return sets


def show_genes(scores: dict[str, list[pd.Series]], truths: list[pd.Series], ax: Axes) -> None:
    """Print each method's AUC beside the first one's, and draw its mean ROC curve."""
    areas = pd.DataFrame({method: pd.Series(map(auc, by_dataset, truths)) for method, by_dataset in scores.items()})
    behind = areas.rsub(areas.iloc[:, 0], axis=0)
    summary = {
        "data sets": areas.count(),
        "AUC": areas.mean(),
        "behind the first": behind.mean(),
        "its standard error": behind.sem(),
        "DE genes ruled out": {
            method: np.mean([np.mean(score[truth == 1] == 1) for score, truth in zip(by_dataset, truths, strict=False)])
            for method, by_dataset in scores.items()
        },
    }
    show("Genes", pd.DataFrame(summary).round(4).reset_index(names="method"))
    for method, by_dataset in scores.items():
        curves = [roc(score, truth, FALSE_RATES) for score, truth in zip(by_dataset, truths, strict=False)]
        ax.plot(FALSE_RATES, np.mean(curves, axis=0), label=method, linewidth=1)


def show_sets(sets: pd.DataFrame, axes: Iterable[Axes]) -> None:
    """Print the AUC for all sets and for those of low expression, and draw the first two of these."""
    rows = []
    for ax, limit in zip((*axes, None), (np.inf, *LOW_EXPRESSION), strict=True):
        part = sets[sets.level < limit]
        if part.enriched.nunique() == 2:
            rows.append({"sets": "all" if limit == np.inf else f"mean μ < {limit}", "number": len(part)})
            for name in part.columns[3:]:
                rows[-1][name] = auc(part[name], part.enriched)
                if ax:
                    ax.plot(FALSE_RATES, roc(part[name], part.enriched, FALSE_RATES), label=name)
    show("Gene sets, AUC over all data sets together", rows)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--datasets", type=int, default=100)
    options.add_argument("--peers", nargs="*", default=[*methods.QUICK_PEERS, "EBSeq"])
    options.add_argument("--ebseq-datasets", type=int, default=20, help="EBSeq is slow, so it gets the first few")
    arguments = options.parse_args()
    quick = arguments.quick
    ours = ["bader-stream paper", "bader-stream"]
    chosen = [*ours, *methods.available(["edgeR"] if quick else arguments.peers)]
    with workspace("paper-simulation", quick) as root:
        folders = [root / str(seed) for seed in range(1 if quick else arguments.datasets)]
        for seed, folder in enumerate(folders):
            if not (folder / "counts.tsv").exists():
                bs.simulate(1000 if quick else 5000, 2, seed=1000 + seed, out=folder)
        given = {method: folders[: arguments.ebseq_datasets if method == "EBSeq" else None] for method in chosen}
        for method, its_folders in given.items():
            methods.run_all([method], its_folders)
        truths = [pd.read_csv(folder / "truth.tsv", sep="\t").de for folder in folders]
        scores = {
            method: [
                methods.result(method, folder)["not_de" if method in methods.OURS else "score"]
                for folder in given[method]
            ]
            for method in chosen
        }
        sets = pd.concat(set_scores(folder, "DESeq2" in chosen) for folder in folders)

    figure = Figure((12, 4), layout="constrained")
    axes = figure.subplots(1, 3, sharey=True)
    show_genes(scores, truths, axes[0])
    show_sets(sets, axes[1:])
    for ax, title in zip(axes, ("Genes", "Gene sets", f"Gene sets with mean μ < {LOW_EXPRESSION[0]}"), strict=True):
        ax.set(title=title, xlabel="false positive rate", xlim=(0, 1), ylim=(0, 1))
        if ax.lines:
            ax.legend(frameon=False, loc="lower right")
    axes[0].set_ylabel("true positive rate")
    save_figure(figure, "roc", quick)
    figure_1(quick)


if __name__ == "__main__":
    main()
