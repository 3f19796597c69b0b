"""What the store's root says of a run. It is read and written here alone."""

import json
import uuid
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from bader_stream.base.errors import InputError, StoreError
from bader_stream.base.wording import flag
from bader_stream.options.settings import Settings
from bader_stream.storage.location import Location
from bader_stream.store.folder import EMPTY_ROOT, PROGRAM
from bader_stream.store.metadata import RunMetadata, fields_in
from bader_stream.store.migrations import FORMAT_VERSION, current_root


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
    """Counts of genes, for a run's summary."""

    up: int
    down: int
    not_converged: int
    changed: int = 0
    """In a joint test, which has no directions."""
    significant: int | None = None
    """Those that pass `p_adjusted`; None if the run has no p-values."""
    significant_without_factors: int | None = None
    """In a run with hidden factors, those that would pass without them."""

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
    """How many genes were tested for differential usage, and how many are called."""

    @classmethod
    def from_dict(cls, attributes: dict[str, Any]) -> "Findings":
        advice = [Advice(*parts) for parts in attributes["suggestions"]]
        return cls(
            Calls(**attributes["calls"]),
            advice,
            attributes["library_warnings"],
            attributes["could_be_chance"],
            attributes["usage"],
        )


@dataclass(frozen=True)
class Progress:
    """How far a run has come, and what each stage found."""

    checkpoint: int = 0
    """The iteration that the last checkpoint holds."""
    committed_draws: int = 0
    """Draws that are in the store for every gene."""
    pilot_draws: int = 0
    """In one pass, the pilot's draws of the hyperparameters that are in the store."""
    pilot_finished: bool = False
    """From here on, a column whose summary is in the store is finished."""
    summarised: bool = False
    hyperparameters: dict[str, HyperSummary] = field(default_factory=dict)
    tabulated: bool = False
    findings: Findings | None = None
    """None until the run is tabulated, or if they must be found anew: see `api.outputs.findings`."""
    finished: bool = False

    def as_dict(self) -> dict[str, Any]:
        attributes = asdict(self)
        findings = attributes.pop("findings")
        return attributes | (findings or {})

    @classmethod
    def from_dict(cls, attributes: dict[str, Any]) -> "Progress":
        nested: dict[str, Any] = {
            "hyperparameters": {name: HyperSummary(**row) for name, row in attributes["hyperparameters"].items()},
            "findings": Findings.from_dict(attributes) if "calls" in attributes else None,
        }
        return cls(**fields_in(attributes, cls) | nested)


@dataclass(frozen=True)
class Root:
    """The attributes of the store's root group."""

    metadata: RunMetadata
    settings: Settings
    progress: Progress
    versions: dict[str, str]
    report: bool
    """Whether the run ends by writing a report."""
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Tells the run from any other at the same path. Extending it, or naming its genes, leaves this as it is."""

    def as_dict(self) -> dict[str, Any]:
        """The attributes that docs/store.md describes."""
        return {
            "format_version": FORMAT_VERSION,
            "program": PROGRAM,
            "identity": self.identity,
            "versions": self.versions,
            "settings": self.settings.as_dict(),
            "seed": self.settings.seed,
            "input": self.metadata.as_dict(),
            "genes_read": self.metadata.genes,
            "genes_fitted": self.metadata.genes_fitted,
            "report": self.report,
            **self.progress.as_dict(),
        }


def read_root(path: Location) -> Root:
    try:
        attributes = json.loads((path / "zarr.json").read_bytes())["attributes"]
        if attributes == EMPTY_ROOT["attributes"]:
            raise StoreError(f"The run in {path.parent} was stopped before it began. Start it again as you did before.")
        version = attributes["format_version"]
        if isinstance(version, int) and version <= FORMAT_VERSION:
            attributes = current_root(attributes)
            metadata = RunMetadata.from_dict(attributes["input"])
            settings = Settings.from_dict(attributes["settings"])
            progress = Progress.from_dict(attributes)
            identity = attributes["identity"]
            return Root(metadata, settings, progress, attributes["versions"], attributes["report"], identity)
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError):
        raise StoreError(f"{path.parent} holds no run. Give the folder that was passed to {flag('out')}.") from None
    except (ValueError, KeyError, TypeError):
        raise StoreError(f"{path / 'zarr.json'} is damaged, or was not written by bader-stream.") from None
    raise StoreError(
        f"{path} has format version {version}, and this bader-stream reads up to {FORMAT_VERSION}. "
        "Upgrade bader-stream to open it."
    )


def identity_of(path: Location) -> str | None:
    """The identity of the store at `path`. None if no readable one is there."""
    try:
        return read_root(path).identity
    except (StoreError, FileNotFoundError):
        return None


def write_root(path: Location, root: Root, nodes: dict[str, Any] | None = None) -> None:
    """`nodes` is the `zarr.json` of each group and array, to be stored as zarr's consolidated metadata."""
    consolidated = None
    if nodes:
        consolidated = {"kind": "inline", "must_understand": False, "metadata": nodes}
    document = {"zarr_format": 3, "node_type": "group", "attributes": root.as_dict()}
    with (path / "zarr.json").replacing(commit=True) as file:
        file.write(json.dumps(document | {"consolidated_metadata": consolidated}, indent=1).encode())
    path.sync(commit=True)
