"""What a run is about: the part of the store's root that never changes as it goes on."""

from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.model.design import Design, Tested
from bader_stream.model.hidden import HiddenFactors


def fields_in(plain: dict[str, Any], kind: type) -> dict[str, Any]:
    return {own.name: plain[own.name] for own in fields(kind) if own.name in plain}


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
class Question:
    """What is asked of a design. The formula is only ever shown: evaluating it would run whatever it holds."""

    formula: str
    name: str
    """For a folder."""
    title: str
    words: str
    coefficients: list[str]
    covariates: list[list[float]]
    columns: list[list[float]]
    to_coefficients: list[list[float]]
    """These three are `model.design.Tested`."""
    sides: list[int]
    """For each library: 0 at the reference's level, 1 at the other, and −1 if it is at neither."""
    along: str
    """The sheet's column against which to plot a gene, if any."""
    levels: list[str]
    """Its levels in order; none if it is a slope."""
    series: list[str]
    """The factors that tell a plot's lines apart."""


@dataclass(frozen=True)
class RunMetadata:
    """What a run is about: how its input was read, and what it compares."""

    source: str
    format: str
    genes: int
    genes_fitted: int
    min_total: int
    condition: str
    reference: str
    treatment: str
    libraries: list[Library]
    """Those of the reference first; in a design, by name."""
    size_factors: str
    """How they were found."""
    labels: list[str]
    """The columns of text that came with the counts, the IDs first."""
    sheet: dict[str, list[str]]
    """The sheet's other columns, for these libraries."""
    blocks: list[str]
    dropped: Dropped
    warnings: list[str] = field(default_factory=list)
    """Those that reading gave, in the terms of whoever started the run."""

    question: Question | None = None
    """With one, `reference` and `treatment` are empty unless it compares two levels."""
    hidden: HiddenFactors | None = None
    offsets: str = ""
    """Where they come from, if there are any: "given", "lengths", or for usage "gene totals"."""
    weighted: bool = False
    """Whether each feature's counts are scaled down for mapping uncertainty."""
    pseudobulk: str = ""
    """The column by which cells were summed."""
    subset: str = ""
    """The value of `by` that this run is for."""

    @cached_property
    def design(self) -> Design:
        asked = self.question
        return Design(
            len(self.libraries) if asked else sum(library.group == self.reference for library in self.libraries),
            np.array([library.size_factor for library in self.libraries]),
            {name: self.sheet[name] for name in self.blocks},
            Tested(*map(np.array, (asked.covariates, asked.columns, asked.to_coefficients))) if asked else None,
            self.hidden,
            bool(self.offsets),
        )

    @property
    def sides(self) -> NDArray[np.int64]:
        """See `Question.sides`."""
        return np.array(self.question.sides) if self.question else self.design.group

    @property
    def title(self) -> str:
        asked = self.question.title if self.question else f"{self.treatment} against {self.reference}"
        return f"{self.subset}: {asked}" if self.subset else asked

    @property
    def usage(self) -> bool:
        return self.offsets == "gene totals"

    def as_dict(self) -> dict[str, Any]:
        return asdict(self) | {"n_a": self.design.n_a}

    @classmethod
    def from_dict(cls, plain: dict[str, Any]) -> "RunMetadata":
        nested: dict[str, Any] = {
            "libraries": [Library(**own) for own in plain["libraries"]],
            "dropped": Dropped(**plain["dropped"]),
            "hidden": plain.get("hidden") and HiddenFactors(**plain["hidden"]),
            "question": plain.get("question") and Question(**plain["question"]),
        }
        return cls(**fields_in(plain, cls) | nested)
