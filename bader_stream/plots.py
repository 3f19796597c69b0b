"""Plots of a run. Each takes a matplotlib `ax`, or makes one, and returns it.

Beyond 20,000 genes, a scatter plot shows an even sample of them and the most certain ones.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import NDArray

from bader_stream.model.blocks import residual_variance
from bader_stream.model.priors import Hyper, alpha_mean
from bader_stream.posterior.labels import find_fitted
from bader_stream.posterior.queries import gamma_of
from bader_stream.posterior.selection import joined, take
from bader_stream.posterior.table import CALL_S_VALUE, LOG_2, Columns
from bader_stream.report.overview import overview
from bader_stream.settings import one_of

if TYPE_CHECKING:
    from bader_stream.posterior.fit import Fit

__all__ = ["dispersion", "enrichment", "fold_change", "gene", "pca", "predictive_check", "trace", "volcano"]

UP, DOWN, GREY, INK = "#c8442b", "#2166ac", "#aab0b8", "#23272e"
GROUP_COLOURS = ("#5b6470", "#d98a00")
_CHAIN_COLOURS = ("#2166ac", "#d98a00", "#1b8a6b", "#8e5aa8")
_PAPERS_PROB_DE = 0.9
_PCA_GENES = 500


def _axes(ax: Axes | None, x: str, y: str) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    # A dollar sign in a user's name must not start a formula.
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    return ax


def _short(name: str, longest: int = 24) -> str:
    name = "".join(character if character.isprintable() else " " for character in name)
    return name if len(name) <= longest else name[: longest - 1] + "…"


def _legend(ax: Axes, **options: Any) -> None:
    lines = [line for line in (*ax.lines, *ax.collections) if not str(line.get_label()).startswith("_child")]
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2, "ncols": len(lines)}
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "handletextpad": 0.3, "columnspacing": 1.0}
    # Matplotlib hides labels that start with an underscore, as a group's name may.
    for text in ax.legend(lines, [f" {line.get_label()}" for line in lines], **(place | style | options)).get_texts():
        text.set_parse_math(False)


def _log_scale(ax: Axes, which: str) -> None:
    """With plain numbers for labels, which are also far quicker to draw than powers of ten."""
    getattr(ax, f"set_{which}scale")("log")
    axis = getattr(ax, f"{which}axis")
    low, high = getattr(ax, f"get_{which}lim")()
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,), numticks=9))
    axis.set_major_formatter(lambda value, _: f"{value:,.0f}" if 1 <= value < 1e7 else f"{value:g}")
    axis.set_minor_locator(ticker.NullLocator())


def _points(ax: Axes, x: NDArray, y: NDArray, colour: str, **style: Any) -> None:
    dots: dict[str, Any] = {"marker": "o", "markersize": 2.5, "linestyle": "", "mew": 0, "rasterized": True}
    ax.plot(x, y, color=colour, **(dots | style))


def _levels(fit: "Fit") -> list[str]:
    return [_short(fit.store.attrs["input"][name]) for name in ("reference", "treatment")]


def _blocks(fit: "Fit") -> dict[str, list[str]]:
    about = fit.store.attrs["input"]
    return {name: about["sheet"][name] for name in about["blocks"]}


def _change_label(fit: "Fit") -> str:
    return "log2 fold change ({1} / {0})".format(*_levels(fit))


def _scatter_calls(ax: Axes, fit: "Fit", place: Any, mark: str) -> None:
    """`place(table)` gives x and y."""
    view = overview(fit.store)

    def marked(table: Columns) -> NDArray[np.bool_]:
        return table["prob_de"] > _PAPERS_PROB_DE if mark == "prob_de" else table["s_value"] <= CALL_S_VALUE

    table = joined([view.sample, take(view.best, marked(view.best) & (view.best["gene"] % view.step > 0))])
    rule = f"prob_de > {_PAPERS_PROB_DE}" if mark == "prob_de" else f"s ≤ {CALL_S_VALUE}"
    up = table["log2_fold_change"] > 0
    (x, y), called = place(table), marked(table)
    _points(ax, x[~called], y[~called], GREY, alpha=0.5, label="not called")
    for own, colour, side in ((called & up, UP, "up"), (called & ~up, DOWN, "down")):
        _points(ax, x[own], y[own], colour, markersize=3.2, alpha=0.8, label=f"{side}, {rule}")
    _legend(ax, markerscale=2)


def fold_change(fit: "Fit", ax: Axes | None = None, *, mark: str = "s_value") -> Axes:
    """Fold change against mean count. With `mark="prob_de"`, genes are marked as in the paper's figure 1."""
    ax = _axes(ax, "mean normalised count", _change_label(fit))
    mark = one_of("mark", mark, ("s_value", "prob_de"))
    _scatter_calls(ax, fit, lambda table: (table["base_mean"], table["log2_fold_change"]), mark)
    ax.axhline(0, color=INK, linewidth=0.6)
    _log_scale(ax, "x")
    return ax


