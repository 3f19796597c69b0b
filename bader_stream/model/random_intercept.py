"""A random intercept: each gene's donors have effects N(0, exp(β)), with β − α normal across genes."""

from dataclasses import dataclass
from typing import NamedTuple


class RatioPrior(NamedTuple):
    """Of β − α, the log of a gene's variance between donors over that within them."""

    mean: float = 0.0
    sd: float = 1.0


@dataclass(frozen=True)
class RandomIntercept:
    name: str
    """The sheet's column. Its levels are called donors here."""
    levels: list[str]
    """Each library's."""
    prior: RatioPrior
    """Estimated beforehand; see `estimation.variance_ratio`."""
