"""The kernel for two groups and nothing else, whose means have a closed form."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.jit.decorators import kernel
from bader_stream.model import messages as m
from bader_stream.sampler.fast import rows, steps
from bader_stream.sampler.fast.closed_form import evidence_of, means_at
from bader_stream.sampler.fast.collapsed import collapsed_move
from bader_stream.sampler.fast.effort import THRICE_EFFORT, TWICE_EFFORT, Schedule
from bader_stream.sampler.fast.likelihood import Fit, choose_fit, gaussian_parts, gene_residual, load_fit, store_fit
from bader_stream.sampler.fast.noncentred import Proposal, Transported, noncentred_move, whiten_means
from bader_stream.sampler.fast.prior import SOME_SLAB, Evidence, Prior, SlabPrior
from bader_stream.sampler.fast.rescue import rescue_round
from bader_stream.sampler.fast.split import split_move
from bader_stream.sampler.fast.sweep import sweep
from bader_stream.sampler.fast.tile import Group, Libraries, Point, choose_point, load_point, store_point
from bader_stream.sampler.vector.lanes import Floats, Mask, Rows, splat


class TwoGroups(NamedTuple):
    """See `sweep`."""

    tested: int
    paired: bool
    stride: int


@steps.TAKE_PROPOSAL.register(TwoGroups)
def _take_proposal(model: TwoGroups, tile: Rows, a: Group, b: Group, moves: Mask) -> None:
    store_point(tile, rows.POINT, choose_point(moves, load_point(tile, rows.PROPOSED), load_point(tile, rows.POINT)))
    store_fit(tile, rows.FIT, choose_fit(moves, load_fit(tile, rows.PROPOSED_FIT), load_fit(tile, rows.FIT)))


@steps.RESCUE.register(TwoGroups)
def _rescue(model: TwoGroups, tile: Rows, a: Group, b: Group, prior: Prior, schedule: Schedule) -> bool:
    for _ in range(schedule.rescue_rounds):
        rescue_round(tile, a, b, prior)
    return schedule.rescue_rounds > 0


@steps.COLLAPSED_MOVES.register(TwoGroups)
def _collapsed_moves(
    model: TwoGroups, tile: Rows, a: Group, b: Group, prior: Prior, schedule: Schedule, stale: bool
) -> Floats:
    fit = load_fit(tile, rows.FIT)
    if stale:
        part_a, part_b = gaussian_parts(a, b, load_point(tile, rows.POINT))
        fit = Fit(part_a, part_b, fit.residual)
    moves = 1
    if schedule.effort >= THRICE_EFFORT:
        moves = 3
    elif schedule.effort >= TWICE_EFFORT:
        moves = 2
    weight = 1 / moves if schedule.sampling else 0.0
    component = splat(SOME_SLAB)
    for _ in range(moves):
        if schedule.splits:
            fit = split_move(tile, a, b, fit, prior.slabs)
        fit, component = collapsed_move(tile, a, b, fit, prior, weight)
    store_fit(tile, rows.FIT, fit)
    return component


@steps.NONCENTRED_MOVE.register(TwoGroups)
def _noncentred_move(
    model: TwoGroups, tile: Rows, a: Group, b: Group, component: Floats, proposal: Proposal
) -> Transported:
    return noncentred_move(tile, a, b, component, proposal)


@steps.WHITEN.register(TwoGroups)
def _whiten(
    model: TwoGroups, tile: Rows, a: Group, b: Group, component: Floats, slabs: SlabPrior, evidence_rows: Rows
) -> tuple[Evidence, tuple[Floats, Floats]]:
    fit = load_fit(tile, rows.FIT)
    whitened = whiten_means(tile, fit, load_point(tile, rows.POINT), component, slabs)
    return evidence_of(fit.a, fit.b, slabs, evidence_rows), whitened


@steps.FIND_TWIN.register(TwoGroups)
def _find_twin(
    model: TwoGroups,
    tile: Rows,
    a: Group,
    b: Group,
    component: Floats,
    slabs: SlabPrior,
    whitened: tuple[Floats, Floats],
) -> tuple[Point, Floats]:
    fit = load_fit(tile, rows.FIT)
    z_gamma, z_mu = whitened
    gamma, mu = means_at(fit.a, fit.b, component, slabs, z_gamma, z_mu)
    twin = Point(gamma, mu, tile[rows.ALPHA_A], tile[rows.ALPHA_B])
    residual = gene_residual(a, b, twin)
    store_fit(tile, rows.PROPOSED_FIT, Fit(fit.a, fit.b, residual))
    return twin, residual


@kernel
def sweep_two_groups(state: NDArray[np.float32], broadcast: m.Broadcast, libraries: Libraries, tuned: bool) -> m.Sums:
    return sweep(TwoGroups(1, False, rows.COUNT_ROWS), state, broadcast, libraries, tuned)
