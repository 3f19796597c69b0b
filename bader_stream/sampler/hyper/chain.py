"""The hyperparameters' side of one Markov chain: it broadcasts their values, and takes in the genes' sums."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.model import messages as m
from bader_stream.model.hyperparameters import HYPERPARAMETERS
from bader_stream.options.settings import Settings
from bader_stream.sampler.hyper import conditionals
from bader_stream.sampler.hyper.broadcasts import broadcast_of
from bader_stream.sampler.hyper.gibbs import GibbsScan
from bader_stream.sampler.hyper.noncentred import NoncentredProposals

Values = dict[str, float]

_SLICE_EVERY = 16
"""An overrelaxed step can stick far out in a tail, as at the start. A slice step cannot, but it moves less."""
_LEAST_THINNING = 0.5
"""A flat prior counts one gene in each slab, and so lifts an empty slab's weight further in a pilot than in the whole
table. A pilot's prior is thinned with its genes, but only down to Jeffreys's: below that, a weight sticks at zero."""
_PLAIN_STATE = ("iteration", "values", "proposal", "accepted", "overrelaxations")


def dispersed_start(name: str, chain: int, settings: Settings, rng: np.random.Generator) -> float:
    """Even chains start low and odd ones high, so that R-hat can tell if they have not met."""
    row = HYPERPARAMETERS[name]
    low, high = map(row.link.coordinate, settings.starts.get(name, row.starts))
    inward = rng.uniform(0, 0.2) * (high - low)
    return row.link.value(high - inward if chain % 2 else low + inward)


def check_finite(sums: m.Sums, iteration: int) -> None:
    if sums[m.BROKEN]:
        raise FloatingPointError(f"a gene's state is not finite in iteration {iteration}")


class HyperChain:
    """Updates the hyperparameters, and keeps their draws until they are taken."""

    def __init__(self, number: int, genes: int, settings: Settings, share_of_table: float = 1.0) -> None:
        """`share_of_table` is below 1 for a pilot, whose `genes` are that share of all."""
        self.genes = genes
        self.settings = settings
        self.warmup = settings.warmup
        self.gamma_prior = settings.model.gamma_prior
        if settings.model.adaptive:
            self.gamma_prior = self.gamma_prior.thinned(max(share_of_table, _LEAST_THINNING))
        self.free = settings.model.free_names
        self.weights = {split.name for split in self.gamma_prior.splits}
        self.rng = np.random.default_rng(np.random.SeedSequence(settings.seed, spawn_key=(number,)))
        self.iteration = 0
        starts = {name: dispersed_start(name, number, settings, self.rng) for name in self.free}
        self.values: Values = settings.model.constants | starts
        self.draws: list[Values] = []
        self.overrelaxations = dict.fromkeys(self.free, conditionals.OVERRELAXATION)
        self.proposals = NoncentredProposals()
        self.proposal: Values | None = None
        self.accepted = False
        self.warmup_path: list[list[float]] = []

    def broadcast(self) -> m.Broadcast:
        broadcast = broadcast_of(self.settings, self.iteration, self.values, self.proposal)
        changed = {name for name, value in (self.proposal or {}).items() if value != self.values[name]}
        broadcast[m.REWEIGHTS] = changed <= self.weights
        broadcast[m.LAST_ACCEPTED] = self.accepted
        return broadcast

    def update(self, reduced: m.Sums) -> None:
        """Finish the iteration, given the sums over all genes."""
        check_finite(reduced, self.iteration)
        sums = (reduced / m.FIXED_POINT).tolist()
        if self.settings.draw_kept_in(self.iteration) is not None:
            # The genes' draw was made under these values, so together they are one draw of the posterior.
            self.draws.append(self.gamma_prior.summary(self.values) | self.values)
        self._accept_or_reject(sums[m.LOG_RATIO])
        overrelax = self.iteration > _SLICE_EVERY and self.iteration % _SLICE_EVERY > 0
        self.iteration += 1
        if not self.free:
            return
        first = m.IF_ACCEPTED if self.accepted else m.IF_REJECTED
        overrelaxations = self.overrelaxations if overrelax else {}
        scan = GibbsScan(self.settings, self.gamma_prior, self.genes, self.values, self.rng, overrelaxations)
        self.values = scan.run(sums[first : first + m.N_STATISTICS])
        if self.settings.sampler == "fast":
            self._propose(scan)

    def state(self) -> dict[str, Any]:
        """All that changes, in plain types. Draws must have been taken."""
        state = {name: getattr(self, name) for name in _PLAIN_STATE}
        state["rng"] = self.rng.bit_generator.state
        state["proposals"] = asdict(self.proposals)
        state["warmup_path"] = self.warmup_path if self.iteration < self.warmup else []
        return state

    def restore(self, state: dict[str, Any]) -> None:
        for name in _PLAIN_STATE:
            setattr(self, name, state[name])
        self.rng.bit_generator.state = state["rng"]
        self.proposals = NoncentredProposals(**state["proposals"])
        self.warmup_path = state["warmup_path"]

    def take_draws(self) -> list[Values]:
        draws = self.draws
        self.draws = []
        return draws

    def _log_prior(self, values: Values) -> float:
        """The prior density of the coordinates."""
        density = sum(HYPERPARAMETERS[name].log_prior(values[name]) for name in self.free)
        for split in self.gamma_prior.splits:
            chosen, others = self.gamma_prior.beta_prior(split, self.genes)
            jacobian = HYPERPARAMETERS[split.name].link.share_power - 1
            share = values[split.name]
            density += (chosen + jacobian) * math.log(share) + (others + jacobian) * math.log1p(-share)
        return density

    def _accept_or_reject(self, genes_log_ratio: float) -> None:
        self.accepted = False
        if self.proposal is not None:
            log_ratio = genes_log_ratio + self._log_prior(self.proposal) - self._log_prior(self.values)
            if log_ratio > -self.rng.standard_exponential():
                self.values = self.proposal
                self.accepted = True
        self.proposals.settle(self.accepted, adapt=self.iteration < self.warmup)

    def _propose(self, scan: GibbsScan) -> None:
        """Choose the next iteration's non-centred proposal, if it has one."""
        rows = [HYPERPARAMETERS[name] for name in self.free]
        coordinates = [row.link.coordinate(self.values[row.name]) for row in rows]
        if self.iteration < self.warmup:
            self.warmup_path.append(coordinates)
            if NoncentredProposals.learns_at(self.iteration, self.warmup):
                self._learn(scan.covariance_root())
        self.proposal = None
        target = self.proposals.propose(coordinates, self.rng)
        if target is None:
            return
        # A value that stays must keep its last digit, which a round trip through its link may change.
        pairs = [(row, new) for row, old, new in zip(rows, coordinates, target, strict=True) if new != old]
        if all(row.coordinate_bounds[0] < coordinate < row.coordinate_bounds[1] for row, coordinate in pairs):
            self.proposal = self.values | {row.name: row.link.value(coordinate) for row, coordinate in pairs}

    def _learn(self, root: NDArray[np.float64]) -> None:
        """Find the slow directions from the path so far, less its start."""
        last = self.iteration == NoncentredProposals.last_lesson(self.warmup)
        skipped = self.iteration // (3 if last else 2)
        is_weight = np.array([name in self.weights for name in self.free])
        path = np.array(self.warmup_path[skipped:])
        self.proposals.learn(path, root, is_weight, self.genes, self.settings.model.adaptive, last)
        if last:
            for index, name in enumerate(self.free):
                slowness = self.proposals.slowness(index, root[index, index])
                self.overrelaxations[name] = conditionals.overrelaxation_for(slowness)
