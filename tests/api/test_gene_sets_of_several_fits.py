"""The fits of one request share their gene sets."""

import numpy as np
from support import kinds_of_run as kinds


def test_a_warning_about_the_sets_is_given_once_and_kept_once_with_each_fit(caplog):
    sets = {"mostly unknown": ["g0", "g1", "x", "y", "z"]}
    contrasts = [f"condition,{level},A" for level in "BCD"]
    fits = kinds.fit_with_changes(
        {"condition": list("AABBCCDD")}, np.zeros(8), contrast=contrasts, gene_sets=sets, warmup=5, draws=5
    )
    assert ["\n".join(fit.warnings).count("Only 2 of the 5 IDs") for fit in fits.values()] == [1, 1, 1]
    assert caplog.text.count("Only 2 of the 5 IDs") == 1
