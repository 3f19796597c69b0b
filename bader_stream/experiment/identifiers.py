"""Features' IDs: repeats among them, and the dates that Excel makes of gene names."""

import logging
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.base.wording import flag, listed
from bader_stream.reading.tables.spool import Spool
from bader_stream.reading.tables.table import RowBatch

log = logging.getLogger(__name__)

_MONTH = "(?:jan|feb|m[aä]r|mrz|apr|ma[iy]|jun|jul|aug|sept?|o[ck]t|nov|de[cz])"
_DATE = (
    rf"(?i)^(?:\d\d?[-. ]+{_MONTH}(?:-\d+)?|{_MONTH}[- ]\d\d|\d{{4}}-\d\d-\d\d(?: 00:00:00)?|\d\d?/\d\d?/\d{{2,4}})$"
)


def _hashes(ids: pa.Array) -> NDArray[np.int64]:
    return np.fromiter(map(hash, ids.to_pylist()), np.int64, len(ids))


class IdWatch:
    """Keeps eight bytes for each ID as they stream past: enough to know which may be repeats."""

    def __init__(self) -> None:
        self._hashes: list[NDArray[np.int64]] = []
        self._dates: list[str] = []

    def see(self, labels: dict[str, pa.Array]) -> None:
        self._hashes.append(_hashes(labels["gene"]))
        for texts in labels.values():
            self._dates += texts.filter(pc.match_substring_regex(texts, _DATE))[:100].to_pylist()

    def finish(self) -> NDArray[np.int64]:
        """Warn about dates, and return the sorted hashes that occur more than once."""
        if self._dates:
            log.warning(
                f"The names {listed(self._dates, 5)} look like dates, as when Excel changes MARCH1 or SEPT2. "
                "They are kept as they stand; to get the genes' names back, use the file from before Excel."
            )
        hashes = np.concatenate(self._hashes)
        self._hashes.clear()
        hashes.sort()
        return np.unique(hashes[1:][hashes[1:] == hashes[:-1]])


def _possible_repeats(batch: RowBatch, repeated: NDArray[np.int64]) -> Iterator[tuple[int, str]]:
    """The rows whose IDs may be repeats. The IDs themselves decide."""
    hashes = _hashes(batch.labels["gene"])
    nearest = np.minimum(np.searchsorted(repeated, hashes), len(repeated) - 1)
    rows = np.flatnonzero(repeated[nearest] == hashes)
    return zip(rows.tolist(), arrow.take(batch.labels["gene"], rows).to_pylist(), strict=True)


def kept_apart(spool: Spool, repeated: NDArray[np.int64], expected: bool) -> Iterator[RowBatch]:
    """The second X becomes X#2, and so on. `input_id` keeps what the file said."""
    taken = set()
    for batch in spool:
        taken |= set(batch.labels["gene"].filter(pc.match_substring(batch.labels["gene"], "#")).to_pylist())
    seen: Counter[str] = Counter()
    for batch in spool:
        ids = batch.labels["gene"].to_pylist()
        for row, name in _possible_repeats(batch, repeated):
            seen[name] += 1
            while seen[name] > 1 and f"{name}#{seen[name]}" in taken:
                seen[name] += 1
            ids[row] = name if seen[name] == 1 else f"{name}#{seen[name]}"
        yield RowBatch(batch.labels | {"gene": arrow.from_texts(ids), "input_id": batch.labels["gene"]}, batch.values)
    log.log(
        logging.DEBUG if expected else logging.WARNING,
        f"IDs are repeated: {listed((name for name, times in seen.items() if times > 1), 3)}. Their rows are kept "
        f"apart, as ID, ID#2, ID#3 and so on. To add them up, use {flag('sum_repeats', True)}.",
    )


def summed(spool: Spool, repeated: NDArray[np.int64]) -> Iterator[RowBatch]:
    """Each ID once, where it first stood."""
    sums: dict[str, NDArray[np.int64]] = {}
    for batch in spool:
        for row, name in _possible_repeats(batch, repeated):
            sums[name] = sums.get(name, 0) + batch.values[row].astype(np.int64)
    log.info(f"Summed the rows of repeated IDs: {listed(sums, 3)}.")
    for batch in spool:
        values = batch.values.astype(np.int64)
        keep = np.ones(len(batch.values), bool)
        for row, name in _possible_repeats(batch, repeated):
            keep[row] = name in sums
            values[row] = sums.pop(name, 0)
        if keep.any():
            yield RowBatch(batch.labels, values).take(np.flatnonzero(keep))
