"""Peaks and windows: which columns hold their coordinates, and which their counts."""

import logging
import re
import statistics
from collections.abc import Sequence
from enum import StrEnum

from bader_stream.reading.tables.columns import Cells, Roles, are_row_numbers, is_id_name, plain
from bader_stream.reading.tables.region_names import position
from bader_stream.reading.tables.table import Context
from bader_stream.reading.text.names import Names

log = logging.getLogger(__name__)

_COORDINATES = (
    re.compile(r"(peak|region)?(chr|chrom|chromosome|seqname|seqid|contig|scaffold)(s|name)?"),
    re.compile(r"(chr|chrom|peak|region|bin|window)?(start|begin)(position|pos)?"),
    re.compile(r"(chr|chrom|peak|region|bin|window)?(end|stop)(position|pos)?"),
)
_BED_FIELD = re.compile(r"(peak)?score|signal(value)?|[pq]value|peak|summit|thick(start|end)|itemrgb|block\w+")
_CHROMOSOME = re.compile(r"(chr|scaffold|contig)\w+|N[CTW]_[\d.]+", re.IGNORECASE)
_STRANDS = {"+", "-", ".", "*"}
# Coordinates stand before the libraries, so a wide table's later titles are not searched.
_TITLES_TO_SEARCH = 30
# Summits lie about the middle of their peaks, and counts are mostly far below a peak's length. A judgement between.
_LEAST_MEDIAN_SUMMIT = 0.2
# bedtools coverage adds the reads, the bases that they cover, the region's length, and the ratio of those two.
_COVERAGE_COLUMNS = 4

Region = tuple[int, int, int]
"""The columns of the chromosome, the start and the end."""


class Layout(StrEnum):
    """The formats of regions to which counts may be added."""

    SAF = "SAF"
    GFF = "GFF"
    BED3 = "BED3"
    BED4 = "BED4"
    BED5 = "BED5"
    BED6 = "BED6"
    BED12 = "BED12"
    BROAD_PEAK = "broadPeak"
    NARROW_PEAK = "narrowPeak"


# How many columns stand before the counts.
_FIELDS = {
    Layout.SAF: 4,
    Layout.GFF: 9,
    Layout.BED3: 3,
    Layout.BED4: 4,
    Layout.BED5: 5,
    Layout.BED6: 6,
    Layout.BED12: 12,
    Layout.BROAD_PEAK: 9,
    Layout.NARROW_PEAK: 10,
}
_GFF_REGION = (0, 3, 4)
_BED_REGION = (0, 1, 2)
_SAF_REGION = (1, 2, 3)


def _numbers(cells: Sequence[str]) -> list[float]:
    """Empty unless all are numbers."""
    try:
        return [float(cell) for cell in cells]
    except ValueError:
        return []


def _lengths(starts: Sequence[str], ends: Sequence[str]) -> list[float]:
    """Empty unless all are positions."""
    pairs = zip(map(position, starts), map(position, ends), strict=True)
    lengths: list[float] = [end - start for start, end in pairs if start is not None and end is not None]
    return lengths if len(lengths) == len(starts) else []


def _are_ids(cells: Sequence[str]) -> bool:
    return len(set(cells)) == len(cells) and not {"", "."} & set(cells)


def _titled_region(names: Sequence[str]) -> Region | None:
    keys = [plain(name) for name in names[:_TITLES_TO_SEARCH]]
    columns = []
    for pattern in _COORDINATES:
        column = next((i for i, key in enumerate(keys) if pattern.fullmatch(key)), None)
        if column is None:
            return None
        columns.append(column)
    chromosome, start, end = columns
    return chromosome, start, end


def _without_false_ids(roles: Roles, region: Region, names: Sequence[str], cells: Cells, context: Context) -> Roles:
    """Drop the column of IDs if it is a coordinate, numbers the rows, or does not tell the regions apart."""
    column = roles.id
    if column is None:
        return roles
    title = names[column]
    ids = cells(column)
    if column in region or (not title and all(map(str.isdigit, ids))):
        return roles._replace(id=None)
    if column == 0 or _are_ids(ids) or plain(title).endswith("id") or context.options.sum_repeats:
        return roles
    if roles.gene_name is None and is_id_name(title) and set(ids) != {"."}:
        # Such as each peak's nearest gene.
        return roles._replace(id=None, gene_name=column)
    return roles._replace(id=None)


def with_named_regions(roles: Roles, names: Sequence[str], cells: Cells, context: Context) -> Roles:
    """The roles of a table with a header, which may name a chromosome, a start and an end."""
    region = _titled_region(names)
    if region is None:
        return roles
    _, start, end = region
    revised = _without_false_ids(roles, region, names, cells, context)
    if revised.id is not None and not _lengths(cells(start), cells(end)):
        # featureCounts lists all the exons of a gene.
        return roles
    libraries = [i for i in roles.libraries if i not in region and not _is_bed_field(names[i], context.sheet_names)]
    return revised._replace(libraries=libraries, region=region)


def _is_bed_field(name: str, in_sheet: Names) -> bool:
    return bool(_BED_FIELD.fullmatch(plain(name))) and name not in in_sheet


def _are_regions(cells: Cells, region: Region, stranded: bool) -> bool:
    """Every start lies before its end, and something else speaks for chromosomes.

    The shares are judgements, which keep a table of IDs and counts from being taken for regions.
    """
    chromosomes, starts, ends = map(cells, region)
    lengths = _lengths(starts, ends)
    if not lengths or min(lengths) < 0:
        return False
    over_a_tenth_are_empty = 10 * lengths.count(0) > len(lengths)
    if over_a_tenth_are_empty:
        return False
    if stranded or all(map(_CHROMOSOME.fullmatch, chromosomes)):
        return True
    a_third_are_repeats = 1.5 * len(set(chromosomes)) <= len(chromosomes)
    are_whole_contigs = set(starts) == {"0"}
    return region[0] == 0 and (a_third_are_repeats or are_whole_contigs)


