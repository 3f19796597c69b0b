"""The genes' side of a proposal that changes only the components' probabilities.

In a non-centred update, each gene that changes its component adds the change of its residual to the log ratio. Among
very many genes, or genes with few reads, that noise vetoes all but tiny steps. Here each gene has a *twin* in each
other component, with the same α and whitened coordinates (Carlin and Chib 1995). Their residuals give the components'
exact probabilities, so the component is summed out of the ratio.
"""

from typing import Any

from bader_stream.jit.decorators import inline
from bader_stream.model.priors import SPIKE
from bader_stream.sampler.fast import steps
from bader_stream.sampler.fast.noncentred import Proposal, Transported, log_ratio_if_staying
from bader_stream.sampler.fast.prior import (
    Evidence,
    SlabPrior,
    component_at,
    first_slabs,
    new_evidence_rows,
    uniform_behind,
)
from bader_stream.sampler.fast.rows import POINT, RESIDUAL
from bader_stream.sampler.fast.tile import Group, choose_point, load_point
from bader_stream.sampler.vector.lanes import Floats, Rows, any_of, splat, where
from bader_stream.sampler.vector.maths import clip, exp, log

_MOST_CHANGE = 25.0
"""Of a residual. It keeps a twin's weight a normal number in float32."""


@inline
def _normalised(spike: Floats, rows: Rows, slabs: int) -> Evidence:
    """From the components' weights. The log-likelihood is that of their sum."""
    de = splat(0.0)
    for slab in range(slabs):
        de += rows[slab]
    scale = 1.0 / (spike + de)
    for slab in range(slabs):
        rows[slab] *= scale
    return Evidence(log(spike + de), spike * scale, de * scale, rows)


@inline
def _with_residuals(
    model: Any, tile: Rows, a: Group, b: Group, component: Floats, slabs: SlabPrior, gaussian: Evidence, whitened: Any
) -> Evidence:
    """The components' exact probabilities, from those of the Gaussian model, whose rows this overwrites."""
    spike = gaussian.spike
    other = component
    for _ in range(slabs.length):
        other = where(other < slabs.length, other + 1.0, SPIKE)
        _, residual = steps.find_twin(model, tile, a, b, other, slabs, whitened)
        # A NaN is clipped to the lower end.
        factor = exp(clip(residual - tile[RESIDUAL], -_MOST_CHANGE, _MOST_CHANGE))
        spike *= where(other == SPIKE, factor, 1.0)
        for slab in range(slabs.length):
            gaussian.slabs[slab] *= where(other == slab + 1, factor, 1.0)
    return _normalised(spike, gaussian.slabs, slabs.length)


@inline
def reweighting_move(model: Any, tile: Rows, a: Group, b: Group, component: Floats, proposal: Proposal) -> Transported:
    """Genes in the wider slabs stay where they are. Only a gene whose component changes needs its proposed rows."""
    old_slabs = first_slabs(proposal.old.slabs, proposal.slabs)
    new_slabs = first_slabs(proposal.new.slabs, proposal.slabs)
    gaussian, whitened = steps.whiten(model, tile, a, b, component, old_slabs, new_evidence_rows())
    before = _with_residuals(model, tile, a, b, component, old_slabs, gaussian, whitened)
    rows = new_evidence_rows()
    for slab in range(proposal.slabs):
        rows[slab] = before.slabs[slab] * (new_slabs.odds[slab] / old_slabs.odds[slab])
    after = _normalised(before.spike, rows, proposal.slabs)

    point = load_point(tile, POINT)
    staying = component > proposal.slabs
    if_staying = log_ratio_if_staying(point.gamma, component, proposal, model.tested)
    log_ratio = where(staying, if_staying, after.log_likelihood + (new_slabs.log_spike - old_slabs.log_spike))

    # Keeping the uniform behind the component changes as few genes as can be.
    u = uniform_behind(tile, old_slabs, before, component)
    new_component = where(staying, component, component_at(new_slabs, after, u))
    moves = new_component != component
    if any_of(moves):
        twin, _ = steps.find_twin(model, tile, a, b, new_component, old_slabs, whitened)
        point = choose_point(moves, twin, point)
    return Transported(point, new_component, log_ratio, moves)
