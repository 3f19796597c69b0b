"""Tables whose cells are text: delimited files and worksheets."""

from collections.abc import Iterable

from bader_stream.base import arrow
from bader_stream.base.errors import InputError
from bader_stream.base.wording import quoted
from bader_stream.reading.tables.column_table import ColumnTable
from bader_stream.reading.tables.header import find_header
from bader_stream.reading.tables.summary_rows import is_summary_row
from bader_stream.reading.tables.table import Block, Context
from bader_stream.reading.text.numbers import NumberReader
from bader_stream.reading.text.rows import Row


class CellTable(ColumnTable):
    """A table whose cells are text."""

    def __init__(self, source: str, kind: str, sample: list[Row], numbers: NumberReader, context: Context) -> None:
        self.numbers = numbers
        self.header = header = find_header(sample, source, context.sheet_names)
        self.named = header.named
        kind = f"GCT ({kind})" if sample[0].cells[0] in ("#1.2", "#1.3") else kind
        super().__init__(source, kind, header.names, header.numeric, header.roles, context)

    def _block_from(self, rows: Iterable[Row], positions: list[int]) -> Block:
        kept = [row for row in map(self._fitted, rows) if row]

        def place(row: int, column: int) -> str:
            position = positions[column]
            name = f" ({quoted(self.header.names[position])})" if self.named else ""
            return f"line {kept[row].line}, column {position + 1}{name}"

        values = self.numbers.read([row.cells[i] for row in kept for i in positions], len(positions), place)
        labels = {label: arrow.from_texts(row.cells[i] for row in kept) for label, i in self.label_columns.items()}
        return Block(labels, values)

    def _fitted(self, row: Row) -> Row | None:
        """The row with one cell for each column; None for a comment."""
        width, cells = len(self.header.names), row.cells
        if row.is_comment and len(cells) < width and not cells[-1].isdigit():
            return None
        if len(cells) < width and is_summary_row(cells[0]):
            # HTSeq leaves its summary rows without the extra columns.
            return Row(row.line, [cells[0], *["0"] * (width - len(cells)), *cells[1:]], width)
        if len(cells) > width or row.width < width:
            found = max(len(cells), min(row.width, width))
            hint = "Look for a delimiter inside a cell" if found > width else "Complete the row or remove it"
            raise InputError(
                f"{self.source}, line {row.line}, column {min(found, width) + 1}: the row has {found} cells where "
                f"the table has {width}. {hint}."
            )
        cells = cells + [""] * (width - len(cells))
        if (column := self.header.roles.id) is not None and (not cells[column] or "\n" in cells[column]):
            fault = "spans several lines" if cells[column] else "is empty"
            raise InputError(
                f"{self.source}, line {row.line}, column {column + 1}: the feature's ID {fault}. "
                "Give it one, or remove the row."
            )
        return Row(row.line, cells, width)