def volcano(fit: "Fit", ax: Axes | None = None) -> Axes:
    """Certainty against fold change. Genes whose sign never wavered in the run lie along the top."""
    ax = _axes(ax, _change_label(fit), "chance that the sign is wrong or zero (lfsr)")
    settings = fit.store.settings
    floor = 0.5 / (settings.chains * settings.draws * settings.thin)
    _scatter_calls(ax, fit, lambda table: (table["log2_fold_change"], np.maximum(table["lfsr"], floor)), "s_value")
    _log_scale(ax, "y")
    ax.set_ylim(1.2, floor / 1.5)
    return ax


def gene(fit: "Fit", name: str, ax: Axes | None = None) -> Axes:
    """One gene's posterior, a spike at zero and a slab, with its counts in a panel beside it."""
    ax = _axes(ax, _change_label(fit), "probability")
    (match,), about = find_fitted(fit.store, name), fit.store.attrs["input"]
    change = gamma_of(fit.store, match.gene) / LOG_2
    slab, spike = change[change != 0], np.mean(change == 0)
    heights, edges = np.histogram(slab, 30)
    ax.bar(
        edges[:-1],
        heights / len(change),
        np.diff(edges),
        align="edge",
        color=np.where(edges[1:] + edges[:-1] > 0, UP, DOWN),
    )
    ax.plot([0, 0], [0, spike], color=INK, marker="o", markevery=[1], linewidth=2, clip_on=False)
    ax.set_title(f"{_short(name, 40)}: {spike:.0%} no change", loc="left", parse_math=False)
    ax.use_sticky_edges = False
    ax.set_ylim(bottom=0)

    from mpl_toolkits.axes_grid1 import make_axes_locatable

    side = _axes(make_axes_locatable(ax).append_axes("right", "45%", pad=0.8), "", "normalised count")
    counts = fit.store.read("observed_data/counts", match.row) / fit.store.read("constant_data/size_factor")
    for index, own in enumerate(np.split(counts, [about["n_a"]])):
        jitter = np.linspace(-0.2, 0.2, len(own) + 2)[1:-1]
        _points(side, index + jitter, own, GROUP_COLOURS[index], markersize=6, clip_on=False)
    reference, treatment = (_short(level, 10) for level in _levels(fit))
    # Long names go on two lines, so that they do not collide.
    labels = [reference, "\n" * (len(reference + treatment) > 12) + treatment]
    side.set_xticks([0, 1], labels, fontsize="small", parse_math=False)
    side.set(xlim=(-0.6, 1.6), ylim=(0, 1.08 * counts.max()))
    return ax


