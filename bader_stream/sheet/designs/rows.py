"""Rows of the design matrix at values of one's choosing, on the same footing as the libraries' rows."""

import ast
import numbers
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.transforms import TRANSFORMS
from numpy.typing import NDArray

from bader_stream.sheet.designs.formulas import R_NAMES, is_python, spelled

EVALUATION_ERRORS = (FormulaicError, ValueError, TypeError, ArithmeticError, LookupError, AttributeError, NameError)
"""A formula runs Python, which can fail in all these ways."""


def evaluated(formula: Any, table: pd.DataFrame) -> Any:
    with warnings.catch_warnings(action="ignore"):
        return formula.get_model_matrix(table, context=R_NAMES, output="numpy", na_action="ignore")


class _SummariesAsNumbers(ast.NodeTransformer):
    """Replaces each call that gives one number, such as `age.mean()`, by that number."""

    def __init__(self, names: dict[str, Any]) -> None:
        self.names = names

    def visit_Call(self, node: ast.Call) -> ast.AST:
        with warnings.catch_warnings(action="ignore"):
            value = eval(ast.unparse(node), self.names)
        if isinstance(value, numbers.Real):
            return ast.parse(repr(np.asarray(value).item()), mode="eval").body
        return self.generic_visit(node)


def _with_fixed_summaries(factor: Any, libraries: pd.DataFrame) -> str:
    if not is_python(factor):
        return spelled(factor)
    aliases = {f"_column_{index}_": name for index, name in enumerate(libraries)}
    code = factor.expr
    names = TRANSFORMS | R_NAMES | {name: libraries[name] for name in libraries}
    for alias, name in aliases.items():
        code = code.replace(f"`{name}`", alias)
        names[alias] = libraries[name]
    code = ast.unparse(_SummariesAsNumbers(names).visit(ast.parse(code, mode="eval")))
    code = re.sub(r"_column_\d+_", lambda alias: f"`{aliases[alias[0]]}`", code)
    return f"{{{code}}}"


class Rows:
    """`I(age - age.mean())` must use the libraries' mean, and not that of the rows that are asked for.

    So such summaries are fixed. A column that even then depends on other rows, such as a rank, is NaN in every row.
    """

    def __init__(self, spec: Any, libraries: pd.DataFrame, values: NDArray[np.float64]) -> None:
        self._spec = spec
        self._unknown = np.zeros(values.shape[1], bool)
        if not any(is_python(factor) for term in spec.formula for factor in term.factors):
            return
        self._unknown = self._not_reproduced(libraries, values)
        if self._unknown.any():
            self._fix_summaries(libraries, values)

    def at(self, table: pd.DataFrame) -> NDArray[np.float64]:
        """All NaN if the formula fails for any row, as a spline does outside its range."""
        try:
            rows = np.array(evaluated(self._spec, table), float)
        except EVALUATION_ERRORS:
            return np.full((len(table), len(self._unknown)), np.nan)
        rows[:, self._unknown] = np.nan
        return rows

    def _not_reproduced(self, libraries: pd.DataFrame, values: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Tries libraries one at a time: those at the ends of each column, where a summary shows most."""
        chosen = {0, len(libraries) - 1}
        for name in libraries:
            chosen.update(np.argsort(libraries[name].to_numpy())[[0, -1]].tolist())
        indices = sorted(chosen)
        alone = np.vstack([self.at(libraries.iloc[[index]].reset_index(drop=True)) for index in indices])
        agrees = np.abs(alone - values[indices]) <= 1e-9 * np.abs(values).max(axis=0)
        return np.asarray(~agrees.all(axis=0))

    def _fix_summaries(self, libraries: pd.DataFrame, values: NDArray[np.float64]) -> None:
        try:
            terms = [
                ":".join(_with_fixed_summaries(factor, libraries) for factor in term.factors)
                for term in self._spec.formula
            ]
            fixed = evaluated(Formula(" + ".join(["0", *terms])), libraries)
        except (*EVALUATION_ERRORS, SyntaxError):
            return
        if fixed.shape == values.shape:
            self._spec = fixed.model_spec
            self._unknown[:] = False
            self._unknown = self._not_reproduced(libraries, values)
