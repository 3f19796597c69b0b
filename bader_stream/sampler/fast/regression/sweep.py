"""The kernel for genes whose means have blocks, covariates or hidden factors."""

import numpy as np
from numpy.typing import NDArray

from bader_stream.jit.decorators import kernel
from bader_stream.model import messages as m
from bader_stream.model.design import Regression
from bader_stream.sampler.fast import rows, steps
from bader_stream.sampler.fast.effort import THRICE_EFFORT, TWICE_EFFORT, Schedule
from bader_stream.sampler.fast.noncentred import Proposal, Transported
from bader_stream.sampler.fast.prior import SOME_SLAB, Evidence, Prior, SlabPrior
from bader_stream.sampler.fast.regression.collapsed import collapsed_move
from bader_stream.sampler.fast.regression.noncentred import noncentred_move, propose_coefficients, whiten
from bader_stream.sampler.fast.regression.random_intercept import add_variance_share
from bader_stream.sampler.fast.regression.terms import (
    LevelPrior,
    LinearModel,
    adopt_coefficients,
    adopt_point,
    coefficients,
    linear_model,
    random_rows,
)
from bader_stream.sampler.fast.regression.walks import walk_dispersion, walk_levels
from bader_stream.sampler.fast.rescue import rescue_round
from bader_stream.sampler.fast.sweep import sweep
from bader_stream.sampler.fast.tile import Group, Libraries, Point, choose_point, load_point, store_point
from bader_stream.sampler.vector.lanes import Floats, Mask, Rows, splat, where

_WALK_LEVELS_EVERY = 3
"""Iterations, for genes with few reads. The walk costs about as much as a collapsed move."""


@steps.TAKE_PROPOSAL.register(LinearModel)
def _take_proposal(model: LinearModel, tile: Rows, a: Group, b: Group, moves: Mask) -> None:
    values = coefficients(b)
    for index in range(model.size):
        values[index] = where(moves, values[model.size + index], values[index])
    store_point(tile, rows.POINT, choose_point(moves, load_point(tile, rows.PROPOSED), load_point(tile, rows.POINT)))
    tile[rows.RESIDUAL] = where(moves, tile[rows.PROPOSED_RESIDUAL], tile[rows.RESIDUAL])
    if model.random:
        random = random_rows(b, model)
        random[rows.BETA] = where(moves, random[rows.PROPOSED_BETA], random[rows.BETA])
    adopt_coefficients(tile, a, b, model)


@steps.RESCUE.register(LinearModel)
def _rescue(model: LinearModel, tile: Rows, a: Group, b: Group, prior: Prior, schedule: Schedule) -> bool:
    for _ in range(schedule.rescue_rounds):
        if model.two_groups:
            rescue_round(tile, a, b, prior)
        else:
            walk_dispersion(tile, a, b, model, prior.alpha)
        adopt_point(tile, b, model)
    rescued = schedule.rescue_rounds > 0
    if model.levels and (rescued or (schedule.splits and schedule.turn % _WALK_LEVELS_EVERY == 0)):
        walk_levels(tile, a, b, model)
        return True
    return rescued


@steps.COLLAPSED_MOVES.register(LinearModel)
def _collapsed_moves(
    model: LinearModel, tile: Rows, a: Group, b: Group, prior: Prior, schedule: Schedule, stale: bool
) -> Floats:
    moves = 2 if schedule.effort >= TWICE_EFFORT else 1
    if schedule.effort > THRICE_EFFORT and model.tested > 1:
        # With several coefficients, the slabs are modes that lie far apart.
        moves = 4
    weight = 1 / moves if schedule.sampling else 0.0
    walks = schedule.rescue_rounds + (1 if schedule.splits else 0)
    component = splat(SOME_SLAB)
    for move in range(moves):
        component = collapsed_move(tile, a, b, model, prior, 0 if move else walks, weight)
    if model.random and schedule.sampling:
        add_variance_share(tile, b, model)
    return component


@steps.NONCENTRED_MOVE.register(LinearModel)
def _noncentred_move(
    model: LinearModel, tile: Rows, a: Group, b: Group, component: Floats, proposal: Proposal
) -> Transported:
    return noncentred_move(tile, a, b, model, component, proposal)


@steps.WHITEN.register(LinearModel)
def _whiten(
    model: LinearModel, tile: Rows, a: Group, b: Group, component: Floats, slabs: SlabPrior, evidence_rows: Rows
) -> tuple[Evidence, LevelPrior]:
    return whiten(tile, a, b, model, component, slabs, evidence_rows)


@steps.FIND_TWIN.register(LinearModel)
def _find_twin(
    model: LinearModel, tile: Rows, a: Group, b: Group, component: Floats, slabs: SlabPrior, whitened: LevelPrior
) -> tuple[Point, Floats]:
    if model.random:
        random = random_rows(b, model)
        random[rows.PROPOSED_BETA] = random[rows.BETA]
    point = load_point(tile, rows.POINT)
    return propose_coefficients(tile, a, b, model, point, component, slabs, whitened, model.work.current)


@kernel
def sweep_regression(
    state: NDArray[np.float32],
    broadcast: m.Broadcast,
    libraries: Libraries,
    tuned: bool,
    regression: Regression,
    scratch: NDArray[np.float32],
) -> m.Sums:
    two_groups = libraries.n_a < len(libraries.size_factors)
    model = linear_model(regression, two_groups, scratch)
    return sweep(model, state, broadcast, libraries, tuned)
