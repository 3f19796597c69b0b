"""The options that shaped a run's counts and estimates, and that nothing else in its store shows."""

from dataclasses import dataclass, field

from bader_stream.options.checks import pairs_in
from bader_stream.options.inputs import InputOptions


@dataclass(frozen=True)
class Preparation:
    """Kept for the methods paragraph. What is empty, zero or false was not asked for, or not recorded."""

    where: dict[str, list[str]] = field(default_factory=dict)
    """The values that were kept, by column of the sheet."""
    by: str = ""
    """The column whose value is the run's `subset`."""
    min_cells: int = 0
    """The fewest cells in a sum, if cells were summed."""
    layer: str = ""
    strand: str = ""
    sum_lanes: str = ""
    sum_repeats: bool = False
    sum_transcripts: bool = False
    variance_by: str = ""
    chooses_factors: bool = False
    """Whether the number of hidden factors was left to the run."""

    @classmethod
    def of(cls, options: InputOptions) -> "Preparation":
        where: dict[str, list[str]] = {}
        for column, given in pairs_in("where", options.where):
            values = given if isinstance(given, list | tuple | set) else [given]
            where[column] = sorted({*where.get(column, ()), *map(str, values)})
        return cls(
            where=where,
            by=options.by or "",
            min_cells=options.min_cells if options.pseudobulk else 0,
            layer=options.layer or "",
            strand=options.strand or "",
            sum_lanes=options.sum_lanes or "",
            sum_repeats=options.sum_repeats,
            sum_transcripts=options.tx2gene is not None and not options.usage,
            variance_by=options.variance_by or "",
            chooses_factors=options.hidden_factors == "auto",
        )
