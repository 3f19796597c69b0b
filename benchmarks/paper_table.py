"""Table 1 of the paper's appendix B, for its negative-binomial sampler and both of ours; and mixing on Katz."""

import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

import bader_stream as bs
from bader_stream.model.priors import Hyper
from bader_stream.model.simulation import Genes, draw_genes
from bader_stream.posterior.diagnostics import diagnose
from benchmarks import negative_binomial
from benchmarks.common import logged, parser, public, sampling_seconds, scratch, show
from benchmarks.scores import crps

TRUTH = Hyper(pi=0.5, sigma_gamma=0.8, psi0=-3.0, tau=0.8)
# Minutes, ESS per minute of α and of μ, and CRPS of α and of μ, as printed.
PAPER = {
    2: {"lognormal": (5.4, 166.9, 143.9, 0.412, 0.114), "negative binomial": (10.7, 2.3, 86.6, 0.892, 0.116)},
    5: {"lognormal": (8.0, 99.0, 96.4, 0.344, 0.074), "negative binomial": (14.5, 11.4, 63.6, 0.533, 0.081)},
    10: {"lognormal": (12.1, 57.8, 62.6, 0.304, 0.051), "negative binomial": (20.3, 16.2, 38.2, 0.450, 0.053)},
    20: {"lognormal": (20.8, 30.3, 36.2, 0.264, 0.037), "negative binomial": (33.6, 6.2, 14.2, 0.475, 0.038)},
}
# The paper does not say how it drew μ. This shows how much that matters.
LOWER_MEAN = 4
COLUMNS = ("minutes", "ESS/min α", "ESS/min μ", "CRPS α", "CRPS μ")


def ours(counts: NDArray, sampler: str, length: dict[str, int], seed: int) -> tuple[float, NDArray, NDArray]:
    options = {"model": "paper", "fix": {"tau": TRUTH.tau}, "size_factors": "none", "min_total": 1, "keep": "all"}
    options |= {"groups": np.repeat(["A", "B"], counts.shape[1] // 2), "reference": "A", "chains": 1, "threads": 1}
    with scratch() as out, logged() as messages:
        draws = bs.fit(counts, sampler=sampler, out=out, report=False, seed=seed, **options, **length).draws
        means, alphas = (np.stack([draws[f"{name}_{g}"].values[0] for g in "ab"], axis=-1) for name in ("mu", "alpha"))
    return sampling_seconds("\n".join(messages)), means, alphas


def scored(seconds: float, means: NDArray, alphas: NDArray, true_means: NDArray, true_alphas: NDArray) -> list[float]:
    pairs = [
        (draws.reshape(len(draws), -1), truth.ravel()) for draws, truth in ((alphas, true_alphas), (means, true_means))
    ]
    minutes = seconds / 60
    return [minutes, *(diagnose(draws[None]).ess.mean() / minutes for draws, _ in pairs), *(crps(*p) for p in pairs)]


def simulate(n: int, count: int, mean: float) -> tuple[Genes, tuple[NDArray, NDArray]]:
    """The genes, and the truth that is scored: each group's mean and α."""
    rng = np.random.default_rng(n)
    genes = draw_genes(rng, rng.normal(mean, 1, count), rng.random(count) < TRUTH.pi, TRUTH, (n, n))
    return genes, (genes.mu[:, None] + genes.gamma[:, None] * [0, 1], genes.alpha)


def table_1(quick: bool) -> None:
    count, length = (100, {"warmup": 100, "draws": 50}) if quick else (1000, {"warmup": 5000, "draws": 1000})
    length["thin"] = 10
    negative_binomial.sample(np.ones((2, 2, 2)), 1.0, 1, 1, 1, np.random.default_rng(0))
    rows: list[dict[str, Any]] = []
    for n in (2,) if quick else PAPER:
        genes, truth = simulate(n, count, 5)
        found = {f"{name} sampler": scored(*ours(genes.counts, name, length, n), *truth) for name in ("fast", "paper")}
        weaker, weaker_truth = simulate(n, count, LOWER_MEAN)
        found[f"fast sampler, μ ~ N({LOWER_MEAN}, 1)"] = scored(*ours(weaker.counts, "fast", length, n), *weaker_truth)
        rng = np.random.default_rng([n, 1])
        found["lognormal, as printed"] = list(PAPER[n]["lognormal"])
        size = np.exp(-genes.alpha)[..., None]
        counts = rng.poisson(rng.gamma(size, np.exp(truth[0])[..., None] / size, (count, 2, n))).astype(float)
        started = time.perf_counter()
        draws = negative_binomial.sample(counts, TRUTH.tau, *length.values(), rng)
        found["negative binomial"] = scored(time.perf_counter() - started, *draws, *truth)
        found["negative binomial, as printed"] = list(PAPER[n]["negative binomial"])
        rows += [{"n": n, "": name, **dict(zip(COLUMNS, values, strict=True))} for name, values in found.items()]
    show("Table 1, on one thread", rows)


def katz(quick: bool) -> None:
    """Unthinned for the fast sampler, since thinning would throw independent draws away."""
    lengths = {"fast": {"warmup": 300, "draws": 2000, "thin": 1}, "paper": {"warmup": 2000, "draws": 2000, "thin": 3}}
    files, rows = (public("katz") / "counts.txt", public("katz") / "samples.csv"), []
    for sampler, length in lengths.items():
        length = {"warmup": 20, "draws": 20} if quick else length
        with scratch() as out, logged() as messages:
            options = {"reference": "control", "model": "robust", "sampler": sampler, "threads": 1, "report": False}
            fit = bs.fit(*files, out=out, **options, **length)
            ess = fit.results().ess.quantile(0.05)
        seconds = sampling_seconds("\n".join(messages))
        rows.append({"sampler": sampler, "seconds": seconds, "ESS": ess, "per second": ess / seconds})
    rows = [row | {"ratio": row["per second"] / rows[1]["per second"]} for row in rows]
    show("Katz: the 5th-percentile gene's effective draws of γ, warm-up included, on one thread", rows)


def main() -> None:
    quick = parser(__doc__).parse_args().quick
    table_1(quick)
    katz(quick)


if __name__ == "__main__":
    main()
