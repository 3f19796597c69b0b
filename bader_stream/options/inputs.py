"""The options that decide how the input is read, and what is asked of it; declared as in `declared`."""

import codecs
import re
import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag, quoted
from bader_stream.options.declared import PathLike
from bader_stream.options.keywords import Help, Options

Strand = Literal["unstranded", "forward", "reverse"]
STRANDS: tuple[str, ...] = typing.get_args(Strand)
# An option, those that cannot be given with it, and the reason as the error words it.
_EXCLUSIVE = (
    (
        "usage",
        ("offsets", "lengths", "size_factors", "control_genes"),
        "measures each feature against its gene's total",
    ),
    ("usage", ("sum_repeats",), "takes rows with one ID for the features of one gene"),
    ("offsets", ("lengths", "size_factors", "control_genes"), "holds all that multiplies a mean"),
    (
        "pseudobulk",
        ("sum_lanes", "groups", "offsets", "lengths"),
        "makes its own libraries, from what is known of each cell",
    ),
)


@dataclass(frozen=True, kw_only=True)
class ComparisonOptions(Options):
    """The comparison."""

    groups: Annotated[
        str | Sequence[str] | None, Help("In place of a sheet: each library's group, in the counts' order.", "A,A,B,B")
    ] = None
    reference: Annotated[
        str | None, Help("The baseline group. A positive fold change is higher in the other.", "LEVEL")
    ] = None
    treatment: Annotated[str | None, Help("The other group, if there are more than two.", "LEVEL")] = None
    condition: Annotated[
        str | None, Help("The sheet's column of groups: by default 'condition', or the only candidate.", "COLUMN")
    ] = None
    block: Annotated[
        str | Sequence[str] | None,
        Help("One or more columns of donors or batches to adjust for.", "COLUMN", repeatable=True),
    ] = None
    random: Annotated[
        str | None,
        Help(
            "A column of donors that get a random intercept. They may lie within the groups or across them.",
            "COLUMN",
            # So that a second one is refused, and not dropped.
            comma_list=True,
        ),
    ] = None
    hidden_factors: Annotated[
        str | int | None, Help("Find batches that the sheet lacks, and adjust for them: 'auto', or how many.", "auto|N")
    ] = None
    variance_by: Annotated[
        str | None,
        Help(
            "The sheet's column whose groups each have a variance of their own, or 'none'. By default the compared "
            "groups, or those of the design.",
            "COLUMN|none",
        ),
    ] = None
    where: Annotated[
        str | Sequence[str] | Mapping[str, Any] | None,
        Help("Use only these libraries or cells.", "COLUMN=VALUE", repeatable=True),
    ] = None
    by: Annotated[str | None, Help("One fit for each value of this column, such as each cell type.", "COLUMN")] = None
    size_factors: Annotated[
        Any, Help("'median-ratio', 'none', or a column of the sheet. From Python, also a Series.", "HOW")
    ] = "median-ratio"
    min_total: Annotated[int, Help("The fewest reads for a gene to be fitted.", least=1)] = 6
    one_group: bool = False
    """For `fit_one_group`: every library is in group A, and B is empty."""

    @property
    def size_factor_source(self) -> str:
        """Numbers that were given from Python become a column of the sheet."""
        return self.size_factors if isinstance(self.size_factors, str) else "size factors (given)"

    @property
    def blocks(self) -> list[str]:
        if isinstance(self.block, str):
            return [self.block]
        return list(self.block or ())


@dataclass(frozen=True, kw_only=True)
class DesignOptions(Options):
    """Designs other than two groups."""

    design: Annotated[
        Any,
        Help(
            "A formula over the sheet's columns: '~ donor + treated * infected'. From Python, also a matrix.", "FORMULA"
        ),
    ] = None
    baseline: Annotated[
        str | Mapping[str, Any] | None,
        Help(
            "Each factor's first level: 'strain=wt,minute=0'. Naming a column makes it a factor.",
            "COLUMN=LEVEL,...",
            comma_list=True,
        ),
    ] = None
    contrast: Annotated[
        Any,
        Help(
            "Two levels of a factor; or one name, of a numeric column or a coefficient. From Python, also weights. "
            "For a difference of differences: 'condition,trt,ctrl / group,Y,X'. "
            "For an expression of levels: 'condition: (T1 + T2)/2 - ctrl'.",
            "COLUMN,LEVEL,REFERENCE",
            repeatable=True,
        ),
    ] = None
    test: Annotated[
        str | Sequence[str] | None, Help("Is any coefficient of this term not zero?", "TERM", repeatable=True)
    ] = None
    at: Annotated[
        str | Mapping[str, Any] | Sequence[str | Mapping[str, Any]] | None,
        Help(
            "Where a question holds, if its column interacts with others; by default at their baselines. Each further "
            "value for a column gives a further fit.",
            "COLUMN=VALUE,...",
            repeatable=True,
        ),
    ] = None

    @property
    def has_design(self) -> bool:
        return any(given is not None for given in (self.design, self.contrast, self.test, self.baseline, self.at))


