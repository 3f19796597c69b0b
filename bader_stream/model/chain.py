"""The hyperparameters' side of one Markov chain: it issues orders and takes in the genes' sums."""

import math
from collections.abc import Mapping

import numpy as np

from bader_stream.model import conditionals
from bader_stream.model import messages as m
from bader_stream.model.priors import RANGES, WIDE_SHARE, Hyper

_OFFER_ACCEPTANCE = 0.6
_FRESH_DRAW_EVERY = 16


def dispersed_start(chain: int, rng: np.random.Generator) -> Hyper:
    """Even chains start low and odd ones high, on either side of what real experiments give."""
    side = (1 if chain % 2 else -1) * rng.uniform(0.6, 1.0, size=4)
    pi, sigma_gamma, psi0, tau = (0.3 + 0.25 * side[0], 0.6 * 2.5 ** side[1], -3.5 + 2 * side[2], 2 ** side[3])
    return Hyper(float(pi), float(sigma_gamma), float(psi0), float(tau))


class HyperChain:
    """Updates π, σγ, ψ0 and τ. With `carry`, the sampler also answers offers of the carried move."""

    def __init__(
        self, *, chain: int, seed: int, genes: int, warmup: int, model: str, fix: Mapping[str, float], carry: bool
    ) -> None:
        self.genes = genes
        self.warmup = warmup
        self.wide_share = WIDE_SHARE[model]
        self.fixed = frozenset(fix)
        self.carried = [name for name in ("psi0", "tau") if carry and name not in fix]
        self.rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(chain,)))
        self.iteration = 0
        self.hyper = dispersed_start(chain, self.rng)._replace(**fix)
        self.steps = dict.fromkeys(self.carried, 1 / math.sqrt(genes))
        self.offer: tuple[float, float] | None = None
        self.offer_taken = False

    def orders(self) -> m.Orders:
        offer = (0.0, 0.0, 1.0) if self.offer is None else (1.0, *self.offer)
        return np.array((self.iteration, self.warmup, self.wide_share, *self.hyper, *offer, self.offer_taken))

    def update(self, reduced: m.Sums) -> None:
        """Finish the iteration, given the sums over all genes."""
        sums = (reduced / m.FIXED_POINT).tolist()
        if sums[m.BROKEN]:
            raise FloatingPointError(f"a gene's state is not finite in iteration {self.iteration}")
        pi, sigma_gamma, psi0, tau = self.hyper
        alpha_sum, alpha_squares = sums[m.ALPHA_SUM], sums[m.ALPHA_SQUARES]
        self.offer_taken = self._judge_offer(sums[m.OFFER_LOG_RATIO])
        if self.offer_taken and self.offer is not None:
            psi0, tau = self.offer
            alpha_sum, alpha_squares = sums[m.OFFERED_ALPHA_SUM], sums[m.OFFERED_ALPHA_SQUARES]

        alphas = 2 * self.genes
        if "pi" not in self.fixed:
            logit = self._step(math.log(pi / (1 - pi)), conditionals.logit_pi(sums[m.DE_GENES], self.genes))
            pi = 1 / (1 + math.exp(-logit))
        if "sigma_gamma" not in self.fixed:
            target = conditionals.log_scale("sigma_gamma", sums[m.NARROW_GENES], sums[m.NARROW_SQUARES])
            sigma_gamma = math.exp(self._step(math.log(sigma_gamma), target))
        if "psi0" not in self.fixed:
            shift = self._step(psi0, conditionals.location(psi0 + alpha_sum / alphas, tau / alphas**0.5)) - psi0
            psi0 += shift
            alpha_squares += shift * (alphas * shift - 2 * alpha_sum)
        if "tau" not in self.fixed:
            tau = math.exp(self._step(math.log(tau), conditionals.log_scale("tau", alphas, alpha_squares)))

        self.hyper = Hyper(pi, sigma_gamma, psi0, tau)
        self.iteration += 1
        self.offer = self._next_offer()

    def _step(self, current: float, target: conditionals.Conditional) -> float:
        # An overrelaxed step can stick far out in a tail, as at the start; a slice step cannot.
        overrelax = self.iteration > _FRESH_DRAW_EVERY and self.iteration % _FRESH_DRAW_EVERY > 0
        return conditionals.update(current, target, self.rng, overrelax)

    def _offered_name(self) -> str:
        return self.carried[self.iteration % len(self.carried)]

    def _next_offer(self) -> tuple[float, float] | None:
        """A step in ψ0 or in log τ, by turns. Both have flat priors, so the genes' log ratio decides alone."""
        if not self.carried:
            return None
        name = self._offered_name()
        step = self.steps[name] * self.rng.uniform(0.8, 1.2)
        psi0, tau = self.hyper.psi0, self.hyper.tau
        value = psi0 + step if name == "psi0" else tau * math.exp(step)
        if not RANGES[name][0] < value < RANGES[name][1]:
            return None
        return (value, tau) if name == "psi0" else (psi0, value)

    def _judge_offer(self, log_ratio: float) -> bool:
        """A guided walk (Gustafson 1998): keep going one way until a step is refused, then turn round."""
        if not self.carried:
            return False
        taken = self.offer is not None and log_ratio > -self.rng.standard_exponential()
        name = self._offered_name()
        step = self.steps[name] if taken else -self.steps[name]
        if self.iteration < self.warmup:
            rate = 0.5 * (1 - self.iteration / self.warmup)
            step = math.copysign(min(abs(step) * math.exp(rate * (taken - _OFFER_ACCEPTANCE)), 2.0), step)
        self.steps[name] = step
        return taken