def _are_strands(cells: Cells, column: int, width: int) -> bool:
    return column < width and set(cells(column)) <= _STRANDS


def _bare_region(cells: Cells, numeric: Sequence[bool]) -> Region | None:
    width = len(numeric)
    may_be_gff = width >= 9 and _are_strands(cells, 6, width) and not numeric[2]
    if may_be_gff and _are_regions(cells, _GFF_REGION, stranded=True):
        return _GFF_REGION
    if width >= 3 and _are_regions(cells, _BED_REGION, stranded=_are_strands(cells, 5, width)):
        return _BED_REGION
    if width >= 5 and _are_regions(cells, _SAF_REGION, stranded=_are_strands(cells, 4, width)):
        return _SAF_REGION
    return None


def _unstranded_bed_layout(cells: Cells, numeric: Sequence[bool], rows: int, width: int) -> Layout:
    """BED's fourth column is a name, and its fifth a score. Either may be a number, as counts are."""
    if width == 3:
        return Layout.BED3
    several = rows > 2
    if numeric[3] and not (several and are_row_numbers(cells(3))):
        return Layout.BED3
    has_score = width > 5 and (not numeric[4] or (several and len(set(cells(4))) == 1))
    return Layout.BED5 if has_score else Layout.BED4


def _are_summits(values: list[float], lengths: list[float]) -> bool:
    """A summit is an offset into its peak, or -1. Counts are not tied to the peaks' lengths in that way."""
    if -1 in values:
        return True
    shares = [value / max(length, 1) for value, length in zip(values, lengths, strict=False)]
    return bool(shares) and max(shares) <= 1 and statistics.median(shares) > _LEAST_MEDIAN_SUMMIT


def _bed_layout(cells: Cells, numeric: Sequence[bool], lengths: list[float], width: int) -> Layout:
    """Which kind of BED the first `width` columns begin with."""
    if not _are_strands(cells, 5, width):
        return _unstranded_bed_layout(cells, numeric, len(lengths), width)
    if width < 9:
        return Layout.BED6
    if width >= 12:
        exon_numbers, exon_starts = cells(9), cells(11)
        if "0" not in exon_numbers and all(re.fullmatch(r"0(,\d+)*,?", cell) for cell in exon_starts):
            return Layout.BED12
    # A peak's signal, p-value and q-value have fractions, or are -1 where they are not given.
    measures = [value for column in range(6, 9) for value in _numbers(cells(column))]
    if not any(value % 1 or value == -1 for value in measures):
        return Layout.BED6
    if width > 9 and _are_summits(_numbers(cells(9)), lengths):
        return Layout.NARROW_PEAK
    return Layout.BROAD_PEAK


def _is_coverage(cells: Cells, lengths: list[float], width: int) -> bool:
    """Whether the last columns agree with each other, up to rounding, as those of bedtools coverage do."""
    first = width - _COVERAGE_COLUMNS
    if first < _FIELDS[Layout.BED3]:
        return False
    columns = [_numbers(cells(column)) for column in range(first, width)]
    return all(columns) and all(
        abs(size - length) <= 1 and abs(covered - share * size) <= 0.01 * size and (reads > 0) == (covered > 0)
        for reads, covered, size, share, length in zip(*columns, lengths, strict=True)
    )


def _has_score(libraries: list[int], source: str, context: Context) -> bool:
    """Nothing in a BED5 tells its score from a first library, but the number of groups does."""
    groups = context.options.groups
    if isinstance(groups, str):
        groups = groups.split(",")
    if groups is None or len(groups) != len(libraries) - 1:
        return False
    log.warning(
        f"{source} has one column of numbers more than there are groups. Column 5 is read as BED's score, and left "
        "out. If it is a library, give its group too."
    )
    return True


def _id_and_name_columns(layout: Layout, cells: Cells) -> tuple[int | None, int | None]:
    if layout is Layout.SAF:
        return 0, None
    if layout in (Layout.GFF, Layout.BED3) or set(cells(3)) <= _STRANDS:
        return None, None
    if _are_ids(cells(3)):
        return 3, None
    return None, 3


def with_bare_regions(roles: Roles, numeric: Sequence[bool], cells: Cells, source: str, context: Context) -> Roles:
    """The roles of a table with no header, which may be BED, SAF or GFF with counts added."""
    region = _bare_region(cells, numeric)
    if region is None:
        return roles
    _, start, end = region
    lengths = _lengths(cells(start), cells(end))
    width = len(numeric)
    is_coverage = _is_coverage(cells, lengths, width)
    if is_coverage:
        width -= _COVERAGE_COLUMNS
    if region == _GFF_REGION:
        layout = Layout.GFF
    elif region == _SAF_REGION:
        layout = Layout.SAF
    else:
        layout = _bed_layout(cells, numeric, lengths, width)
    id_column, name_column = _id_and_name_columns(layout, cells)
    if is_coverage:
        # The reads are the first of the columns that it adds.
        return Roles(id_column, name_column, [width], "bedtools coverage", region)
    libraries = [column for column in range(_FIELDS[layout], width) if numeric[column]]
    if layout is Layout.BED4 and len(libraries) > 2 and _has_score(libraries, source, context):
        layout = Layout.BED5
        libraries = libraries[1:]
    return Roles(id_column, name_column, libraries, f"counts on {layout}", region)
