"""Broadcasts: those of a chain as it runs, and those that replay a chain's stored draws."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from bader_stream.model import messages as m
from bader_stream.options.settings import Settings


def broadcast_of(
    settings: Settings, iteration: int, values: Mapping[str, float], proposal: Mapping[str, float] | None = None
) -> m.Broadcast:
    """The broadcast of these hyperparameters. The caller sets `REWEIGHTS` and `LAST_ACCEPTED`, which are zero."""
    gamma_prior = settings.model.gamma_prior
    current = m.prior_numbers(gamma_prior, values)
    proposed = current if proposal is None else m.prior_numbers(gamma_prior, proposal)
    broadcast = np.zeros(m.N_BROADCAST)
    broadcast[: 2 * m.N_PRIOR] = current + proposed
    broadcast[m.ITERATION] = iteration
    broadcast[m.WARMUP] = settings.warmup
    broadcast[m.SLABS] = len(gamma_prior.slabs)
    broadcast[m.NONCENTRED_SLABS] = gamma_prior.noncentred_slabs
    broadcast[m.WIDENS] = settings.model.adaptive
    broadcast[m.DISPERSIONS] = settings.model.dispersions
    broadcast[m.TRENDED] = settings.model.samples_trend
    broadcast[m.HAS_PROPOSAL] = proposal is not None
    return broadcast


def _values_of(settings: Settings, stored: dict[str, float]) -> dict[str, float]:
    """All that a broadcast needs, from one stored draw. The adaptive model stores weights, and samples sticks."""
    gamma_prior = settings.model.gamma_prior
    if settings.model.adaptive:
        stored = stored | gamma_prior.splits_for([stored[name] for name in gamma_prior.weight_names])
    return settings.model.constants | stored | settings.model.fixed_values


class Replay:
    """One chain's broadcasts, from its stored draws of the hyperparameters.

    The iterations that lead to a gene's draw t get draw t. Warm-up gets the first, so a longer run begins alike.
    """

    def __init__(self, settings: Settings, draws: Mapping[str, NDArray[np.float64]]) -> None:
        """`draws` has `settings.draws` values of each hyperparameter."""
        self.settings = settings
        stored = [dict(zip(draws, values, strict=True)) for values in np.transpose(list(draws.values())).tolist()]
        self._by_draw = np.array([broadcast_of(settings, 0, _values_of(settings, draw)) for draw in stored])

    def broadcasts(self, iterations: slice) -> NDArray[np.float64]:
        """One row for each of these iterations."""
        numbers = np.arange(iterations.start, iterations.stop)
        draws = np.maximum(numbers - self.settings.warmup, 0) // self.settings.thin
        broadcasts = self._by_draw[draws]
        broadcasts[:, m.ITERATION] = numbers
        return broadcasts
