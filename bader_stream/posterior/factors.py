"""What a run's hidden factors are, in the user's terms."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.wording import counted, listed
from bader_stream.model.blocks import indicators, orthonormal_basis
from bader_stream.store.metadata import RunMetadata

_MOST_COLUMNS, _FOLLOWS, _BY_CHANCE = 50, 0.5, 0.05


class Factor(NamedTuple):
    explained: float
    scores: list[float]
    follows: dict[str, float]
    """Columns of the sheet, with the share of the factor that each accounts for."""


def _as_columns(cells: list[str]) -> NDArray[np.float64]:
    """Numbers that mostly differ are a measurement."""
    try:
        numbers = np.array(cells, float)[:, None]
    except ValueError:
        return indicators(cells)
    return numbers if 2 * len(set(cells)) > len(cells) and np.isfinite(numbers).all() else indicators(cells)


def factors(metadata: RunMetadata) -> list[Factor]:
    """Only what the design leaves of a factor, and of a column, is compared."""
    if metadata.hidden is None:
        return []
    from scipy.special import betainc

    space = metadata.design.space
    rest = metadata.hidden.columns - space @ (space.T @ metadata.hidden.columns)
    found = [
        Factor(share, metadata.hidden.columns[:, i].tolist(), {}) for i, share in enumerate(metadata.hidden.explained)
    ]
    for name, cells in list(metadata.sheet.items())[:_MOST_COLUMNS]:
        wider = orthonormal_basis(np.hstack([space, _as_columns(cells)]))
        added, left = wider.shape[1] - space.shape[1], len(space) - wider.shape[1]
        for factor, scores in zip(found, rest.T, strict=False) if added and left else ():
            share = min(float(np.sum((wider.T @ scores) ** 2) / max(scores @ scores, 1e-12)), 1.0)
            if share > _FOLLOWS and betainc(left / 2, added / 2, 1 - share) < _BY_CHANCE:
                factor.follows[name] = share
    return found


def factor_lines(metadata: RunMetadata) -> list[str]:
    if (hidden := metadata.hidden) is None:
        return []
    if not hidden.fitted:
        return [
            f"The groups differ overall {hidden.contrast:.1f} times as much as replicates can by chance, so a hidden "
            "batch "
            "cannot be told from the treatment. The comparison is left as it is, with no hidden factor."
        ]
    if not hidden.explained:
        return ["No hidden factor was found: genes do not move together more than by chance."]
    follows = [
        f" Factor {i} follows {listed(own.follows)}." for i, own in enumerate(factors(metadata), 1) if own.follows
    ]
    return [
        f"Adjusted for {counted(len(hidden.explained), 'hidden factor')}, with {sum(hidden.explained):.0%} of the "
        f"variation between replicates.{''.join(follows)}"
    ]
