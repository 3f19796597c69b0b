"""Text that looks alike is alike: one key for all the ways of writing a name that a reader cannot tell apart."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable

# Invisible characters are dropped. Typographic apostrophes, quotes and dashes become ASCII's.
_MARKS = str.maketrans(
    dict.fromkeys("\u00ad\u200b\u200c\u200d\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2060\ufeff", "")
    | dict.fromkeys("\u2018\u2019\u201a\u201b\u2032\u00b4\u02bc", "'")
    | dict.fromkeys("\u201c\u201d\u201e\u201f\u00ab\u00bb", '"')
    | dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-")
)


def alike(text: str) -> str:
    """One Unicode form, plain spaces, hyphens and quotes, nothing invisible, and no quotes around it.

    Case is kept. So is a lone apostrophe at the end, since A' is not A.
    """
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_MARKS)).translate(_MARKS)
    text = " ".join(text.split()).strip('" ')
    if text.startswith("'"):
        return text.strip("'\" ")
    return text


def all_alike(texts: list[str]) -> list[str]:
    """`alike` of each. Plain IDs, of which there may be millions, are passed in one look."""
    joined = "".join(texts)
    if joined.isascii() and not any(mark in joined for mark in " \t\n\r\v\f\"'"):
        return texts
    return [text if text.isascii() and text.isalnum() else alike(text) for text in texts]


def one_spelling(texts: Iterable[str]) -> dict[str, str]:
    """For each text that has look-alikes among the others, the spelling that stands for it: plain, or else usual."""
    spellings = defaultdict(list)
    for text, _ in Counter(texts).most_common():
        spellings[alike(text)].append(text)
    replacements = {}
    for plain, variants in spellings.items():
        commonest = variants[0]
        chosen = plain if plain in variants else commonest
        for text in variants:
            if text != chosen:
                replacements[text] = chosen
    return replacements
