"""The kinds of offsets and of size factors, as a store names them. `--help` loads this, so it imports no numpy."""

from enum import StrEnum

# A run's warnings are its record of a median of ratios that was not the usual one. They have one of these phrases.
FROM_POOLS = "size factors come from pools of"
FROM_POSITIVE_COUNTS = "size factors come from the positive counts alone"


class Offsets(StrEnum):
    """Where the factors of single counts come from. `NONE` is false."""

    NONE = ""
    GIVEN = "given"
    LENGTHS = "lengths"
    GENE_TOTALS = "gene totals"
    """For usage."""


class SizeFactors(StrEnum):
    """How they were found."""

    MEDIAN_RATIO = "median-ratio"
    CONTROL_GENES = "control genes"
    NONE = "none"
    SHEET = "sheet"
    """Stored as the name of the sheet's column."""

    @classmethod
    def of(cls, source: str) -> "SizeFactors":
        """Any `source` that is not a method names a column."""
        return cls(source) if source in list(cls) else cls.SHEET
