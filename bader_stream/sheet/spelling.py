"""Levels that may be one level, written in two ways."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterable

from bader_stream.reading.text.numbers import as_number, looks_numeric

# Marks at either end, and those between letters. Signs and primes tell levels apart: CD4+ and CD4-, A and A'.
_STRAY_MARKS = re.compile(r"^[,;:]+|[.,;:!?]+$|(?<=[^\W\d])[-.](?=\w)")
# A word, or else one character. A capital starts a word, so that the A of drugA stands alone.
_PIECE = re.compile(r"[A-Z]?[^\W\d_A-Z]+|[A-Z]+(?![a-z])|.")
_SHORTEST_WORD = 4
"""Shorter words that differ by a letter are mostly abbreviations of different things: wt and mt, pre and pro."""
_LONGEST_SYMBOL = 5
"""Up to this length, capitals or another letter at one end mostly mark another gene or kind: KRAS, Nras, ifnb."""


def _without_spelling(level: str) -> str | float:
    if looks_numeric(level):
        return as_number(level)
    unmarked = _STRAY_MARKS.sub("", level.casefold())
    if looks_numeric(unmarked):
        return as_number(unmarked)
    return "".join(unmarked.replace("_", " ").split())


def _differing_words(first: str, second: str) -> tuple[str, str] | None:
    """The one word in which two levels differ, the shorter form first. None if they differ in any other way."""
    pieces = itertools.zip_longest(_PIECE.findall(first), _PIECE.findall(second), fillvalue="")
    differing = [pair for pair in pieces if pair[0].casefold() != pair[1].casefold()]
    if len(differing) != 1 or not all(word.isalpha() for word in differing[0]):
        return None
    shorter, longer = sorted(differing[0], key=len)
    return shorter, longer


def _is_plural(shorter: str, longer: str) -> bool:
    return len(shorter) >= _SHORTEST_WORD and longer.casefold() == f"{shorter.casefold()}s"


def _is_typo(shorter: str, longer: str) -> bool:
    """Whether one letter is added, replaced, or swapped with its neighbour."""
    is_short = len(longer) <= _LONGEST_SYMBOL
    if is_short and longer.isupper():
        return False
    shorter, longer = shorter.casefold(), longer.casefold()
    place = next((index for index, letter in enumerate(shorter) if letter != longer[index]), len(shorter))
    if shorter[place:] == longer[place : place + 2][::-1] + longer[place + 2 :]:
        return len(longer) > 2
    if len(longer) < _SHORTEST_WORD:
        return False
    if len(shorter) < len(longer):
        is_negation = longer == f"a{shorter}"
        return shorter[place:] == longer[place + 1 :] and not is_negation
    is_at_end = place in (0, len(longer) - 1)
    return shorter[place + 1 :] == longer[place + 1 :] and not (is_short and is_at_end)


def _close_pairs(levels: list[str]) -> list[tuple[str, str]]:
    """Pairs that are equal once each loses at most one letter. This spares comparing every level with every other."""
    by_remainder = defaultdict(list)
    for level in levels:
        text = level.casefold()
        shortened = [text[:place] + text[place + 1 :] for place, letter in enumerate(text) if letter.isalpha()]
        for remainder in dict.fromkeys([text, *shortened]):
            by_remainder[remainder].append(level)
    return list(dict.fromkeys(pair for close in by_remainder.values() for pair in itertools.combinations(close, 2)))


def twins_among(cells: Iterable[str]) -> list[list[str]]:
    """Levels that differ only in case, spaces, stray marks or how a number is written, by a plural, or by a typo.

    A typo splits a level. So it is suspected only where one of the two has at most half the cells of the largest.
    """
    sizes = Counter(cells)
    spellings = defaultdict(list)
    for level in sizes:
        spellings[_without_spelling(level)].append(level)
    twins = [levels for levels in spellings.values() if len(levels) > 1]
    largest = max(sizes.values(), default=0)
    for first, second in _close_pairs([levels[0] for levels in spellings.values()]):
        words = _differing_words(first, second)
        is_split = 2 * min(sizes[first], sizes[second]) <= largest
        if words and (_is_plural(*words) or (is_split and _is_typo(*words))):
            twins.append([first, second])
    return twins