@dataclass(frozen=True, kw_only=True)
class ReadingOptions(Options):
    """Reading the counts."""

    control_genes: Annotated[
        PathLike | Sequence[str] | None, Help("Take size factors from these genes alone, one on each line.", "FILE")
    ] = None
    sum_lanes: Annotated[
        str | None, Help("Add up the libraries that share a value in this column of the sheet.", "COLUMN")
    ] = None
    sum_repeats: Annotated[bool, Help("Add up rows that have the same ID.")] = False
    layer: Annotated[str | None, Help("The layer of an h5ad or zarr file that holds the counts, or 'raw'.", "NAME")] = (
        None
    )
    worksheet: Annotated[str | None, Help("The worksheet that holds the counts.", "NAME")] = None
    count_column: Annotated[
        str | int | None, Help("The column of counts in files for one library; the first is 1.", "NAME_OR_NUMBER")
    ] = None
    feature_type: Annotated[
        str | None, Help("Which of 10x's types of feature to read, or 'all'; by default genes.", "NAME")
    ] = None
    strand: Annotated[Strand | None, Help("Which of STAR's columns to read. By default it is inferred.")] = None
    decimal: Annotated[
        Literal["point", "comma"] | None, Help("The decimal mark, where numbers such as 1,234 leave it open.")
    ] = None
    encoding: Annotated[str | None, Help("Of files that are not Unicode; by default cp1252.", "NAME")] = None
    assume_counts: Annotated[bool, Help("Go on although the values look like TPM or logs.")] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.encoding is not None:
            try:
                b"a\n\0\0".decode(codecs.lookup(self.encoding).name, "ignore")
            except LookupError:
                raise InputError(f"{flag('encoding', self.encoding)} is unknown. Try cp1252 or shift_jis.") from None


@dataclass(frozen=True, kw_only=True)
class CatalogOptions(Options):
    """Transcripts, exons and cells."""

    tx2gene: Annotated[Any, Help("A table or GTF from transcripts to genes, to sum them or for `usage`.", "FILE")] = (
        None
    )
    length_offsets: Annotated[
        bool, Help("Give the sums of `tx2gene` offsets for their transcripts' lengths, which 3' tags do not need.")
    ] = True
    usage: Annotated[bool, Help("Test each exon's or transcript's share of its gene.")] = False
    offsets: Annotated[
        Any, Help("Genes by libraries of factors that multiply the mean, in place of size factors.", "FILE")
    ] = None
    lengths: Annotated[Any, Help("Genes by libraries of average transcript lengths, as tximport gives.", "FILE")] = None
    pseudobulk: Annotated[str | None, Help("Sum the cells that share a value in this column.", "COLUMN")] = None
    min_cells: Annotated[int, Help("The fewest cells for such a sum to be used.", least=1)] = 10
    gene_names: Annotated[Any, Help("A table or GTF from IDs to symbols.", "FILE")] = None


@dataclass(frozen=True, kw_only=True)
class InputOptions(ComparisonOptions, DesignOptions, ReadingOptions, CatalogOptions):
    """All that decides how the input is read."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.size_factors, str) and not hasattr(self.size_factors, "items"):
            raise InputError(
                f"{flag('size_factors')} takes median-ratio, none, the name of a column of the sample sheet, or a "
                "Series whose index names the libraries."
            )
        given = self._exclusive_options_given()
        for option, excluded, reason in _EXCLUSIVE:
            for other in excluded:
                if option in given and other in given:
                    raise InputError(f"{flag(option)} {reason}. Leave out {flag(other)}.")
        if not self.length_offsets and self.lengths is not None:
            raise InputError(
                f"{flag('lengths')} gives offsets for lengths. Leave it out, or else {flag('length_offsets', False)}."
            )
        if self.hidden_factors is not None and not re.fullmatch("auto|[0-9]+", str(self.hidden_factors)):
            raise InputError(
                f"{flag('hidden_factors')} takes auto or a whole number, not {quoted(self.hidden_factors)}."
            )
        if self.control_genes is not None and "size_factors" in given:
            raise InputError(
                f"{flag('control_genes')} chooses the genes for median-ratio size factors; drop {flag('size_factors')}."
            )

    def _exclusive_options_given(self) -> set[str]:
        """Of the options that `_EXCLUSIVE` names, those that are not at their defaults."""
        with_values = ("offsets", "lengths", "control_genes", "sum_lanes", "pseudobulk", "groups")
        given = {name for name in with_values if getattr(self, name) is not None}
        if self.usage:
            given.add("usage")
        if self.sum_repeats:
            given.add("sum_repeats")
        if self.size_factor_source != "median-ratio":
            given.add("size_factors")
        return given
