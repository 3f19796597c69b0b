"""The column of donors that has a random intercept: which it is, and whether the libraries can bear it."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag, listed, quoted
from bader_stream.model.blocks import Span, orthonormal_basis
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.tables.sheet import Sheet
from bader_stream.sheet.levels import is_constant_within, looks_continuous
from bader_stream.sheet.random_term import split_formula

log = logging.getLogger(__name__)

_NUMBERED = re.compile(r"(\D*)(\d{1,6})")
_SEX_TITLES = ("sex", "gender")


def random_names(options: InputOptions) -> list[str]:
    """The names of the random term, as the formula and the option `random` give them."""
    in_formula = split_formula(options.design).random if isinstance(options.design, str) else None
    return [name for name in (in_formula, options.random) if name is not None]


def random_column(sheet: Sheet, options: InputOptions, fixed: Collection[int]) -> int | None:
    """`fixed` are the columns that give the groups, or that the design's other terms use."""
    option = "design" if options.random is None else "random"
    names = []
    for name in random_names(options):
        names += name.split(",") if sheet.find(name) is None else [name]
    columns = list(dict.fromkeys(sheet.column(name, option) for name in names))
    if not columns:
        return None
    if len(columns) > 1:
        raise InputError(
            f"{listed(sheet.columns[column] for column in columns)} are each given a random intercept, and only one "
            f"can be fitted. Keep the donors' one, and adjust for a batch with {flag('block')}."
        )
    (column,) = columns
    title = quoted(sheet.columns[column])
    if column in (sheet.column(name, "block") for name in options.blocks):
        raise InputError(f"{title} is both a block and a random term. Leave out one of the two.")
    if column in fixed:
        raise InputError(
            f"{title} is both a fixed term and a random one. Leave out one of the two: a random term is for donors, "
            "and not for what is compared."
        )
    return column


def fault_in_donors(name: str, donors: list[str], fixed: NDArray) -> str | None:
    """Why this column can have no random intercept, and the mend. `fixed` has columns for all other effects."""
    levels = dict.fromkeys(donors)
    if len(levels) == 1:
        return f"{quoted(name)} is {quoted(donors[0])} in every library of the comparison. Leave out its random term."
    # Whole numbers may name donors, however many of them have one library.
    if looks_continuous(donors) and not all(level.isdigit() for level in levels):
        return (
            f"{quoted(name)} looks like a measurement ({listed(levels, 4)}), and a random term would take each value "
            f"as a donor. Fit it as a slope with {flag('design')}, or leave it out."
        )
    if len(levels) == len(donors):
        return (
            f"no two libraries of the comparison share a {quoted(name)}, so its variance cannot be told from noise. "
            "They are independent as they stand: leave out the random term."
        )
    rank = Span.of(fixed, donors).rank
    if rank == orthonormal_basis(fixed).shape[1]:
        return (
            f"the groups and other fixed terms already tell each library's {quoted(name)}, so no donor is spare to "
            "show how donors vary. A question between donors needs more donors than groups. Leave out the random "
            "term, and bear in mind that the results then hold for these donors alone."
        )
    if rank == len(donors):
        return (
            f"{quoted(name)} and the fixed terms together account for all {len(donors)} libraries, which leaves no "
            "degree of freedom within donors to estimate noise from. Leave out a term, or add libraries."
        )
    return None


def say_how_taken(name: str, donors: list[str]) -> None:
    sizes = Counter(donors).values()
    libraries = f"{min(sizes)} to {max(sizes)}" if min(sizes) < max(sizes) else f"{max(sizes)}"
    log.info(f"There is a random intercept for {quoted(name)}: {len(sizes):,} levels, with {libraries} libraries each.")


def _counts_from_one(labels: Collection[str]) -> bool:
    """Whether the labels count up from one, as 1, 2, 3 or d01, d02, d03 do."""
    numbered = [match for label in labels if (match := _NUMBERED.fullmatch(label))]
    numbers = sorted(int(match[2]) for match in numbered)
    return len({match[1] for match in numbered}) == 1 and numbers == list(range(1, len(labels) + 1))


def _sign_of_numbering(donors: list[str], groups: Sequence[str], columns: dict[str, list[str]]) -> str | None:
    """Why the same label seems to mean another donor in each group. Labels that merely recur may well be pairs."""
    by_group = defaultdict(list)
    for donor, group in zip(donors, groups, strict=True):
        by_group[group].append(donor)
    if is_constant_within(groups, donors) or not all(_counts_from_one(set(labels)) for labels in by_group.values()):
        return None
    cells = list(zip(donors, groups, strict=True))
    for title, values in columns.items():
        is_sex = title.casefold() in _SEX_TITLES and all(values)
        if is_sex and is_constant_within(values, cells) and not is_constant_within(values, donors):
            return f"one label has more than one {quoted(title)}"
    sizes = {len(set(labels)) for labels in by_group.values()}
    repeat_in_each = all(len(labels) >= 2 * len(set(labels)) for labels in by_group.values())
    if len(sizes) > 1 and repeat_in_each:
        return "they run to different numbers"
    return None


def warn_of_numbering(name: str, factors: dict[str, list[str]], columns: dict[str, list[str]]) -> None:
    """`factors` are those of the comparison, and `columns` the sheet's, with `name` among them."""
    for title, groups in factors.items():
        if sign := _sign_of_numbering(columns[name], groups, columns):
            log.warning(
                f"The labels of {quoted(name)} start from 1 in each level of {quoted(title)}, and {sign}. Libraries "
                "with one label are taken to be of one donor. If donors were numbered within groups, give each a "
                "label of its own."
            )
            return
