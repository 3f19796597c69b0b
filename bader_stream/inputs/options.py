"""The options that say how input is read."""

import codecs
import os
from collections.abc import Sequence
from dataclasses import dataclass

from bader_stream.errors import InputError, quoted
from bader_stream.settings import DEFAULT_MIN_TOTAL, one_of, whole_number

STRANDS = ("unstranded", "forward", "reverse")
DECIMALS = ("point", "comma")


@dataclass(frozen=True)
class InputOptions:
    reference: str | None = None
    treatment: str | None = None
    condition: str | None = None
    groups: str | Sequence[str] | None = None
    block: str | Sequence[str] | None = None
    size_factors: str = "median-ratio"
    min_total: int = DEFAULT_MIN_TOTAL
    control_genes: str | os.PathLike[str] | Sequence[str] | None = None
    sum_lanes: str | None = None
    sum_repeats: bool = False
    layer: str | None = None
    worksheet: str | None = None
    strand: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    assume_counts: bool = False
    one_group: bool = False
    """For `fit_one_group`: every library is in group A, and B is empty."""

    def __post_init__(self) -> None:
        whole_number("min-total", self.min_total, 1)
        if not isinstance(self.size_factors, str):
            raise InputError("--size-factors takes median-ratio, none, or the name of a column of the sample sheet.")
        if self.control_genes is not None and self.size_factors != "median-ratio":
            raise InputError("--control-genes chooses the genes for median-ratio size factors; drop --size-factors.")
        if self.strand is not None:
            one_of("strand", self.strand, STRANDS)
        if self.decimal is not None:
            one_of("decimal", self.decimal, DECIMALS)
        if self.encoding is not None:
            try:
                b"a\n\0\0".decode(codecs.lookup(self.encoding).name, "ignore")
            except LookupError:
                raise InputError(f"--encoding {quoted(self.encoding)} is unknown. Try cp1252 or shift_jis.") from None
