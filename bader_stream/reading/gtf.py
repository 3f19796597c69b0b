"""The transcripts, genes and symbols of a GTF or GFF3 file, as the rows of a table."""

import re
from collections.abc import Iterator

from bader_stream.reading.text.decoding import TextFile

_GTF_LINE = re.compile(rb"(?m)^[^#\t\n]+\t[^\t\n]*\t[^\t\n]+\t\d+\t\d+\t[^\t\n]*\t[-+.?]\t[^\t\n]*\t\w+[ =]")
_GTF_TITLES = ["transcript_id", "gene_id", "gene_name"]
_ATTRIBUTE = re.compile(r'(?:^|; ?)(transcript_id|gene_id|gene_name|gene|Name|ID|Parent)[ =]"?([^";]*)')
_PREFIX = re.compile("^(gene|transcript):")


def is_gtf(start: bytes) -> bool:
    """Whether a file that starts so is a GTF or a GFF3."""
    return _GTF_LINE.search(start) is not None


def gtf_rows(file: TextFile) -> Iterator[list[str]]:
    """A row for each gene and each transcript, from GTF's attributes or GFF3's."""
    yield _GTF_TITLES
    seen, names, last = set(), {}, ""
    for _, line in file.lines():
        cells = line.split("\t")
        # A transcript's exons repeat the start of its attributes.
        if len(cells) < 9 or line.startswith("#") or (cells[8].startswith(last) and last):
            continue
        own = dict(_ATTRIBUTE.findall(cells[8]))
        last = (
            cells[8].partition(f'"{own["transcript_id"]}";')[0] + f'"{own["transcript_id"]}";'
            if own.get("transcript_id") and "gene_id" in cells[8].partition("transcript_id")[0]
            else ""
        )
        is_gene, is_transcript = cells[2].endswith("gene"), cells[2].endswith(("RNA", "transcript"))
        gene = own.get("gene_id") or _PREFIX.sub(
            "", own.get("ID" if is_gene else "Parent", "") * (is_gene or is_transcript)
        )
        transcript = "" if is_gene else own.get("transcript_id") or _PREFIX.sub("", own.get("ID", "")) * is_transcript
        if name := own.get("gene_name") or own.get("gene") or own.get("Name", "") * is_gene:
            names[gene] = name
        if gene and (transcript, gene) not in seen:
            seen.add((transcript, gene))
            yield [transcript, gene, names.get(gene, "")]
