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


def _name_column(keys: list[str], id_column: int) -> int | None:
    """The column of genes' names, by the most telling of these titles."""
    others = [(column, key) for column, key in enumerate(keys) if column != id_column]
    candidates = [column for column, key in others if key.endswith(("symbol", "genename"))]
    candidates += [column for column, key in others if key == "description"]
    candidates += [column for column, key in others if is_gene_name(key)]
    return next(iter(candidates), None)


def _roles(names: list[str], first_library: int, body: list[Row]) -> Roles:
    keys = [plain(name) for name in names[:first_library]]
    id_column = 0
    if "name" in keys and are_row_numbers([row.cells[0] for row in body]):
        # GTEx numbers the rows in the first column, and gives the IDs as Name.
        id_column = keys.index("name")
    libraries = list(range(first_library, len(names)))
    return Roles(id_column, _name_column(keys, id_column), libraries, None)


def gct_header(rows: list[Row], source: str, in_sheet: Names) -> tuple[Header, int]:
    """The header, and the number of rows of counts that the file announces."""
    sizes = rows[1].cells
    location = f"{source}, line {rows[1].line}"
    if len(sizes) not in (2, 4) or not all(map(str.isdecimal, sizes)):
        raise InputError(
            f"{location}: a GCT gives its numbers of rows and columns here, not {quoted(' '.join(sizes))}. "
            "Put them there, or remove the lines above the header."
        )
    length, libraries = map(int, sizes[:2])
    if len(sizes) == 2:
        header = find_header(rows[2:], source, in_sheet)
        if len(header.roles.libraries) != libraries:
            log.warning(f"{location}: it announces {libraries:,} libraries, and has {len(header.roles.libraries):,}.")
        return header, length
    annotation_columns, annotation_rows = map(int, sizes[2:])
    first_library = 1 + annotation_columns
    # The version, the sizes and the header come first.
    body = rows[3 + annotation_rows :]
    if not body:
        raise InputError(f"{location}: no counts follow the {annotation_rows:,} rows of metadata that it announces.")
    names = rows[2].cells
    if len(names) != first_library + libraries:
        raise InputError(
            f"{location}: it announces the IDs, {annotation_columns:,} columns of metadata and {libraries:,} of "
            f"counts, but the header has {len(names):,} cells. Correct that line."
        )
    numeric = [column >= first_library for column in range(len(names))]
    roles = _roles(names, first_library, body)
    return Header(names, named=True, numeric=numeric, roles=roles, first_row=body[0], titles=["#1.3"]), length


def check_length(announced: int, found: int, header: Header, source: str) -> None:
    mismatch = f"{source}, line 2: it announces {announced:,} rows of counts and has {found:,}."
    if found < announced:
        raise InputError(f"{mismatch} If it is cut short, copy it again; if rows were taken out, correct that line.")
    if found > announced and header.titles == ["#1.3"]:
        raise InputError(f"{mismatch} Some may be metadata. Correct that line.")
    if found > announced:
        log.warning(f"{mismatch} All are read.")
