"""One Gibbs scan over the free hyperparameters, given the genes' sufficient statistics."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from bader_stream.model import messages as m
from bader_stream.model.hyperparameters import HYPERPARAMETERS
from bader_stream.model.priors import GammaPrior
from bader_stream.options.settings import Settings
from bader_stream.sampler.hyper import conditionals, trend


class GibbsScan:
    def __init__(
        self,
        settings: Settings,
        gamma_prior: GammaPrior,
        genes: int,
        values: Mapping[str, float],
        rng: np.random.Generator,
        overrelaxations: Mapping[str, float],
    ) -> None:
        """A hyperparameter that is not in `overrelaxations` takes a slice step."""
        self.settings = settings
        self.gamma_prior = gamma_prior
        self.genes = genes
        self.values = dict(values)
        self.rng = rng
        self.overrelaxations = overrelaxations
        self.free = settings.model.free_names
        self.sds: dict[str, float] = {}
        """Of each conditional, in its coordinate."""
        self.trend_root: NDArray[np.float64] | None = None

    def run(self, statistics: list[float]) -> dict[str, float]:
        self._draw_gamma_prior(statistics)
        if self.settings.model.samples_trend:
            self._draw_trended_alpha_prior(statistics)
        else:
            self._draw_normal_prior(
                "psi0",
                "tau",
                self.settings.model.dispersions * self.genes,
                statistics[m.ALPHA_SUM],
                statistics[m.ALPHA_SQUARES],
            )
        return self.values

    def covariance_root(self) -> NDArray[np.float64]:
        """A root of the conditionals' covariance, in the order of the free hyperparameters."""
        root = np.diag([self.sds.get(name, 0.0) for name in self.free])
        if self.trend_root is not None:
            moving = [index for index, name in enumerate(trend.COEFFICIENTS) if name in self.free]
            indices = [self.free.index(trend.COEFFICIENTS[index]) for index in moving]
            root[np.ix_(indices, indices)] = self.trend_root[np.ix_(moving, moving)]
        return root

    def _draw(self, name: str, target: conditionals.Conditional) -> None:
        if name in self.free:
            link = HYPERPARAMETERS[name].link
            current = link.coordinate(self.values[name])
            new = conditionals.update(current, target, self.rng, self.overrelaxations.get(name, 0.0))
            self.values[name] = link.value(new)
            self.sds[name] = min(target.sd, 1.0)

    def _draw_gamma_prior(self, statistics: list[float]) -> None:
        gamma_prior = self.gamma_prior
        in_slabs = statistics[m.SLAB_GENES : m.SLAB_GENES + len(gamma_prior.slabs)]
        in_components = [self.genes - sum(in_slabs), *in_slabs]
        for split in gamma_prior.splits:
            chosen, others = gamma_prior.beta_prior(split, self.genes)
            chosen += sum(in_components[component] for component in split.chosen)
            others += sum(in_components[component] for component in split.others)
            self._draw(split.name, conditionals.share(split.name, chosen, others))
        for index, slab in enumerate(gamma_prior.slabs):
            if slab.sd is None:
                coefficients = in_slabs[index] * max(self.settings.model.coefficients, 1)
                squares = statistics[m.SLAB_SQUARES + index]
                self._draw("sigma_gamma", conditionals.log_scale("sigma_gamma", coefficients, squares))

    def _draw_normal_prior(self, mean: str, sd: str, count: int, total: float, squares: float) -> None:
        """The mean and the sd of `count` normal values, whose gaps from the present mean have these sums."""
        before = self.values[mean]
        self._draw(mean, conditionals.location(mean, before + total / count, self.values[sd] / math.sqrt(count)))
        shift = self.values[mean] - before
        self._draw(sd, conditionals.log_scale(sd, count, squares + shift * (count * shift - 2 * total)))

    def _draw_trended_alpha_prior(self, statistics: list[float]) -> None:
        values, dispersions = self.values, self.settings.model.dispersions
        variance = values["tau"] ** 2 * (1 + values.get("rho", 0.0)) / dispersions
        overrelaxation = conditionals.OVERRELAXATION if self.overrelaxations else 0.0
        squares, self.trend_root = trend.draw_coefficients(
            values, statistics, variance, self.free, self.rng, overrelaxation
        )
        if dispersions == 2:
            difference_squares = statistics[m.DIFFERENCE_SQUARES]
            self._draw("rho", trend.correlation(self.genes, squares, difference_squares, values["tau"]))
            squares = trend.scaled_squares(squares, difference_squares, values["rho"])
        self._draw("tau", conditionals.log_scale("tau", dispersions * self.genes, squares))
