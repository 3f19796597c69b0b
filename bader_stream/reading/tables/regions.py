"""Peaks and windows: which columns hold their coordinates, and which their counts."""

import logging
import re
import statistics
from collections.abc import Sequence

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


def with_named_regions(roles: Roles, names: Sequence[str], cells: Cells, context: Context) -> Roles:
    """The roles of a table with a header, which may name a chromosome, a start and an end."""
    keys = [plain(name) for name in names[:30]]
    found = [next((i for i, key in enumerate(keys) if own.fullmatch(key)), -1) for own in _COORDINATES]
    if -1 in found:
        return roles
    chromosome, start, end = found
    own, name = roles.id, roles.gene_name
    if own in found or (own is not None and not names[own] and all(map(str.isdigit, cells(own)))):
        own = None
    elif own and not (_are_ids(cells(own)) or plain(names[own]).endswith("id") or context.options.sum_repeats):
        # Such as each peak's nearest gene.
        if name is None and is_id_name(names[own]) and set(cells(own)) != {"."}:
            name = own
        own = None
    if own is not None and not _lengths(cells(start), cells(end)):
        # featureCounts lists all the exons of a gene.
        return roles
    libraries = [i for i in roles.libraries if i not in found and not _is_bed_field(names[i], context.sheet_names)]
    return roles._replace(id=own, gene_name=name, libraries=libraries, region=(chromosome, start, end))


def _is_bed_field(name: str, in_sheet: Names) -> bool:
    return bool(_BED_FIELD.fullmatch(plain(name))) and name not in in_sheet


def _are_regions(cells: Cells, columns: tuple[int, int, int], stranded: bool) -> bool:
    """Every start lies before its end, and something else speaks for chromosomes."""
    chromosomes, starts, ends = map(cells, columns)
    lengths = _lengths(starts, ends)
    if not lengths or min(lengths) < 0 or 10 * lengths.count(0) > len(lengths):
        return False
    if stranded or all(map(_CHROMOSOME.fullmatch, chromosomes)):
        return True
    return columns[0] == 0 and (1.5 * len(set(chromosomes)) <= len(chromosomes) or set(starts) == {"0"})


def _bed_fields(cells: Cells, numeric: Sequence[bool], lengths: list[float], width: int) -> tuple[int, str]:
    """How many of the first `width` columns are the regions' own, and what such a file is called."""
    if width < 6 or not set(cells(5)) <= _STRANDS:
        several = len(lengths) > 2
        if width == 3 or (numeric[3] and not (several and are_row_numbers(cells(3)))):
            return 3, "BED3"
        has_score = width > 5 and (not numeric[4] or (several and len(set(cells(4))) == 1))
        return (5, "BED5") if has_score else (4, "BED4")
    if width >= 12 and all(re.fullmatch(r"0(,\d+)*,?", cell) for cell in cells(11)) and "0" not in cells(9):
        return 12, "BED12"
    measures = [value for column in range(6, 9) for value in _numbers(cells(column))] if width >= 9 else []
    if not any(value % 1 or value == -1 for value in measures):
        return 6, "BED6"
    summits = _numbers(cells(9)) if width > 9 else []
    shares = [summit / max(length, 1) for summit, length in zip(summits, lengths, strict=False)]
    inside = bool(shares) and max(shares) <= 1 and statistics.median(shares) > 0.2
    # The tenth column may also be counts on a broadPeak, but those are not tied to the widths as summits are.
    return (10, "narrowPeak") if inside or -1 in summits else (9, "broadPeak")


def _is_coverage(cells: Cells, lengths: list[float], width: int) -> bool:
    """bedtools coverage adds the reads, the bases that they cover, the region's length, and the ratio of those two."""
    columns = [_numbers(cells(column)) for column in range(width - 4, width)] if width >= 7 else [[]]
    return all(columns) and all(
        abs(size - length) <= 1 and abs(covered - share * size) <= 0.01 * size and (reads > 0) == (covered > 0)
        for reads, covered, size, share, length in zip(*columns, lengths, strict=True)
    )


def _has_score(roles: Roles, source: str, context: Context) -> bool:
    """Nothing in a BED5 tells its score from a first library, but the number of groups does."""
    groups = context.options.groups
    if groups is None or len(groups.split(",") if isinstance(groups, str) else groups) != len(roles.libraries) - 1:
        return False
    log.warning(
        f"{source} has one column of numbers more than there are groups. Column 5 is read as BED's score, and left "
        "out. If it is a library, give its group too."
    )
    return True


def with_bare_regions(roles: Roles, numeric: Sequence[bool], cells: Cells, source: str, context: Context) -> Roles:
    """The roles of a table with no header, which may be BED, SAF or GFF with counts added."""
    width = len(numeric)

    def is_strand(column: int) -> bool:
        return column < width and set(cells(column)) <= _STRANDS

    if width >= 9 and is_strand(6) and not numeric[2] and _are_regions(cells, (0, 3, 4), True):
        region, kind = (0, 3, 4), "GFF"
    elif width >= 3 and _are_regions(cells, (0, 1, 2), is_strand(5)):
        region, kind = (0, 1, 2), "BED"
    elif width >= 5 and _are_regions(cells, (1, 2, 3), is_strand(4)):
        region, kind = (1, 2, 3), "SAF"
    else:
        return roles
    lengths = _lengths(cells(region[1]), cells(region[2]))
    coverage = _is_coverage(cells, lengths, width)
    name: int | None = None
    own, fields = (0, 4) if kind == "SAF" else (None, 9)
    if kind == "BED":
        fields, kind = _bed_fields(cells, numeric, lengths, width - 4 * coverage)
        if fields > 3 and not set(cells(3)) <= _STRANDS:
            own, name = (3, None) if _are_ids(cells(3)) else (None, 3)
    if coverage:
        return Roles(own, name, [width - 4], "bedtools coverage", region)
    roles = Roles(own, name, [i for i in range(fields, width) if numeric[i]], f"counts on {kind}", region)
    if kind == "BED4" and len(roles.libraries) > 2 and _has_score(roles, source, context):
        return roles._replace(libraries=roles.libraries[1:], tool="counts on BED5")
    return roles
