"""What the report knows of each library: the sheet's columns, its place in the PCA, and whether a warning names it."""

import re
from typing import Any

import numpy as np

from bader_stream.base.wording import quoted
from bader_stream.plots.labels import distinct_labels
from bader_stream.plots.libraries import most_varied_logs
from bader_stream.presentation.arrangement import Factor, arrangement, axis_factor, numbers_in, series_factors
from bader_stream.presentation.components import principal_components
from bader_stream.report.figures import StoredRun
from bader_stream.report.genes import LONGEST_NAME, packed
from bader_stream.store.metadata import RunMetadata
from bader_stream.store.run_store import RunStore

# Of a library, beside its point.
_LONGEST_LABEL = 15
# At about 4 characters each, the sheet's cells then take under 1 MB, unless most of them differ.
_MOST_CELLS = 200_000


def _is_in_formula(name: str, formula: str) -> bool:
    return bool(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", formula))


def sheet_columns(metadata: RunMetadata) -> dict[str, list[str]]:
    """The design's columns first, and then as many others as the page has room for."""
    contrast = metadata.contrast
    columns = {contrast.along: contrast.groups} if contrast.levels else {}
    columns |= metadata.sheet
    in_formula = [name for name in columns if _is_in_formula(name, contrast.formula)]
    in_design = dict.fromkeys([contrast.along, *contrast.series, *in_formula, *contrast.random_and_blocks])
    others = [name for name in columns if name not in in_design][: _MOST_CELLS // len(metadata.libraries)]
    return {name: columns[name] for name in (*in_design, *others) if name in columns}


def _factors(metadata: RunMetadata) -> list[Factor]:
    """The sheet's columns, with the design's order of levels where it has one."""
    ordered = {factor.title: factor for factor in (axis_factor(metadata), *series_factors(metadata)) if factor}
    return [ordered.get(name) or Factor.of(name, cells, []) for name, cells in sheet_columns(metadata).items()]


def _second_factor(metadata: RunMetadata) -> str | None:
    """The first column of the design that neither lies along a gene's plot nor names the donors."""
    contrast = metadata.contrast
    if not contrast.formula:
        return None
    for name in sheet_columns(metadata):
        is_in_design = name in contrast.blocks or _is_in_formula(name, contrast.formula)
        if is_in_design and name not in (contrast.along, contrast.random):
            return name
    return None


def _donor_column(metadata: RunMetadata) -> str | None:
    """The random intercept's column, or else the block with most levels. Two levels are rather a batch or a strain."""
    contrast = metadata.contrast
    if contrast.random:
        return contrast.random
    levels = {name: len(set(metadata.sheet[name])) for name in contrast.blocks}
    return max((name for name in levels if levels[name] > 2), key=levels.__getitem__, default=None)


def _column_data(factor: Factor) -> dict[str, Any]:
    numbers = numbers_in(factor.levels)
    return {
        "title": factor.title,
        "levels": [level[:LONGEST_NAME] for level in factor.levels],
        "codes": factor.codes.tolist(),
        "numbers": None if numbers is None else numbers.tolist(),
    }


def named_in_warnings(metadata: RunMetadata, warnings: list[str]) -> list[bool]:
    text = " ".join(warnings)
    return [quoted(library.name) in text for library in metadata.libraries]


def library_data(store: RunStore, warnings: list[str]) -> dict[str, Any]:
    """For `templates/libraries.js`."""
    metadata = store.metadata
    contrast = metadata.contrast
    names = [library.name for library in metadata.libraries]
    columns = [_column_data(factor) for factor in _factors(metadata)]
    series_title = ", ".join(contrast.series)
    if len(contrast.series) > 1:
        layout = arrangement(store)
        columns.append(_column_data(Factor(series_title, layout.names, layout.series)) | {"combined": True})
    logs, _ = most_varied_logs(StoredRun(store), remove_blocks=False)
    components = principal_components(logs)
    return {
        "names": [name[:LONGEST_NAME] for name in names],
        "labels": distinct_labels(names, _LONGEST_LABEL),
        "columns": columns,
        "along": contrast.along,
        "series": contrast.along if contrast.two_groups else series_title,
        "second": _second_factor(metadata),
        "donors": _donor_column(metadata),
        "warned": np.flatnonzero(named_in_warnings(metadata, warnings)).tolist(),
        "pca": {"x": packed(components.x), "y": packed(components.y), "shares": components.shares.tolist()},
    }
