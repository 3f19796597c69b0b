"""What the store's root says of a run. It is read and written here alone, and older formats migrate here."""

import json
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError, StoreError
from bader_stream.base.files import replacing
from bader_stream.base.remote.path import Place
from bader_stream.base.system.disk import sync_folder
from bader_stream.base.wording import flag
from bader_stream.model.design import Design, Tested
from bader_stream.model.hidden import HiddenFactors
from bader_stream.options.settings import Settings
from bader_stream.store.folder import EMPTY_ROOT, PROGRAM

FORMAT_VERSION = 2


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
class About:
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
            asked and Tested(np.array(asked.covariates), np.array(asked.columns), np.array(asked.to_coefficients)),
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
    def from_dict(cls, plain: dict[str, Any]) -> "About":
        nested: dict[str, Any] = {
            "libraries": [Library(**own) for own in plain["libraries"]],
            "dropped": Dropped(**plain["dropped"]),
            "hidden": plain.get("hidden") and HiddenFactors(**plain["hidden"]),
            "question": plain.get("question") and Question(**plain["question"]),
        }
        return cls(**_fields_in(plain, cls) | nested)


@dataclass(frozen=True)
class HyperSummary:
    """One hyperparameter's posterior. What too few draws cannot tell is None."""

    mean: float
    sd: float
    ci_low: float
    ci_high: float
    mcse: float | None
    ess: float | None
    r_hat: float | None
    fixed: bool
    converged: bool


class Advice(NamedTuple):
    """Words around an option, which is spelled for the shell or for Python when they are shown."""

    before: str
    option: str
    value: str | float
    after: str

    def __str__(self) -> str:
        return f"{self.before}{flag(self.option, self.value)}{self.after}"


@dataclass(frozen=True)
class Calls:
    up: int
    down: int
    not_converged: int
    changed: int = 0
    """In a joint test, which has no directions."""

    @property
    def total(self) -> int:
        return self.up + self.down + self.changed


@dataclass(frozen=True)
class Findings:
    """What a pass over the results shows."""

    calls: Calls
    suggestions: list[Advice]
    library_warnings: list[str]
    could_be_chance: bool = False
    usage: list[int] = field(default_factory=list)
    """How many genes were tested for it, and how many are called."""

    @classmethod
    def from_dict(cls, plain: dict[str, Any]) -> "Findings":
        advice = [Advice(*own) for own in plain["suggestions"]]
        return cls(Calls(**plain["calls"]), advice, plain["library_warnings"], plain["could_be_chance"], plain["usage"])


@dataclass(frozen=True)
class Progress:
    """How far a run has come, and what each stage found."""

    checkpoint: int = 0
    """The iteration that the last checkpoint holds."""
    committed_draws: int = 0
    summarised: bool = False
    hyperparameters: dict[str, HyperSummary] = field(default_factory=dict)
    tabulated: bool = False
    findings: Findings | None = None
    """Format 1 called genes by another rule, so its findings are not read. `api.outputs.findings` gives them anew."""
    finished: bool = False

    def as_dict(self) -> dict[str, Any]:
        plain = asdict(self)
        findings = plain.pop("findings")
        return plain | (findings or {})

    @classmethod
    def from_dict(cls, plain: dict[str, Any]) -> "Progress":
        nested: dict[str, Any] = {
            "hyperparameters": {name: HyperSummary(**row) for name, row in plain.get("hyperparameters", {}).items()},
            "findings": Findings.from_dict(plain) if "library_warnings" in plain else None,
        }
        return cls(**_fields_in(plain, cls) | nested)


@dataclass(frozen=True)
class Root:
    about: About
    settings: Settings
    progress: Progress
    versions: dict[str, str]
    report: bool
    """Whether the run ends by writing one."""

    def as_dict(self) -> dict[str, Any]:
        """The attributes that docs/store.md describes."""
        return {
            "format_version": FORMAT_VERSION,
            "program": PROGRAM,
            "versions": self.versions,
            "settings": asdict(self.settings),
            "seed": self.settings.seed,
            "input": self.about.as_dict(),
            "genes_read": self.about.genes,
            "genes_fitted": self.about.genes_fitted,
            "report": self.report,
            **self.progress.as_dict(),
        }


def _fields_in(plain: dict[str, Any], kind: type) -> dict[str, Any]:
    return {own.name: plain[own.name] for own in fields(kind) if own.name in plain}


def read_root(path: Place) -> Root:
    try:
        plain = json.loads((path / "zarr.json").read_bytes())["attributes"]
        if plain == EMPTY_ROOT["attributes"]:
            raise StoreError(f"The run in {path.parent} was stopped before it began. Start it again as you did before.")
        if isinstance(version := plain["format_version"], int) and version <= FORMAT_VERSION:
            about, settings = About.from_dict(plain["input"]), Settings(**plain["settings"])
            return Root(about, settings, Progress.from_dict(plain), plain["versions"], plain["report"])
    except (FileNotFoundError, NotADirectoryError):
        raise StoreError(f"{path.parent} holds no run. Give the folder that was passed to {flag('out')}.") from None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        raise StoreError(f"{path / 'zarr.json'} is damaged, or was not written by bader-stream.") from None
    raise StoreError(
        f"{path} has format version {version}, and this bader-stream reads up to {FORMAT_VERSION}. "
        "Upgrade bader-stream to open it."
    )


def write_root(path: Place, root: Root, index: dict[str, Any] | None = None) -> None:
    """`index` is zarr's consolidated metadata."""
    consolidated = {"kind": "inline", "must_understand": False, "metadata": index} if index else None
    document = {"zarr_format": 3, "node_type": "group", "attributes": root.as_dict()}
    with replacing(path / "zarr.json", commit=True) as file:
        file.write(json.dumps(document | {"consolidated_metadata": consolidated}, indent=1).encode())
    sync_folder(path, commit=True)
