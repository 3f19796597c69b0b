"""The one question that a run answers, whether it was put as two groups or as a formula."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bader_stream.base.wording import counted, listed, quoted
from bader_stream.model.design import Tested

# The fields that the root's `question` holds as they are, before and after those of `Tested`.
_TEXT_KEYS = ("formula", "name", "title", "words", "coefficients")
_LAYOUT_KEYS = ("sides", "along", "levels", "series", "series_levels")


def _adjusting_for(blocks: list[str], random: str) -> str:
    words = f", adjusting for {listed(blocks, len(blocks))}" if blocks else ""
    return f"{words}, with a random intercept for {quoted(random)}" if random else words


@dataclass(frozen=True, eq=False, kw_only=True)
class Contrast:
    """What is tested, what it is adjusted for, and how to say it and plot it."""

    formula: str
    """Empty if there is none. It is only ever shown: evaluating it would run whatever it holds."""
    name: str
    """For a folder."""
    title: str
    words: str
    """What is asked, in sentences."""
    coefficients: list[str]
    """The names of what is tested."""

    tested: Tested
    blocks: list[str]
    """The sheet's columns that are fitted as blocks."""
    two_groups: bool
    """See `Design.two_groups`."""
    random: str = ""
    """The sheet's column that has a random intercept, if any."""

    reference: str
    treatment: str
    """Both are empty unless it compares two levels."""
    sides: list[int]
    """For each library: 0 at the reference's level, 1 at the other, and −1 if it is at neither."""

    along: str
    """The sheet's column against which to plot a gene, if any."""
    levels: list[str]
    """Its levels from left to right; none if it is a slope."""
    groups: list[str]
    """Each library's level of it; "all" if it has no levels."""
    series: list[str]
    """The factors that tell a plot's lines apart."""
    series_levels: list[list[str]] = field(default_factory=list)
    """The order of each one's levels. Empty for a slope, and where no order is known."""

    @classmethod
    def of_two_groups(
        cls, column: str, groups: list[str], reference: str, treatment: str, blocks: list[str], random: str = ""
    ) -> "Contrast":
        """`groups` is each library's level in the sheet's `column`, with the reference's libraries first."""
        sides = [0 if group == reference else 1 for group in groups]
        in_reference = counted(sides.count(0), "library", "libraries")
        in_treatment = counted(sides.count(1), "library", "libraries")
        title = f"{treatment} against {reference}"
        words = (
            f"{quoted(treatment)} ({in_treatment}) is compared with {quoted(reference)} ({in_reference})"
            f"{_adjusting_for(blocks, random)}; up means higher in {quoted(treatment)}."
        )
        return cls(
            formula="",
            name="",
            title=title,
            words=words,
            coefficients=[title],
            tested=Tested.of_two_groups(sides),
            blocks=blocks,
            two_groups=True,
            random=random,
            reference=reference,
            treatment=treatment,
            sides=sides,
            along=column,
            levels=[reference, treatment],
            groups=groups,
            series=[],
        )

    def __eq__(self, other: object) -> bool:
        """By value. A dataclass cannot compare the arrays in `tested` by itself."""
        if not isinstance(other, Contrast):
            return NotImplemented
        same_tested = all(map(np.array_equal, self.tested, other.tested))
        return same_tested and vars(self) | {"tested": None} == vars(other) | {"tested": None}

    @property
    def random_and_blocks(self) -> list[str]:
        """The sheet's columns whose levels tie libraries together."""
        return [self.random, *self.blocks] if self.random else self.blocks

    @property
    def description(self) -> str:
        """The `words`, and then any formula, and the sizes of the two levels that it compares."""
        if not self.formula:
            return self.words
        design = f"The design is {quoted(self.formula, len(self.formula))}{_adjusting_for(self.blocks, self.random)}"
        description = f"{self.words} {design}, over {len(self.sides):,} libraries."
        if not self.reference:
            return description
        in_reference, in_treatment = (counted(self.sides.count(side), "library", "libraries") for side in (0, 1))
        return (
            f"{description} The compared levels are {quoted(self.treatment)} ({in_treatment}) and "
            f"{quoted(self.reference)} ({in_reference})."
        )

    def stored_question(self) -> dict[str, Any] | None:
        """The root's `question`. Without a formula there is none, since the root's other keys say it all."""
        if not self.formula:
            return None
        texts = {name: getattr(self, name) for name in _TEXT_KEYS}
        matrices = {name: matrix.tolist() for name, matrix in self.tested._asdict().items()}
        layout = {name: getattr(self, name) for name in _LAYOUT_KEYS}
        return texts | matrices | layout

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "Contrast":
        """`stored` is all of the root's `input`."""
        groups = [library["group"] for library in stored["libraries"]]
        reference, treatment = stored["reference"], stored["treatment"]
        question = stored["question"]
        random = stored["random"]
        if not question:
            return cls.of_two_groups(stored["condition"], groups, reference, treatment, stored["blocks"], random)
        return cls(
            tested=Tested(*(np.array(question[name]) for name in Tested._fields)),
            blocks=stored["blocks"],
            two_groups=False,
            random=random,
            reference=reference,
            treatment=treatment,
            groups=groups,
            **{name: question[name] for name in (*_TEXT_KEYS, *_LAYOUT_KEYS)},
        )
