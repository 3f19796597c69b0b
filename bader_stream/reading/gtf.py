"""The transcripts, genes and symbols of a GTF or GFF3 file, as the rows of a table.

Only the type and a few attributes of a line are needed, and most lines are exons that can be passed over unparsed.
General parsers build a data frame or a database of every line, with dependencies that a plain run does not load.
"""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from urllib.parse import unquote

from bader_stream.reading.text.decoding import TextFile

_VERSION_LINE = re.compile(rb"##gff-version\s")
_FEATURE_LINE = re.compile(
    rb"(?m)^[^#\t\n]+\t[^\t\n]*\t[^\t\n]+\t\d+\t\d+\t[^\t\n]*\t[-+.?]\t[^\t\n]*\t *[A-Za-z_][\w.-]*[ =]"
)
_GTF_ATTRIBUTE = re.compile(r'([^\s;"]+) +(?:"([^"]*)"|([^;"]*))')
_GFF3_START = re.compile(r'\s*[^\s=;"]+ *=')
_GFF3_ATTRIBUTE = re.compile(r"; *(ID|Parent|Name|gene_id|geneID|transcript_id|gene_name|gene|locus_tag) *=([^;]*)")
_GFF3_PARENT = re.compile(r"(?:^|;) *Parent=([^;,]*)")
_ENSEMBL_PREFIX = re.compile("^(gene|transcript):")
_TRANSCRIPT_PARTS = frozenset(
    {"exon", "CDS", "intron", "UTR", "five_prime_UTR", "three_prime_UTR", "start_codon", "stop_codon"}
)


def is_gtf(start: bytes) -> bool:
    """Whether a file that starts so is a GTF or a GFF3."""
    return bool(_VERSION_LINE.match(start) or _FEATURE_LINE.search(start))


def _types_and_attributes(file: TextFile) -> Iterator[tuple[str, str]]:
    for _, line in file.lines():
        if line.startswith("##FASTA"):
            return
        cells = line.split("\t")
        if len(cells) >= 9 and not line.startswith("#") and cells[8] not in ("", "."):
            yield cells[2], cells[8]


def _gtf_attributes(text: str) -> dict[str, str]:
    """A value in quotes may hold semicolons. Of repeated keys the first counts."""
    attributes = _GTF_ATTRIBUTE.findall(text)
    return {key: quoted or bare.strip() for key, quoted, bare in reversed(attributes)}


def _start_with_both_ids(text: str) -> str | None:
    """The attributes up to the end of the gene's and the transcript's ID, which a transcript's other lines repeat."""
    wanted = {"gene_id", "transcript_id"}
    for attribute in _GTF_ATTRIBUTE.finditer(text):
        wanted.discard(attribute[1])
        if not wanted:
            return text[: attribute.end()] + ";"
    return None


def _rows_of_gtf(lines: Iterable[tuple[str, str]]) -> Iterator[list[str]]:
    pairs: dict[tuple[str, str], None] = {}
    symbols: dict[str, str] = {}
    known_start = None
    for feature_type, text in lines:
        if known_start and text.startswith(known_start):
            continue
        attributes = _gtf_attributes(text)
        gene = attributes.get("gene_id")
        if not gene:
            continue
        symbol = attributes.get("gene_name") or attributes.get("gene")
        if symbol:
            symbols.setdefault(gene, symbol)
        # Early GENCODE gives a gene's line the gene's ID as its transcript_id.
        transcript = "" if feature_type == "gene" else attributes.get("transcript_id", "")
        pairs[transcript, gene] = None
        known_start = _start_with_both_ids(text) if transcript else None
    yield ["transcript_id", "gene_id", "gene_name"]
    for transcript, gene in pairs:
        yield [transcript, gene, symbols.get(gene, "")]


class _Feature(NamedTuple):
    """A line of a GFF3. What it lacks is empty."""

    id: str
    type: str = ""
    parents: tuple[str, ...] = ()
    transcript_id: str = ""
    gene_id: str = ""
    locus_tag: str = ""
    symbol: str = ""
    name: str = ""

    @property
    def has_gene_type(self) -> bool:
        return self.type.endswith("gene")


def _decoded(value: str) -> str:
    return unquote(value.strip().strip('"'))


