"""Running sums over every iteration after warm-up, thinned ones included."""

from numpy.typing import NDArray

from bader_stream.base.jit import kernel
from bader_stream.model.tallies import (
    BATCH,
    DE_AT_LAST_BATCH,
    DE_BATCH_SQUARES,
    DOWN,
    GAMMA_AT_LAST_BATCH,
    GAMMA_BATCH_SQUARES,
    GAMMA_SQUARES,
    GAMMA_SUM,
    UP,
)
from bader_stream.sampler import BLOCK, VARIABLES


@kernel
def tally(values: NDArray, tallies: NDArray, done: int) -> None:
    """Add `values` (blocks, variables, BLOCK) to `tallies` (blocks, rows, BLOCK), as iteration number `done`."""
    for block in range(len(values)):
        rows = tallies[block]
        for variable in range(len(VARIABLES)):
            for gene in range(BLOCK):
                rows[GAMMA_SUM + variable, gene] += values[block, variable, gene]
        for gene in range(BLOCK):
            gamma = values[block, 0, gene] + 0.0
            rows[GAMMA_SQUARES, gene] += gamma * gamma
            rows[UP, gene] += gamma > 0
            rows[DOWN, gene] += gamma < 0
        if done % BATCH == 0:
            for gene in range(BLOCK):
                gamma, de = rows[GAMMA_SUM, gene], rows[UP, gene] + rows[DOWN, gene]
                rows[GAMMA_BATCH_SQUARES, gene] += (gamma - rows[GAMMA_AT_LAST_BATCH, gene]) ** 2
                rows[DE_BATCH_SQUARES, gene] += (de - rows[DE_AT_LAST_BATCH, gene]) ** 2
                rows[GAMMA_AT_LAST_BATCH, gene], rows[DE_AT_LAST_BATCH, gene] = gamma, de
