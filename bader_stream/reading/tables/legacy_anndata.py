"""The `obs` and `var` that anndata wrote before 0.7: arrays of records, with the levels of categories kept apart."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def _decoded(values: NDArray) -> NDArray:
    if values.dtype.kind not in "SO":
        return values
    return np.array([value.decode(errors="replace") if isinstance(value, bytes) else value for value in values], object)


def frame_from_records(records: NDArray, categories: Any) -> Any:
    """The first field is the index. `categories` is the group that has each categorical column's levels."""
    import pandas as pd

    index, *names = records.dtype.names or ()
    frame = pd.DataFrame(index=_decoded(records[index]))
    for name in names:
        values = records[name]
        if values.ndim > 1:
            continue
        if values.dtype.kind == "i" and f"{name}_categories" in categories:
            levels = _decoded(np.atleast_1d(categories[f"{name}_categories"][()]))
            frame[name] = pd.Categorical.from_codes(values, levels)
        else:
            frame[name] = _decoded(values)
    return frame
