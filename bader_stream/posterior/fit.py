"""A stored run, as users hold it."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bader_stream.posterior import summary_text
from bader_stream.posterior.table import result_blocks
from bader_stream.store.folder import STORE
from bader_stream.store.run_store import RunStore

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Fit:
    """The result of `bader_stream.fit` or `bader_stream.open`. It reads from the store only when asked."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.store = RunStore(path / STORE)

    @cached_property
    def draws(self) -> "xr.Dataset":
        """The committed draws as lazy xarray, on the natural-log scale."""
        from bader_stream.posterior.draws import lazy_draws

        return lazy_draws(self.store)

    def results(self) -> "pd.DataFrame":
        """The table of results.tsv: one row for each input gene, in input order."""
        import pandas as pd

        return pd.concat(map(pd.DataFrame, result_blocks(self.store)), ignore_index=True)

    def hyperparameters(self) -> "pd.DataFrame":
        """For π, σγ, ψ0 and τ: mean, sd, 95% interval, Monte Carlo error, effective sample size and R-hat."""
        import pandas as pd

        return pd.DataFrame.from_dict(self._finished()["hyperparameters"], orient="index")

    @property
    def converged(self) -> bool:
        return summary_text.converged(self._finished())

    @property
    def warnings(self) -> list[str]:
        return summary_text.warning_lines(self._finished(), self.path)

    def summary(self) -> str:
        return "\n".join(summary_text.summary_lines(self._finished()))

    def _finished(self) -> dict[str, Any]:
        self.store.require("finished")
        return self.store.attrs
