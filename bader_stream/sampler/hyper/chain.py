"""The hyperparameters' side of one Markov chain: it issues orders and takes in the genes' sums."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.model import messages as m
from bader_stream.model import priors
from bader_stream.model.priors import Hyper
from bader_stream.options.settings import Settings
from bader_stream.sampler.hyper import conditionals, trend
from bader_stream.sampler.hyper.noncentred import NoncentredProposals

_SLICE_EVERY = 16


def dispersed_start(chain: int, rng: np.random.Generator) -> Hyper:
    """Even chains start low and odd ones high, on either side of what most experiments give."""
    side = ((1 if chain % 2 else -1) * rng.uniform(0.6, 1.0, size=4)).tolist()
    return Hyper(0.4 + 0.35 * side[0], 0.6 * 2.5 ** side[1], -3.5 + 2 * side[2], 2 ** side[3])


class HyperChain:
    """Updates the hyperparameters, and keeps their draws until they are taken."""

    def __init__(self, number: int, genes: int, settings: Settings) -> None:
        self.genes = genes
        self.settings = settings
        self.warmup = settings.warmup
        self.wide_share = priors.WIDE_SHARE[settings.model]
        self.trended = settings.dispersion == "trended"
        self.free = [name in settings.hyper_names and name not in settings.fix for name in Hyper._fields]
        self.carry = settings.sampler == "fast"
        self.rng = np.random.default_rng(np.random.SeedSequence(settings.seed, spawn_key=(number,)))
        self.iteration = 0
        rho = (0.8 if number % 2 else 0.2) * ("rho" in settings.hyper_names)
        self.hyper = dispersed_start(number, self.rng)._replace(rho=rho)._replace(**settings.fix)
        self.draws: list[Hyper] = []
        self.overrelaxations = [conditionals.OVERRELAXATION] * m.N_HYPER
        self.proposals = NoncentredProposals()
        self.proposal: Hyper | None = None
        self.accepted = False
        self.warmup_path: list[list[float]] = []

    def broadcast(self) -> m.Broadcast:
        flags = (self.trended, self.proposal is not None, self.accepted)
        return np.array(
            (*self.hyper, *(self.proposal or self.hyper), self.iteration, self.warmup, self.wide_share, *flags)
        )

    def update(self, reduced: m.Sums) -> None:
        """Finish the iteration, given the sums over all genes."""
        sums = (reduced / m.FIXED_POINT).tolist()
        if sums[m.BROKEN]:
            raise FloatingPointError(f"a gene's state is not finite in iteration {self.iteration}")
        if self.settings.draw_kept_in(self.iteration) is not None:
            # The genes' draw was made under these values, so together they are one draw of the posterior.
            self.draws.append(self.hyper)
        self._accept_or_reject(sums[m.LOG_RATIO])
        if not any(self.free):
            self.iteration += 1
            return
        x, sums = priors.to_coordinates(self.hyper), sums[m.IF_ACCEPTED if self.accepted else m.IF_REJECTED :]
        root = self._draw_conditionals(x, sums)
        if self.settings.learns_wide_share:
            narrow = sums[m.NARROW_GENES] / max(self.settings.coefficients, 1)
            share = self.rng.beta(*np.add(priors.WIDE_SHARE_PRIOR, (sums[m.DE_GENES] - narrow, narrow)))
            self.wide_share = min(max(float(share), 1e-9), 1 - 1e-9)
        self.hyper = self._at(x)
        self.iteration += 1
        if self.carry:
            self._propose(x, root)

    def state(self) -> dict[str, Any]:
        """All that changes, in plain types. Draws must have been taken."""
        plain = {
            name: getattr(self, name)
            for name in ("iteration", "hyper", "proposal", "accepted", "overrelaxations", "wide_share")
        }
        path = self.warmup_path if self.iteration < self.warmup else []
        return plain | {"rng": self.rng.bit_generator.state, "proposals": asdict(self.proposals), "warmup_path": path}

    def restore(self, state: dict[str, Any]) -> None:
        self.iteration, self.accepted, self.overrelaxations = (
            state["iteration"],
            state["accepted"],
            state["overrelaxations"],
        )
        self.hyper, self.proposal = Hyper(*state["hyper"]), state["proposal"] and Hyper(*state["proposal"])
        self.proposals, self.warmup_path = NoncentredProposals(**state["proposals"]), state["warmup_path"]
        self.rng.bit_generator.state, self.wide_share = state["rng"], state["wide_share"]

    def take_draws(self) -> list[Hyper]:
        draws, self.draws = self.draws, []
        return draws

    def _at(self, x: list[float]) -> Hyper:
        hyper = priors.from_coordinates(x)
        return hyper._replace(**self.settings.fix) if self.settings.fix else hyper

    def _accept_or_reject(self, genes_log_ratio: float) -> None:
        self.accepted = False
        if self.proposal is not None:
            log_ratio = genes_log_ratio + priors.log_prior(self.proposal) - priors.log_prior(self.hyper)
            if log_ratio > -self.rng.standard_exponential():
                self.hyper, self.accepted = self.proposal, True
        self.proposals.settle(self.accepted, adapt=self.iteration < self.warmup)

    def _draw_conditionals(self, x: list[float], sums: list[float]) -> NDArray[np.float64]:
        """Update each free coordinate of `x` in place. Returns a root of the conditionals' covariance."""
        # An overrelaxed step can stick far out in a tail, as at the start; a slice step cannot.
        overrelax = self.iteration > _SLICE_EVERY and self.iteration % _SLICE_EVERY > 0
        root = np.zeros((m.N_HYPER, m.N_HYPER))

        def draw(which: int, target: conditionals.Conditional) -> None:
            if self.free[which]:
                x[which] = conditionals.update(x[which], target, self.rng, self.overrelaxations[which] * overrelax)
                root[which, which] = min(target.sd, 1.0)

        alphas, psi0 = self.settings.dispersions * self.genes, x[m.PSI0]
        draw(m.PI, conditionals.logit_pi(sums[m.DE_GENES], self.genes))
        draw(m.SIGMA_GAMMA, conditionals.log_scale(m.SIGMA_GAMMA, sums[m.NARROW_GENES], sums[m.NARROW_SQUARES]))
        if self.trended:
            variance = math.exp(2 * x[m.TAU]) * (1 + math.tanh(x[m.RHO])) / self.settings.dispersions
            squares, part = trend.draw_coefficients(x, sums, variance, self.free, self.rng, overrelax)
            root[trend.COEFFICIENTS[:, None], trend.COEFFICIENTS] = part
            if self.settings.dispersions == 2:
                draw(m.RHO, trend.correlation(self.genes, squares, sums[m.DIFFERENCE_SQUARES], math.exp(x[m.TAU])))
                squares = trend.scaled_squares(squares, sums[m.DIFFERENCE_SQUARES], x[m.RHO])
        else:
            draw(m.PSI0, conditionals.location(psi0 + sums[m.ALPHA_SUM] / alphas, math.exp(x[m.TAU]) / alphas**0.5))
            shift = x[m.PSI0] - psi0
            squares = sums[m.ALPHA_SQUARES] + shift * (alphas * shift - 2 * sums[m.ALPHA_SUM])
        draw(m.TAU, conditionals.log_scale(m.TAU, alphas, squares))
        return root

    def _propose(self, x: list[float], root: NDArray[np.float64]) -> None:
        if self.iteration < self.warmup:
            self.warmup_path.append(x)
            if NoncentredProposals.learns_at(self.iteration, self.warmup):
                last = self.iteration == NoncentredProposals.last_lesson(self.warmup)
                path = np.array(self.warmup_path[self.iteration // (3 if last else 2) :])
                self.proposals.learn(path, root, self.genes, last)
                for which in np.flatnonzero(np.diag(root)).tolist() if last else ():
                    self.overrelaxations[which] = conditionals.overrelaxation_for(
                        self.proposals.slowness(which, root[which, which])
                    )
        target = self.proposals.propose(x, self.rng)
        self.proposal = None
        if target is not None:
            bounds = zip(self.free, priors.LOWEST, target, priors.HIGHEST, strict=True)
            if all(low < value < high for free, low, value, high in bounds if free):
                self.proposal = self._at(target)
