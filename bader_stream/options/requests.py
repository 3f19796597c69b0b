"""The arguments of each public call."""

from dataclasses import KW_ONLY, dataclass, fields
from typing import Annotated, Any

from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag
from bader_stream.options.declared import ChainOptions, Destination, Extras, Messages, PathLike, Resources
from bader_stream.options.inputs import InputOptions
from bader_stream.options.keywords import Help, Options
from bader_stream.options.settings import Settings


@dataclass(frozen=True)
class Counts(Options):
    """The counts."""

    counts: Annotated[
        Any,
        Help(
            "A table of genes by libraries, or one file for each library, or their folder. "
            "From Python, also a DataFrame, an array or an AnnData.",
            in_shell=False,
        ),
    ]
    samples: Annotated[Any, Help("The sample sheet: a column of library names, and one of groups.", "SHEET")] = None


@dataclass(frozen=True)
class CheckRequest(Counts, InputOptions, ChainOptions, Resources, Messages):
    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sampler == "paper":
            self._check_paper_sampler()
        if self.variance_by not in (None, "none") and not Settings.of(self).model.has_group_variances:
            raise InputError(
                f"Only {flag('model', 'adaptive')} gives groups a variance factor. Choose it, or leave out "
                f"{flag('variance_by')}."
            )
        if self.one_group and (self.has_design or self.hidden_factors or self.by):
            raise InputError(
                f"One group has no {flag('design')}, {flag('hidden_factors')} or {flag('by')}. Use bader_stream.fit."
            )
        if self.one_group and self.random is not None:
            raise InputError(f"One group has no {flag('random')}. Leave it out, or use bader_stream.fit.")

    @property
    def defaults_to_robust(self) -> bool:
        """In usage, the adaptive models call too many noisy features; docs/benchmarks.md has the figures."""
        is_plain_usage = bool(self.usage) and self.variance_by in (None, "none")
        return is_plain_usage or super().defaults_to_robust

    def _check_paper_sampler(self) -> None:
        """Refuse the options that only the fast sampler has."""
        is_given = {
            "block": bool(self.block),
            "random": self.random is not None,
            "design": self.design is not None,
            "contrast": self.contrast is not None,
            "test": self.test is not None,
            "hidden_factors": self.hidden_factors is not None,
            "usage": bool(self.usage),
            "offsets": self.offsets is not None,
            "lengths": self.lengths is not None,
        }
        for name, given in is_given.items():
            if given:
                raise InputError(f"The paper's sampler has no {flag(name)}. Leave out {flag('sampler', 'paper')}.")


@dataclass(frozen=True)
class OneGroupRequest(CheckRequest, Destination):
    pass


@dataclass(frozen=True)
class FitRequest(OneGroupRequest, Extras):
    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gene_sets is not None and self.keep == "none":
            raise InputError(
                f"{flag('gene_sets')} needs the draws of the fold changes, which {flag('keep', 'none')} drops. "
                "Leave one out."
            )


@dataclass(frozen=True)
class ResumeRequest(Resources, Messages):
    """The run."""

    path: Annotated[PathLike, Help("The run's folder.", in_shell=False)]
    _: KW_ONLY
    draws: Annotated[int | None, Help("The new total of kept draws per chain.", least=1)] = None


def values_of(request: Options, base_class: type) -> dict[str, Any]:
    """The arguments that belong to one of the request's base classes."""
    return {field.name: getattr(request, field.name) for field in fields(base_class)}
