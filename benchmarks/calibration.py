"""Do the hyperparameters' intervals cover the truth as often as they claim?"""

import numpy as np
import pandas as pd

import bader_stream as bs
from bader_stream.model.hyperparameters import HYPER_NAMES
from bader_stream.model.priors import Hyper
from bader_stream.model.simulation import draw_genes
from benchmarks.common import parser, scratch, show

TRUTH = Hyper(pi=0.3, sigma_gamma=0.8, psi0=-3.0, tau=0.8)
NAMES = HYPER_NAMES["independent"]
GENES, SIZES = 1000, (3, 4)


def main() -> None:
    repeats = 3 if parser(__doc__).parse_args().quick else 600
    truth_quantiles = []
    for seed in range(1000, 1000 + repeats):
        rng = np.random.default_rng(seed)
        genes = draw_genes(rng, rng.normal(4.5, 1, GENES), rng.random(GENES) < TRUTH.pi, TRUTH, SIZES)
        with scratch() as folder:
            options = {
                "model": "paper",
                "size_factors": "none",
                "min_total": 1,
                "seed": seed,
                "quiet": True,
                "report": False,
            }
            draws = bs.fit(
                genes.counts, groups=np.repeat(["A", "B"], SIZES), reference="A", out=folder, **options
            ).draws
            truth_quantiles.append(
                {name: float((draws[name] < value).mean()) for name, value in zip(NAMES, TRUTH, strict=False)}
            )
    distance = (pd.DataFrame(truth_quantiles) - 0.5).abs()
    rows = [
        {"interval": level, "standard error": (level * (1 - level) / repeats) ** 0.5, **(distance < level / 2).mean()}
        for level in (0.5, 0.8, 0.95)
    ]
    show(f"Coverage over {repeats} simulations", rows)


if __name__ == "__main__":
    main()