def dispersion(fit: "Fit", ax: Axes | None = None) -> Axes:
    """Each gene's biological spread, exp(α/2), against its mean count, with what the prior expects."""
    ax = _axes(ax, "mean normalised count", "biological spread (sd of log expression)")
    table, hyper = overview(fit.store).sample, fit.store.attrs["hyperparameters"]
    spread = np.exp((table["log_dispersion_a"] + table["log_dispersion_b"]) / 4)
    _points(ax, table["base_mean"], spread, GREY, alpha=0.5, label="gene, both groups")
    x = np.geomspace(table["base_mean"].min(), table["base_mean"].max(), 100)
    centre, sd = alpha_mean(Hyper(**{name: row["mean"] for name, row in hyper.items()}), x), hyper["tau"]["mean"]
    ax.plot(x, np.exp(centre / 2), color=UP, label="trend" if "rho" in hyper else "prior")
    low, high = np.exp((centre - 1.96 * sd) / 2), np.exp((centre + 1.96 * sd) / 2)
    ax.fill_between(x, low, high, color=UP, alpha=0.08, lw=0, label="its 95% range")
    _log_scale(ax, "x")
    _log_scale(ax, "y")
    _legend(ax, markerscale=2)
    return ax


def trace(fit: "Fit", name: str = "pi", ax: Axes | None = None) -> Axes:
    """Each chain's draws of a hyperparameter, or of a gene's log2 fold change."""
    hyper = fit.store.hyper_draws()
    if name in hyper:
        draws, ax = hyper[name], _axes(ax, "draw", name)
    else:
        gamma = gamma_of(fit.store, find_fitted(fit.store, name)[0].gene)
        draws = (gamma / LOG_2).astype(float).reshape(hyper["pi"].shape)
        ax = _axes(ax, "draw", f"{_short(name)}, log2 fold change")
    shown = np.arange(0, draws.shape[1], -(-draws.shape[1] // 2000) or 1)
    for index, chain in enumerate(draws):
        ax.plot(shown, chain[shown], color=_CHAIN_COLOURS[index % len(_CHAIN_COLOURS)], linewidth=0.6, alpha=0.8)
    return ax


def predictive_check(fit: "Fit", ax: Axes | None = None) -> Axes:
    """The spread between replicates, observed and in an experiment simulated from the fitted model.

    The simulation keeps each gene's posterior means, and draws new dispersions from the posterior of their prior.
    Both spreads are what is left once groups and any blocks are fitted.
    """
    ax = _axes(ax, "mean normalised count", "spread between replicates (sd of log count)")
    view, rng = overview(fit.store), np.random.default_rng(fit.store.settings.seed)
    table, hyper = view.sample, fit.store.hyper_draws()
    draw = rng.integers(hyper["psi0"].size, size=(len(table["gene"]), 1))
    columns: dict[str, Any] = {name: values.ravel()[draw] for name, values in hyper.items()}
    drawn, z = Hyper(**columns), rng.normal(size=(2, len(draw), 1))
    noise = np.hstack([z[0], drawn.rho * z[0] + np.sqrt(1 - drawn.rho**2) * z[1]])
    alpha = alpha_mean(drawn, table["base_mean"][:, None]) + drawn.tau * noise
    group = (np.arange(len(view.size_factors)) >= view.n_a).astype(int)
    means = table["mu_a"][:, None] + LOG_2 * table["log2_fold_change"][:, None] * group
    rates = view.size_factors * np.exp(np.minimum(rng.normal(means, np.exp(alpha[:, group] / 2)), 40))
    simulated = rng.poisson(np.minimum(rates, 1e15)) / view.size_factors

    bins = np.array_split(np.argsort(table["base_mean"]), np.clip(len(draw) // 100, 1, 20))
    x = [np.median(table["base_mean"][own]) for own in bins]
    for counts, colour, label in ((table["counts"], INK, "observed"), (simulated, UP, "simulated")):
        spread = np.sqrt(residual_variance(np.log(counts + 0.5), [group.astype(str).tolist(), *_blocks(fit).values()]))
        low, middle, high = np.array([np.quantile(spread[own], [0.1, 0.5, 0.9]) for own in bins]).T
        ax.plot(x, middle, color=colour, marker=".", label=f"{label}: median, 10 to 90%")
        ax.fill_between(x, low, high, color=colour, alpha=0.12, lw=0)
    _log_scale(ax, "x")
    ax.set_ylim(bottom=0)
    _legend(ax)
    return ax


def pca(fit: "Fit", ax: Axes | None = None) -> Axes:
    """The libraries on the first two principal components of the 500 genes that vary most.

    Dotted lines join the libraries that share a level of the first block.
    """
    view = overview(fit.store)
    # The offset damps the counting noise of weak genes.
    logs = np.log2(view.sample["counts"] + 10)
    logs = logs[np.argsort(-logs.var(axis=1))[:_PCA_GENES]]
    _, sizes, directions = np.linalg.svd(logs - logs.mean(axis=1, keepdims=True), full_matrices=False)
    shares = np.append(sizes**2 / max(np.sum(sizes**2), 1e-12), 0)
    x, y = np.vstack([sizes[:, None] * directions, np.zeros(logs.shape[1])])[:2]
    ax = _axes(ax, f"component 1 ({shares[0]:.0%} of the variance)", f"component 2 ({shares[1]:.0%})")
    for own, colour, level in zip(np.s_[: view.n_a, view.n_a :], GROUP_COLOURS, _levels(fit), strict=True):
        _points(ax, x[own], y[own], colour, markersize=8, label=level)
    for name, values in list(_blocks(fit).items())[:1]:
        members = [np.flatnonzero(np.array(values) == level) for level in set(values)]
        spokes = [[(x[i], y[i]), (x[own].mean(), y[own].mean())] for own in members for i in own]
        ax.add_collection(LineCollection(spokes, colors=GREY, linestyles=":", zorder=1, label=f"same {_short(name)}"))
    ax.margins(0.18)
    if len(x) <= 16:
        _label_points(ax, x, y, [_short(library["name"], 16) for library in fit.store.attrs["input"]["libraries"]])
    _legend(ax)
    return ax


def _label_points(ax: Axes, x: NDArray, y: NDArray, names: list[str]) -> None:
    """Beside each point, toward the middle; or further up where another label is in the way."""
    placed: list[tuple[float, float]] = []
    width, line = 0.3 * (np.ptp(x) or 1), 0.065 * (np.ptp(y) or 1)
    for index in np.argsort(y):
        height, side = y[index], -1 if x[index] > (x.min() + x.max()) / 2 else 1
        for other_x, other_y in placed:
            height = max(height, other_y + line) if abs(other_x - x[index]) < width else height
        placed.append((x[index], height))
        style: dict[str, Any] = {"ha": "left" if side > 0 else "right", "va": "center", "fontsize": "x-small"}
        style["bbox"] = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0.5}
        ax.text(x[index] + 0.12 * side * width, height, names[index], color=INK, parse_math=False, **style)
    ax.set_ylim(top=max(ax.get_ylim()[1], max(height for _, height in placed) + line))


def enrichment(table: Any, ax: Axes | None = None, *, top: int = 15) -> Axes:
    """The first sets of the table from `Fit.enrich`, with the 95% interval of each one's enrichment ratio."""
    from bader_stream.posterior.enrichment import CALL_Q_VALUE

    ax = _axes(ax, "share of DE genes in the set / share among other genes", "")
    columns = {name: np.asarray(table[name]) for name in ("gene_set", "ratio", "ratio_low", "ratio_high", "q_value")}
    shown = take(columns, np.flatnonzero(np.isfinite(columns["q_value"]))[:top])
    rows, called = np.arange(len(shown["ratio"])), shown["q_value"] <= CALL_Q_VALUE
    edge = 1.05 * np.max(shown["ratio_high"], where=np.isfinite(shown["ratio_high"]), initial=2)
    low, middle, high = (np.minimum(shown[name], edge) for name in ("ratio_low", "ratio", "ratio_high"))
    ax.hlines(rows, low, high, np.where(called, UP, GREY).tolist())
    for own, colour, label in ((called, UP, f"q ≤ {CALL_Q_VALUE}"), (~called, GREY, "as random sets can be")):
        _points(ax, middle[own], rows[own], colour, markersize=6, label=label)
    ax.axvline(1, color=INK, linewidth=0.6)
    ax.set_yticks(rows, [_short(name, 44) for name in shown["gene_set"]], parse_math=False)
    ax.set(ylim=(len(rows) - 0.4, -0.6), xlim=(0, edge))
    _legend(ax)
    return ax
