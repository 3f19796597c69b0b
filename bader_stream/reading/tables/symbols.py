"""Genes' symbols, where no column is called so."""

import re
from collections.abc import Sequence

from bader_stream.reading.tables.columns import Cells, Roles, plain

# How IDs that hold a symbol look, and a pattern that fits every ID and captures the symbol.
_INSIDE_IDS = (
    (re.compile(r"ENS\w*T[^|]+\|ENS\w*G([^|]*\|){5}.*"), r"^(?:(?:[^|]*\|){5}([^|]*))?.*$"),  # GENCODE's transcripts
    (re.compile(r"(?!ENS)[^|]+\|(\d+|ENS\w*G\d[^|]*)"), r"^(?:([^|?]*)\|)?.*$"),  # TCGA's TP53|7157
    (re.compile(r"[^|]+\|[^|]+"), r"^[^|]*\|?(.*)$"),  # prepDE's ENSG00000141510|TP53
)


def _are_symbols(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * len(set(filled)) > max(len(filled), 2) and not any(" " in cell for cell in filled)


def with_symbols(roles: Roles, names: Sequence[str], numeric: Sequence[bool], cells: Cells) -> Roles:
    """`names` are empty where the header gives none."""
    if roles.gene_name is not None or roles.id is None:
        return roles
    taken = {roles.id, *roles.libraries, *(roles.region or ())}
    for column, is_numeric in enumerate(numeric):
        if column in taken or is_numeric:
            continue
        key = plain(names[column])
        # MAGeCK calls it Gene. HTSeq puts its extra attributes after the ID, and does not name them.
        may_hold_symbols = key == "description" or (not key and column == roles.id + 1 and not roles.region)
        if key in ("gene", "targetgene") or (may_hold_symbols and _are_symbols(cells(column))):
            return roles._replace(gene_name=column)
    ids_with_bar = [cell for cell in cells(roles.id) if "|" in cell]
    # The same word before every bar is a database's prefix, as in gi|4557757.
    if len({cell.partition("|")[0] for cell in ids_with_bar}) > 1:
        for shape, pattern in _INSIDE_IDS:
            if all(map(shape.fullmatch, ids_with_bar)):
                return roles._replace(symbol_in_id=pattern)
    return roles
