"""Formats that are not read, each with the way to one that is."""

from typing import NoReturn

from bader_stream.base.errors import InputError
from bader_stream.reading.format import Format, Source

_IN_R = (
    'write.csv(as.matrix(x), "counts.csv"). For a DESeqDataSet or SummarizedExperiment, first take x <- assay(x); '
    "for a DGEList, x <- x$counts"
)
_COUNT_READS = "Count the reads first, with featureCounts, HTSeq or salmon, and give those counts"
_UNPACK = "Unpack it, and give the files or their folder"
_FROM_PYTHON = "Load it in Python, and give the table to bader_stream.fit() or save it as CSV"
_KINDS: dict[tuple[bytes, ...], tuple[str, str]] = {
    (b"X\n\0\0\0", b"B\n\2\0\0\0", b"B\n\3\0\0\0", b"A\n2\n", b"A\n3\n"): (
        "an R object (.rds)",
        f"Save the counts as text in R: x <- readRDS(file); {_IN_R}",
    ),
    tuple(b"RD%c%c\n" % (form, version) for form in b"XAB" for version in b"23"): (
        "an R workspace (.RData)",
        f"Save the counts as text in R: print(load(file)) names its objects; for the one with the counts, {_IN_R}",
    ),
    (b"BAM\1", b"CRAM\2", b"CRAM\3", b"@HD\tVN:", b"@SQ\tSN:"): ("aligned reads (BAM, CRAM or SAM)", _COUNT_READS),
    (b"\x26\xfc\x8f\x88", b"\xeb\xf2\x89\x87"): ("a bigWig or bigBed track", _COUNT_READS),
    (b"\x28\xb5\x2f\xfd",): ("compressed with zstd", "Unpack it with unzstd"),
    (b"7z\xbc\xaf\x27\x1c", b"Rar!\x1a\x07"): ("a 7z or RAR archive", _UNPACK),
    (b"\x1f\x8b",): ("compressed twice", "Unpack it once with gunzip"),
    (b"\x93NUMPY",): ("a NumPy array", _FROM_PYTHON),
    (b"\x80\2", b"\x80\3", b"\x80\4\x95", b"\x80\5\x95"): ("a Python pickle", _FROM_PYTHON),
    (b"ARROW1\0", b"FEA1\0"): ("a Feather or Arrow file", _FROM_PYTHON),
    (b"SQLite format 3\0",): ("an SQLite database", "Export the counts as CSV"),
    (b"MATLAB 5.0", b"MATLAB 7.3"): ("a MATLAB file", "Save the counts as CSV, with writetable"),
    (b"%PDF-",): ("a PDF document", "Give the counts as a table of text"),
}
# These are read, but not through compression.
_COMPRESSED = (b"\x89HDF", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1\x15")


def _kind(source: Source) -> tuple[str, str] | None:
    if source.content.startswith(_COMPRESSED) and not source.start.startswith(_COMPRESSED):
        return "a compressed h5ad, workbook, zip or Parquet file", "Unpack it first, with gunzip or the like"
    return next((kind for marks, kind in _KINDS.items() if source.content.startswith(marks)), None)


def _refuse(source: Source) -> NoReturn:
    kind, way_out = _kind(source) or ("", "")
    raise InputError(f"{source.given} is {kind}, which cannot be read. {way_out}.")


FORMAT = Format(_refuse, recognises=lambda source: _kind(source) is not None)
