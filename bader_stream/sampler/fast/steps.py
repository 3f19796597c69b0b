"""The steps of a sweep that differ between its two kernels. The model's type chooses each, as it is compiled."""

from collections.abc import Callable
from typing import Any

from numba.extending import overload

from bader_stream.jit.decorators import INLINE_OPTIONS


class Step:
    """Like `functools.singledispatch`, for compiled code: `call` is whatever was registered for its first argument."""

    def __init__(self) -> None:
        self._versions: dict[type, Callable[..., Any]] = {}

        def call(*arguments: Any) -> Any:
            raise TypeError("only a kernel can call a step")

        @overload(call, strict=False, jit_options=INLINE_OPTIONS)
        def choose(*types: Any) -> Any:
            return self._versions[types[0].instance_class]

        self.call = call

    def register(self, model: type) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
        def add(version: Callable[..., Any]) -> Callable[..., Any]:
            self._versions[model] = version
            return version

        return add


TAKE_PROPOSAL = Step()
"""(model, tile, a, b, moves). Put the genes that move where the hyperparameters' last proposal would leave them."""
RESCUE = Step()
"""(model, tile, a, b, prior, schedule). Moves that do not rely on the Gaussian model. Returns whether any was made."""
COLLAPSED_MOVES = Step()
"""(model, tile, a, b, prior, schedule, stale). With `stale`, the tile's fit is out of date but for its residual.
Returns the component, or `SOME_SLAB`."""
NONCENTRED_MOVE = Step()
"""(model, tile, a, b, component, proposal). Returns a `noncentred.Transported`."""
WHITEN = Step()
"""(model, tile, a, b, component, slabs, evidence_rows). Returns the evidence, and what FIND_TWIN needs."""
FIND_TWIN = Step()
"""(model, tile, a, b, component, slabs, whitened). The point and residual in that component, with the same α and
whitened coordinates. The rest of the twin is left in the rows for a proposal."""

take_proposal = TAKE_PROPOSAL.call
rescue = RESCUE.call
collapsed_moves = COLLAPSED_MOVES.call
noncentred_move = NONCENTRED_MOVE.call
whiten = WHITEN.call
find_twin = FIND_TWIN.call
