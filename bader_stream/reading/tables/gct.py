"""GCT, whose second line says how many rows and columns are counts, and how many describe them."""

import logging

from bader_stream.base.errors import InputError
from bader_stream.base.wording import quoted
from bader_stream.reading.tables.columns import Roles, are_row_numbers, is_gene_name, plain
from bader_stream.reading.tables.header import Header, find_header
from bader_stream.reading.text.names import Names
from bader_stream.reading.text.rows import Row

log = logging.getLogger(__name__)


def is_gct(rows: list[Row]) -> bool:
    return len(rows) > 1 and rows[0].cells[0] in ("#1.2", "#1.3")


def _roles(names: list[str], described_by: int, body: list[Row]) -> Roles:
    keys = [plain(name) for name in names[: 1 + described_by]]
    # GTEx numbers the rows in the first column, and gives the IDs as Name.
    own = keys.index("name") if "name" in keys and are_row_numbers([row.cells[0] for row in body]) else 0
    tests = (lambda key: key.endswith(("symbol", "genename")), "description".__eq__, is_gene_name)
    name = next((i for test in tests for i, key in enumerate(keys) if i != own and test(key)), None)
    return Roles(own, name, list(range(1 + described_by, len(names))), None)


def gct_header(rows: list[Row], source: str, in_sheet: Names) -> tuple[Header, int]:
    """The header, and the number of rows of counts that the file announces."""
    sizes, place = rows[1].cells, f"{source}, line {rows[1].line}"
    if len(sizes) not in (2, 4) or not all(map(str.isdecimal, sizes)):
        raise InputError(
            f"{place}: a GCT gives its numbers of rows and columns here, not {quoted(' '.join(sizes))}. "
            "Put them there, or remove the lines above the header."
        )
    length, libraries, *metadata = map(int, sizes)
    if not metadata:
        header = find_header(rows[2:], source, in_sheet)
        if len(header.roles.libraries) != libraries:
            log.warning(f"{place}: it announces {libraries:,} libraries, and has {len(header.roles.libraries):,}.")
        return header, length
    body = rows[3 + metadata[1] :]
    if not body:
        raise InputError(f"{place}: no counts follow the {metadata[1]:,} rows of metadata that it announces.")
    names = rows[2].cells
    if len(names) != 1 + metadata[0] + libraries:
        raise InputError(
            f"{place}: it announces the IDs, {metadata[0]:,} columns of metadata and {libraries:,} of counts, but the "
            f"header has {len(names):,} cells. Correct that line."
        )
    numeric = [column > metadata[0] for column in range(len(names))]
    return Header(names, True, numeric, _roles(names, metadata[0], body), body[0], ["#1.3"]), length


def check_length(announced: int, found: int, header: Header, source: str) -> None:
    words = f"{source}, line 2: it announces {announced:,} rows of counts and has {found:,}."
    if found < announced:
        raise InputError(f"{words} If it is cut short, copy it again; if rows were taken out, correct that line.")
    if found > announced and header.titles == ["#1.3"]:
        raise InputError(f"{words} Some may be metadata. Correct that line.")
    if found > announced:
        log.warning(f"{words} All are read.")
