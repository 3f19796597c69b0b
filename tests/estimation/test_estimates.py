"""The questions of one design share what is estimated beforehand."""

import numpy as np
import pytest
from support.fitting import assert_same_draws, fit_design

GROUP = np.repeat(np.arange(3), 8)
DONOR = np.arange(24) // 2


@pytest.mark.parametrize("hidden_factors", [None, 1])
def test_a_later_question_gets_the_draws_that_it_gets_alone(hidden_factors, tmp_path):
    rng = np.random.default_rng(0)
    logs = rng.normal(5.5, 0.5, (300, 1)) + rng.normal(0, 0.2, (300, 12))[:, DONOR]
    logs += rng.normal(0, 0.15, logs.shape) * np.array([1, 1, 3])[GROUP]
    logs += np.outer(rng.normal(0, 0.3, 300), rng.normal(size=24))
    counts = rng.poisson(np.exp(logs))
    sheet = {"group": np.array(list("abc"))[GROUP], "donor": [f"d{donor}" for donor in DONOR]}
    options = {"design": "~ group + (1|donor)", "hidden_factors": hidden_factors, "warmup": 10, "draws": 10}
    together = fit_design(counts, sheet, tmp_path / "both", contrast=["group,b,a", "group,c,b"], **options)
    alone = fit_design(counts, sheet, tmp_path / "one", contrast="group,c,b", **options)
    _, later = together.values()
    assert alone.store.metadata.variances
    assert bool(alone.store.design.hidden_columns.size) == bool(hidden_factors)
    for estimate in ("variances", "hidden", "noise", "noise_without_factors", "ratio_prior"):
        assert getattr(later.store.metadata, estimate) == getattr(alone.store.metadata, estimate)
    assert_same_draws(later, alone)
