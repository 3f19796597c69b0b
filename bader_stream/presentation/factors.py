"""What a run's hidden factors are, in the user's terms."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.wording import counted, listed
from bader_stream.model.blocks import Span, orthonormal_basis
from bader_stream.store.metadata import RunMetadata

# Each column of the sheet that is looked at costs a decomposition, and is one more chance of a false match.
_MOST_COLUMNS = 50
# A factor follows a column that accounts for most of it, by more than chance would at the usual level of an F-test.
_FOLLOWS_SHARE = 0.5
_FOLLOWS_P_VALUE = 0.05


class Factor(NamedTuple):
    explained: float
    scores: list[float]
    follows: dict[str, float]
    """Columns of the sheet, with the share of the factor that each accounts for."""


def _with_column(space: NDArray, cells: list[str]) -> Span:
    """`space` and a sheet's column: as a slope if it has numbers that mostly differ, else as a factor."""
    try:
        numbers = np.array(cells, float)[:, None]
    except ValueError:
        return Span.of(space, cells)
    mostly_differ = 2 * len(set(cells)) > len(cells)
    if mostly_differ and np.isfinite(numbers).all():
        return Span(orthonormal_basis(np.hstack([space, numbers])))
    return Span.of(space, cells)


def factors(metadata: RunMetadata) -> list[Factor]:
    """Only what the design leaves of a factor, and of a column, is compared."""
    if metadata.hidden is None:
        return []
    from scipy.special import betainc

    space = metadata.design.space
    scores = metadata.hidden.columns
    residuals = scores - space @ (space.T @ scores)
    found = [Factor(share, scores[:, index].tolist(), {}) for index, share in enumerate(metadata.hidden.explained)]
    for name, cells in list(metadata.sheet.items())[:_MOST_COLUMNS]:
        with_column = _with_column(space, cells)
        column_df = with_column.rank - space.shape[1]
        residual_df = len(space) - with_column.rank
        if not column_df or not residual_df:
            continue
        for factor, residual in zip(found, residuals.T, strict=False):
            explained_squares = max(residual @ residual - np.sum(with_column.residuals(residual[None]) ** 2), 0)
            share = min(float(explained_squares / max(residual @ residual, 1e-12)), 1.0)
            p_value = betainc(residual_df / 2, column_df / 2, 1 - share)
            if share > _FOLLOWS_SHARE and p_value < _FOLLOWS_P_VALUE:
                factor.follows[name] = share
    return found


def factor_lines(metadata: RunMetadata) -> list[str]:
    hidden = metadata.hidden
    if hidden is None:
        return []
    if not hidden.fitted:
        return [
            f"The groups differ overall {hidden.contrast:.1f} times as much as replicates can by chance, so a hidden "
            "batch cannot be told from the treatment. The comparison is left as it is, with no hidden factor."
        ]
    if not hidden.explained:
        return ["No hidden factor was found: genes do not move together more than by chance."]
    follows = [
        f" Factor {number} follows {listed(factor.follows)}."
        for number, factor in enumerate(factors(metadata), 1)
        if factor.follows
    ]
    return [
        f"Adjusted for {counted(len(hidden.explained), 'hidden factor')}, with {sum(hidden.explained):.0%} of the "
        f"variation between replicates.{''.join(follows)}"
    ]
