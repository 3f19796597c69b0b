"""lme4's `(1|donor)` in a formula's text, which is taken out before formulaic sees the rest."""

import re
from typing import NamedTuple

from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag, quoted

_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|[\w.]+\s*\(|.""", re.DOTALL)
_COLUMN = re.compile(r"`([^`]+)`|([\w.]+)")
_AS_FACTOR = re.compile(r"(?:C|factor|as\.factor)\s*\((.*)\)", re.DOTALL)


class SplitFormula(NamedTuple):
    fixed: str
    random: str | None
    """The column that has a random intercept, as the formula names it."""


def _refusal(text: str, reason: str) -> InputError:
    return InputError(f"In {flag('design', text)}, {reason}")


def _brackets_with_a_bar(text: str) -> list[slice]:
    """The outermost ones. Within a call, which is Python, a bar is an "or"."""
    found = []
    in_call = [False]  # One entry for each open bracket.
    start = 0
    has_bar = False
    for token in _TOKEN.finditer(text):
        if token[0].endswith(("(", "{")):
            if len(in_call) == 1:
                start = token.start()
            in_call.append(in_call[-1] or token[0] != "(")
        elif token[0] == "|" and not in_call[-1]:
            has_bar = has_bar or len(in_call) > 1
        elif token[0] in (")", "}") and len(in_call) > 1:
            in_call.pop()
            if has_bar and len(in_call) == 1:
                found.append(slice(start, token.end()))
                has_bar = False
    return found


def _column_in(term: str, text: str) -> str:
    """`term` is part of `text`, with its brackets."""
    effects, _, grouping = (part.strip() for part in term[1:-1].partition("|"))
    if effects != "1" or grouping.startswith("|"):
        raise _refusal(
            text,
            f"{quoted(term)} is no plain random intercept, and random slopes are not fitted. Write one like (1|donor), "
            "and keep the slope as a fixed term.",
        )
    if wrapped := _AS_FACTOR.fullmatch(grouping):
        grouping = wrapped[1].strip()
    column = _COLUMN.fullmatch(grouping)
    if not column:
        raise _refusal(
            text,
            f"{quoted(term)} must name one column: nested or combined random terms are not fitted. Give each donor a "
            "label of its own in one column, and write it like (1|donor). Put odd names in backticks.",
        )
    return column[1] or column[2]


def split_formula(text: str) -> SplitFormula:
    terms = _brackets_with_a_bar(text)
    if not terms:
        return SplitFormula(text, None)
    if len(terms) > 1:
        raise _refusal(
            text,
            f"there are {len(terms)} random terms, and only one can be fitted. Keep the donors' one, and write a batch "
            "as a plain term.",
        )
    (term,) = terms
    column = _column_in(text[term], text)
    before = text[: term.start].rstrip()
    after = text[term.stop :].lstrip()
    if before[-1:] not in ("", "~", "+") or after[:1] not in ("", "+", "-"):
        raise _refusal(text, f"{quoted(text[term])} must be added to the other terms: '~ condition + (1|donor)'.")
    if before.endswith("+"):
        before = before.removesuffix("+")
    else:
        after = after.removeprefix("+")
    fixed = f"{before} {after}".strip()
    if fixed.removeprefix("~").strip() in ("", "1"):
        raise _refusal(
            text, "there is nothing to test beside the random term. Add what is compared: '~ condition + (1|donor)'."
        )
    return SplitFormula(fixed, column)
