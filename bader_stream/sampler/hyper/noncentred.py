"""The hyperparameters' side of the non-centred update: where to propose to go, how far, and how often.

Gibbs draws creep along any direction in which the posterior is much wider than the full conditionals. Warm-up
finds those directions, and proposals walk along them: one way until a step is rejected, then back (Gustafson 1998).
A direction's *slowness* is the posterior's variance along it, over the conditionals'.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

_ACCEPTANCE = 0.4
"""Near the best rate for a random walk in one dimension."""
_GAIN = 0.1
"""The step is frozen where warm-up leaves it, so a larger gain would now and then leave a chain with a poor one."""
_SLOW = {False: 8.0, True: 20.0}
"""The slowness at which every iteration gets a proposal, by whether the model is adaptive. On pasilla, where it is
about 12, proposals double the robust model's effective sample sizes, and add nothing to the adaptive one's."""
_SLOW_FOR_GENES = 10_000
_MOST_REWEIGHTING = 0.6
"""Proposals per iteration that change only weights. Each gives a third of an effective draw, however slow they are."""
_LEARN_AT = (0.15, 0.3, 0.6, 0.9)
"""Shares of warm-up. The proposals of one lesson let the next see further."""
_FEWEST_DRAWS = 10
_LEFT_TO_GIBBS = 0.5
"""An axis of length 1 whose other coordinates are shorter than this together is one of weights alone."""


@dataclass
class NoncentredProposals:
    """Entry i of each list belongs to the i-th slowest direction."""

    directions: list[list[float]] = field(default_factory=list)
    """Each as long as an sd of the conditionals."""
    spreads: list[float] = field(default_factory=list)
    """The posterior's sd along each, in that unit."""
    shares: list[float] = field(default_factory=list)
    """Proposals per iteration."""
    steps: list[float] = field(default_factory=list)
    """Signed multiples of the direction."""
    pending: int | None = None

    @staticmethod
    def learns_at(iteration: int, warmup: int) -> bool:
        return iteration >= 2 * _FEWEST_DRAWS and any(iteration == int(share * warmup) for share in _LEARN_AT)

    @staticmethod
    def last_lesson(warmup: int) -> int:
        return int(_LEARN_AT[-1] * warmup)

    def learn(
        self, draws: NDArray, root: NDArray, is_weight: NDArray[np.bool_], genes: int, adaptive: bool, last: bool
    ) -> None:
        """Take the principal axes of `draws` (draws, coordinates), in units where the conditionals have sd 1.

        `root` is a root of their covariance. An axis's variance in these units is about its autocorrelation time.
        `is_weight` marks the coordinates that are shares of genes.
        """
        scaled = np.linalg.solve(root, draws.T).T
        scaled -= scaled.mean(axis=0)
        variances, axes = np.linalg.eigh(scaled.T @ scaled / len(scaled))
        slowness = np.maximum(variances[::-1], 1e-6)
        self.spreads = np.sqrt(slowness).tolist()
        axes = axes[:, ::-1]
        # Proposals along an axis that is nearly one of weights do far better without its other coordinates.
        reweights = adaptive & (np.linalg.norm(axes[~is_weight], axis=0) < _LEFT_TO_GIBBS)
        axes[np.ix_(~is_weight, reweights)] = 0.0
        self.directions = (root @ axes).T.tolist()
        # Each gene that another proposal switches on or off adds noise to its ratio, so it does less among many genes.
        slow = _SLOW[adaptive] * np.where(reweights, 1, max(genes / _SLOW_FOR_GENES, 1) ** 0.25)
        if not last:
            # A chain that gets few proposals explores little, and so looks quick.
            slow /= 2
        shares = np.minimum((slowness / slow) ** 2, np.where(reweights, _MOST_REWEIGHTING, 1.0))
        self.shares = (shares / max(shares.sum(), 1)).tolist()
        # The acceptances so far say more about a good step than so short a path does.
        pairs = zip(self.steps or self.spreads, self.spreads, strict=True)
        self.steps = [math.copysign(abs(step) ** 0.7 * spread**0.3, step) for step, spread in pairs]

    def slowness(self, coordinate: int, sd: float) -> float:
        """One coordinate's posterior variance over that of its conditional, which has this sd."""
        return sum(
            (way[coordinate] * spread / sd) ** 2 for way, spread in zip(self.directions, self.spreads, strict=True)
        )

    def propose(self, x: list[float], rng: np.random.Generator) -> list[float] | None:
        """The next proposal from `x`, if this iteration has one."""
        self.pending = None
        u = rng.random()
        for index, share in enumerate(self.shares):
            u -= share
            if u < 0:
                self.pending = index
                step = self.steps[index] * (0.8 + 0.4 * rng.random())
                return [start + step * way for start, way in zip(x, self.directions[index], strict=True)]
        return None

    def settle(self, accepted: bool, adapt: bool) -> None:
        """Take in whether the last proposal was accepted."""
        if self.pending is not None:
            step = self.steps[self.pending] * (1 if accepted else -1)
            if adapt:
                size = abs(step) * math.exp(_GAIN * (accepted - _ACCEPTANCE))
                step = math.copysign(min(size, 2 * self.spreads[self.pending]), step)
            self.steps[self.pending] = step
