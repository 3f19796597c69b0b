"""A formula's text: R's spellings, its parsing, and the sheet's columns that it names."""

import re
from typing import Any

import numpy as np
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.transforms import C

from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag, listed
from bader_stream.reading.tables.sheet import Sheet
from bader_stream.sheet.random_term import split_formula

R_NAMES: dict[str, Any] = {
    "factor": C,
    "sqrt": np.sqrt,
    "log1p": np.log1p,
    "mean": np.mean,
    "median": np.median,
    "sd": lambda values: np.std(values, ddof=1),
    "TRUE": True,
    "FALSE": False,
}
"""What R's formulas may use, and formulaic lacks."""

AS_FACTOR = re.compile(r"(?<![\w.])(?:C|factor)\(\s*(?:`([^`]+)`|(\w+))\s*[,)]")
_QUOTED = r"'[^']*'|\"[^\"]*\""
_NAME = re.compile(_QUOTED + r"|`([^`]+)`|(?<![\w.])(?!np\.|contr\.)([^\W\d]\w*)\b(?!\s*\(|\s*=[^=])")
_TOKEN = re.compile(_QUOTED + r"|`[^`]*`|splines::|[\w.]+\s*\(|[\w.]+|.", re.DOTALL)
_R_CALLS = {"as.factor(": "factor(", "as.character(": "factor(", "splines::": ""}


def first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".")


def respelled(text: str, columns: list[str]) -> str:
    """R's spellings as formulaic's. Within a call, which is Python, `^` is a power and a name may have dots."""
    dotted = {column.casefold() for column in columns if "." in column and not column[0].isdigit()}
    in_call = [False]  # One entry for each open bracket.
    tokens = []
    for token in _TOKEN.findall(text):
        if token.endswith(("(", "{")):
            in_call.append(in_call[-1] or token != "(")
        elif token in (")", "}") and len(in_call) > 1:
            in_call.pop()
        if in_call[-1] and token == "^":
            tokens.append("**")
        elif in_call[-1] and token.casefold() in dotted:
            tokens.append(f"`{token}`")
        else:
            tokens.append(_R_CALLS.get(token, token))
    return "".join(tokens)


def advice_on_r(text: str) -> str | None:
    """What to write for a part of R that has no counterpart of that name."""
    first_level = f"Name the column alone, and choose its first level with {flag('baseline', 'COLUMN=LEVEL')}."
    advice = {
        r"\b(relevel|c)\(": first_level,
        r"\bns\(": "For a natural spline, write cr(age, df=3, constraints='center').",
        r"\bas\.(numeric|integer)\(": "Name the column alone: a column of numbers is a slope.",
        r"\b(as\.)?ordered\(": "For ordered levels, write C(dose, contr.poly).",
        r"\binteraction\(": "For all combinations of two factors, write a * b.",
        r"\bcut\(": "Put the classes in a column of the sheet.",
        r"\boffset\(": f"Give the libraries' sizes with {flag('size_factors')}.",
    }
    return next((mend for pattern, mend in advice.items() if re.search(pattern, text)), None)


def parsed(text: str, sheet: Sheet) -> Any:
    """The formula as formulaic parses it, without any random term."""
    fixed = split_formula(text).fixed
    try:
        formula = Formula(respelled(fixed, sheet.columns))
    except (FormulaicError, SyntaxError) as error:
        mend = advice_on_r(text) or "Write it like '~ donor + treated * infected'."
        if "|" in fixed:
            mend = "Write a random term in brackets: '~ condition + (1|donor)'."
        raise InputError(
            f"{flag('design', text)} is no formula ({first_line(error)}). {mend} Put odd names in backticks."
        ) from None
    if not isinstance(formula, SimpleFormula):
        raise InputError(
            f"{flag('design', text)} must have one side, with no '|' outside a random term's brackets: write it like "
            "'~ donor + condition' or '~ condition + (1|donor)'."
        )
    return formula


def is_python(factor: Any) -> bool:
    return bool(factor.eval_method.value == "python")


def spelled(factor: Any) -> str:
    """A parsed factor as it can be typed in a formula."""
    if factor.eval_method.value == "lookup" and not factor.expr.isidentifier():
        return f"`{factor.expr}`"
    if is_python(factor) and not re.fullmatch(r"[\w.]+\([^()]*\)|I\(.*\)", factor.expr):
        return f"{{{factor.expr}}}"
    return str(factor.expr)


def names_in(factor: Any, sheet: Sheet) -> list[str]:
    if factor.eval_method.value == "lookup":
        return [factor.expr]
    if not is_python(factor):
        return []
    found = [ticked or bare for ticked, bare in _NAME.findall(factor.expr) if ticked or bare]
    known = [name for name in found if sheet.find(name) is not None]
    return known or found[:1]


def columns_in(text: str, sheet: Sheet) -> dict[str, int]:
    """The sheet's column for each name in the formula."""
    names = [name for term in parsed(text, sheet) for factor in term.factors for name in names_in(factor, sheet)]
    if not names:
        raise InputError(
            f"{flag('design', text)} names no column. The columns of {sheet.source} are {listed(sheet.columns, 30)}."
        )
    return {name: sheet.column(name, "design") for name in names}
