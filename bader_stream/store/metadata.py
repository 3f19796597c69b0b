"""What a run is about: the part of the store's root that never changes as it goes on."""

from copy import deepcopy
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from bader_stream.model.design import Design
from bader_stream.model.group_variances import GroupVariances
from bader_stream.model.hidden import HiddenFactors
from bader_stream.model.noise import NoiseTrend
from bader_stream.model.random_intercept import RandomIntercept, RatioPrior
from bader_stream.store.contrast import Contrast
from bader_stream.store.normalisation import Offsets, SizeFactors
from bader_stream.store.preparation import Preparation

_ESTIMATES: dict[str, type] = {
    "hidden": HiddenFactors,
    "noise": NoiseTrend,
    "noise_without_factors": NoiseTrend,
    "variances": GroupVariances,
    "ratio_prior": RatioPrior,
}
"""The fields that hold what is estimated before sampling, and their types."""


def fields_in(plain: dict[str, Any], kind: type) -> dict[str, Any]:
    """The entries that are fields of the dataclass `kind`."""
    return {member.name: plain[member.name] for member in fields(kind) if member.name in plain}


@dataclass(frozen=True)
class Library:
    name: str
    group: str
    total: int
    size_factor: float


@dataclass(frozen=True)
class Dropped:
    rows: list[str]
    columns: list[str]
    libraries: list[str]


@dataclass(frozen=True)
class RunMetadata:
    """What a run is about: how its input was read, and what it compares."""

    source: str
    format: str
    genes: int
    genes_fitted: int
    min_total: int
    contrast: Contrast
    libraries: list[Library]
    """By name; with `Design.two_groups`, those of the reference first."""
    size_factor_source: str
    """A method, or a column of the sheet; `size_factors` tells which."""
    labels: list[str]
    """The columns of text that came with the counts, the IDs first."""
    sheet: dict[str, list[str]]
    """The sheet's other columns, for these libraries."""
    dropped: Dropped
    warnings: list[str] = field(default_factory=list)
    """Those that reading gave, in the terms of whoever started the run."""

    size_factor_scale: float = 1.0
    """See `Design.size_factor_scale`."""
    hidden: HiddenFactors | None = None
    shared_dispersion: bool = False
    """See `Design.shared_dispersion`."""
    noise: NoiseTrend | None = None
    """α's prior for the p-values. An adaptive model takes its trend and its slabs' widths from it too."""
    noise_without_factors: NoiseTrend | None = None
    """With hidden factors, what `noise` would be without them."""
    variances: GroupVariances | None = None
    ratio_prior: RatioPrior | None = None
    """For a random intercept, once it is estimated."""
    offsets: Offsets = Offsets.NONE
    weighted: bool = False
    """Whether each feature's counts are scaled down for mapping uncertainty."""
    pseudobulk: str = ""
    """The column by which cells were summed."""
    subset: str = ""
    """The value of `by` that this run is for."""
    preparation: Preparation = field(default_factory=Preparation)

    @cached_property
    def design(self) -> Design:
        random = None
        if self.contrast.random:
            name = self.contrast.random
            random = RandomIntercept(name, self.sheet[name], self.ratio_prior or RatioPrior())
        return Design(
            size_factors=np.array([library.size_factor for library in self.libraries]),
            size_factor_scale=self.size_factor_scale,
            tested=self.contrast.tested,
            factors={name: self.sheet[name] for name in self.contrast.blocks},
            hidden=self.hidden,
            offsets=self.offsets is not Offsets.NONE,
            two_groups=self.contrast.two_groups,
            shared_dispersion=self.shared_dispersion,
            noise=self.noise,
            variances=self.variances,
            random=random,
        )

    @cached_property
    def design_without_factors(self) -> Design:
        return replace(self.design, hidden=None, noise=self.noise_without_factors)

    @property
    def size_factors(self) -> SizeFactors:
        return SizeFactors.of(self.size_factor_source)

    @property
    def title(self) -> str:
        return f"{self.subset}: {self.contrast.title}" if self.subset else self.contrast.title

    @property
    def usage(self) -> bool:
        return self.offsets is Offsets.GENE_TOTALS

    def as_dict(self) -> dict[str, Any]:
        """The root's `input`, which is also what `check` returns."""
        stored = {
            "source": self.source,
            "format": self.format,
            "genes": self.genes,
            "genes_fitted": self.genes_fitted,
            "min_total": self.min_total,
            "condition": self.contrast.along,
            "reference": self.contrast.reference,
            "treatment": self.contrast.treatment,
            "libraries": [asdict(library) for library in self.libraries],
            "size_factors": self.size_factor_source,
            "size_factor_scale": self.size_factor_scale,
            "labels": self.labels,
            "sheet": self.sheet,
            "blocks": self.contrast.blocks,
            "dropped": asdict(self.dropped),
            "warnings": self.warnings,
            "question": self.contrast.stored_question(),
            "hidden": asdict(self.hidden) if self.hidden else None,
            "offsets": self.offsets.value,
            "weighted": self.weighted,
            "pseudobulk": self.pseudobulk,
            "subset": self.subset,
            "preparation": asdict(self.preparation),
            "shared_dispersion": self.shared_dispersion,
            "noise": asdict(self.noise) if self.noise else None,
            "noise_without_factors": asdict(self.noise_without_factors) if self.noise_without_factors else None,
            "variances": asdict(self.variances) if self.variances else None,
            "random": self.contrast.random,
            "ratio_prior": self.ratio_prior._asdict() if self.ratio_prior else None,
            "n_a": self.design.n_a,
        }
        return deepcopy(stored)

    @classmethod
    def from_dict(cls, plain: dict[str, Any]) -> "RunMetadata":
        converted: dict[str, Any] = {
            "contrast": Contrast.from_stored(plain),
            "libraries": [Library(**library) for library in plain["libraries"]],
            "size_factor_source": plain["size_factors"],
            "dropped": Dropped(**plain["dropped"]),
            "offsets": Offsets(plain["offsets"]),
            "preparation": Preparation(**plain.get("preparation", {})),
        }
        converted |= {name: kind(**plain[name]) if plain[name] else None for name, kind in _ESTIMATES.items()}
        return cls(**fields_in(plain, cls) | converted)
