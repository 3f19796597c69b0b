"""From the settings that were asked for to those of one run, whose counts and design are known."""

import logging
from dataclasses import replace

from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag
from bader_stream.model.design import Design
from bader_stream.model.priors import PAIRED_RHO
from bader_stream.model.specification import Model
from bader_stream.options.settings import Settings
from bader_stream.store.metadata import RunMetadata

log = logging.getLogger(__name__)

# A smaller table may do as much work as one of this size before it gives up, within so many times the draws.
_GENES_OF_A_USUAL_TABLE = 10_000
_MOST_ROOM = 4
_LIBRARIES_FOR_RHO = 8
"""Spare libraries. With fewer, each group's variance rests on about three, and ρ mixes slowly."""


def _hides_rho(design: Design) -> bool:
    """Pairs show only the sum of two variances, and hidden factors may leave little of either."""
    regression = design.regression
    if regression is None:
        return False
    spare = design.libraries - design.effects
    return regression.paired or (regression.hidden > 0 and spare < _LIBRARIES_FOR_RHO)


def _fixed(asked: Model, metadata: RunMetadata) -> dict[str, float]:
    """The hyperparameters to hold: those that were asked for, and ρ where the design cannot show it."""
    fix = dict(asked.fix)
    if metadata.design.dispersions == 1:
        if "rho" in fix:
            cause = "a random intercept" if metadata.contrast.random else flag("design")
            raise InputError(
                f"With {cause} a gene has one dispersion, so there is no rho. Leave it out of {flag('fix')}."
            )
    elif _hides_rho(metadata.design) and asked.dispersion == "trended" and "rho" not in fix:
        log.info(
            "These libraries cannot show how alike the two groups' dispersions are, so their correlation is fixed "
            f"at {PAIRED_RHO}. {flag('fix', 'rho=X')} chooses another."
        )
        fix["rho"] = PAIRED_RHO
    return fix


def model_for(asked: Model, metadata: RunMetadata) -> Model:
    """The run's model. `asked` has the name, the kind of dispersion and the fixed values that the options give."""
    has_wide_share = "wide_share" in asked.gamma_prior.defaults
    return Model(
        name=asked.name,
        dispersion=asked.dispersion,
        fix=_fixed(asked, metadata),
        dispersions=metadata.design.dispersions,
        coefficients=metadata.design.joint,
        learns_wide_share=metadata.usage and has_wide_share and not {"sigma_gamma", "wide_share"} & set(asked.fix),
        trend=metadata.noise.shape if asked.adaptive and metadata.noise else {},
    )


def _most_draws(asked: Settings, genes: int) -> int:
    """A small table's hyperparameters are often slow, as in the sums of a few cells, and its iterations are quick."""
    if not asked.model.adaptive or asked.most_draws == asked.draws:
        return asked.most_draws
    return asked.most_draws * min(max(_GENES_OF_A_USUAL_TABLE // genes, 1), _MOST_ROOM)


def settings_for(asked: Settings, metadata: RunMetadata) -> Settings:
    """The run's settings: its model, where its chains start, and how far they may go."""
    if metadata.offsets and asked.sampler == "paper":
        raise InputError(f"The paper's sampler has no offsets for lengths. Leave out {flag('sampler', 'paper')}.")
    return replace(
        asked,
        model=model_for(asked.model, metadata),
        most_draws=_most_draws(asked, metadata.genes_fitted),
        starts=metadata.noise.starts if asked.model.adaptive and metadata.noise else {},
    )