def _gff3_feature(feature_type: str, text: str) -> _Feature:
    written = dict(_GFF3_ATTRIBUTE.findall(";" + text))
    attributes = {key: _decoded(value) for key, value in written.items()}
    # A comma within an ID is percent-encoded, so the list is split before it is decoded.
    parents = map(_decoded, written.get("Parent", "").split(","))
    return _Feature(
        id=attributes.get("ID", ""),
        type=feature_type,
        parents=tuple(filter(None, parents)),
        transcript_id=attributes.get("transcript_id", ""),
        gene_id=attributes.get("gene_id") or attributes.get("geneID", ""),
        locus_tag=attributes.get("locus_tag", ""),
        symbol=attributes.get("gene_name") or attributes.get("gene", ""),
        name=attributes.get("Name", ""),
    )


def _gff3_features(lines: Iterable[tuple[str, str]]) -> list[_Feature]:
    """All but the parts of known transcripts. A CDS directly under its gene, as in bacteria, stands for one."""
    features: dict[_Feature, None] = {}
    transcripts = set()
    for feature_type, text in lines:
        if feature_type in _TRANSCRIPT_PARTS:
            parent = _GFF3_PARENT.search(text)
            if parent and parent[1] in transcripts:
                continue
        feature = _gff3_feature(feature_type, text)
        features[feature] = None
        if feature.parents and not feature.has_gene_type:
            transcripts.add(feature.id)
    return list(features)


def _lineages(feature: _Feature, by_id: dict[str, _Feature]) -> Iterator[list[_Feature]]:
    """For each of its parents: the feature, that parent, and the parent's ancestors."""
    if not feature.parents:
        yield [feature]
    for parent in feature.parents:
        # A damaged file may have features that are each other's parents.
        lineage = [feature, by_id.get(parent) or _Feature(parent)]
        while lineage[-1].parents and lineage[-1] not in lineage[:-1]:
            ancestor = lineage[-1].parents[0]
            lineage.append(by_id.get(ancestor) or _Feature(ancestor))
        yield lineage


def _gff3_row(lineage: list[_Feature], parent_ids: set[str]) -> list[str] | None:
    """None for a feature of no gene. Transcripts are of many types, so they are known by what they descend from."""
    feature = lineage[0]
    # The highest gene, since a gene may lie in an operon, and a transcript's type may be processed_pseudogene.
    gene = next((ancestor for ancestor in reversed(lineage) if ancestor.has_gene_type), lineage[-1])
    is_part = feature.type in _TRANSCRIPT_PARTS
    has_gene_line = gene.has_gene_type or (gene is not feature and not is_part)
    gene_id = feature.gene_id or gene.gene_id
    if has_gene_line:
        gene_id = gene_id or _ENSEMBL_PREFIX.sub("", gene.id)
    gene_id = gene_id or gene.locus_tag
    if not gene_id:
        return None
    symbol = gene.symbol or feature.symbol
    if has_gene_line:
        symbol = symbol or gene.name
    if feature is gene and (has_gene_line or (feature.gene_id and feature.id.startswith("gene:"))):
        # gffread writes a gene that has no transcript as a transcript, under the gene's ID.
        stand_in = "" if gene.id in parent_ids else gene.id
        return ["", gene_id, symbol or gene.name, stand_in, gene.id, gene.locus_tag]
    transcript = feature.transcript_id or _ENSEMBL_PREFIX.sub("", feature.id)
    return [transcript, gene_id, symbol, feature.id, gene.id, gene.locus_tag]


def _rows_of_gff3(lines: Iterable[tuple[str, str]]) -> Iterator[list[str]]:
    """The last three columns hold the other IDs that counting tools take from such a file, as they are written."""
    features = _gff3_features(lines)
    by_id = {feature.id: feature for feature in reversed(features)}
    parent_ids = {parent for feature in features if feature.type not in _TRANSCRIPT_PARTS for parent in feature.parents}
    yield ["transcript_id", "gene_id", "gene_name", "feature_id", "parent_id", "locus_tag"]
    for feature in features:
        for lineage in _lineages(feature, by_id):
            row = _gff3_row(lineage, parent_ids)
            if row:
                yield row


def gtf_rows(file: TextFile) -> Iterator[list[str]]:
    """A header, and a row for each transcript. The row of a gene itself has no transcript."""
    lines = _types_and_attributes(file)
    first = list(itertools.islice(lines, 1))
    is_gff3 = any(_GFF3_START.match(text) for _, text in first)
    read_rows = _rows_of_gff3 if is_gff3 else _rows_of_gtf
    return read_rows(itertools.chain(first, lines))
