"""Tables whose cells are text: delimited files and worksheets."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator

from bader_stream.base import arrow
from bader_stream.base.errors import InputError
from bader_stream.base.wording import quoted
from bader_stream.reading.tables.column_table import ColumnTable
from bader_stream.reading.tables.gct import check_length, gct_header, is_gct
from bader_stream.reading.tables.header import find_header
from bader_stream.reading.tables.table import Context, RowBatch
from bader_stream.reading.text.numbers import NumberReader
from bader_stream.reading.text.rows import Row
from bader_stream.reading.text.summaries import count_or_zero, is_summary_row, is_total

# The rows from which the columns' roles are judged. More would judge better, and cost memory for each open file.
_HEAD_ROWS = 60


def _is_feature(row: Row) -> bool:
    return not (row.is_comment or is_summary_row(row.cells[0]) or is_total(row.cells[0]))


class CellTable(ColumnTable):
    """A table whose cells are text."""

    def __init__(self, source: str, kind: str, sample: list[Row], numbers: NumberReader, context: Context) -> None:
        self.numbers = numbers
        self.announced_rows = None
        if is_gct(sample):
            kind = f"GCT ({kind})"
            header, self.announced_rows = gct_header(sample, source, context.sheet_names)
        else:
            header = find_header(sample, source, context.sheet_names)
        self.header = header
        self.named = header.named
        body = [row for row in sample if row.line >= header.first_row.line]
        features = [row for row in body if _is_feature(row)] or body
        # Thousands of files may be open at once, so little of each is kept.
        self._head = ["\0".join(row.cells) for row in features[:_HEAD_ROWS]]
        super().__init__(source, kind, header.names, header.numeric, header.roles, context)

    def cells(self, column: int) -> list[str]:
        padded = (row + "\0" * column for row in self._head)
        return [row.split("\0", column + 1)[column] for row in padded]

    @abstractmethod
    def last_cells(self) -> list[str]:
        """The last row, where some tools leave their mark."""

    def batches(self, chosen: list[int]) -> Iterator[RowBatch]:
        rows = 0
        for batch in super().batches(chosen):
            rows += len(batch.values)
            yield batch
        if self.announced_rows is not None:
            check_length(self.announced_rows, rows, self.header, self.source)

    def _batch_from(self, rows: Iterable[Row], positions: list[int]) -> RowBatch:
        kept = [row for row in map(self._fitted, rows) if row]

        def locate(row: int, column: int) -> str:
            position = positions[column]
            name = f" ({quoted(self.header.names[position])})" if self.named else ""
            return f"line {kept[row].line}, column {position + 1}{name}"

        values = self.numbers.read(self._cells_of(kept, positions), len(positions), locate)
        labels = {label: arrow.from_texts(row.cells[i] for row in kept) for label, i in self.label_columns.items()}
        return RowBatch(labels, values)

    def _cells_of(self, rows: list[Row], positions: list[int]) -> list[str]:
        """Row after row. Summaries are columns where the libraries are rows."""
        id_column = self.header.roles.id or 0
        summaries = [index for index, position in enumerate(positions) if is_summary_row(self.names[position])]
        all_cells: list[str] = []
        for row in rows:
            cells = [row.cells[position] for position in positions]
            summary_cells = range(len(cells)) if is_summary_row(row.cells[id_column]) else summaries
            for index in summary_cells:
                cells[index] = count_or_zero(cells[index])
            all_cells += cells
        return all_cells

    def _fitted(self, row: Row) -> Row | None:
        """The row with one cell for each column; None for a comment."""
        width = len(self.header.names)
        cells = row.cells
        if row.is_comment and len(cells) < width and not cells[-1].isdigit():
            return None
        if len(cells) < width and is_summary_row(cells[0]):
            # HTSeq leaves its summary rows without the extra columns, and GDC leaves those empty.
            padding = ["0"] * (width - len(cells))
            counts = [cell or "0" for cell in cells[1:]]
            return Row(row.line, [cells[0], *padding, *counts], width)
        if len(cells) > width or row.width < width:
            found = max(len(cells), min(row.width, width))
            hint = "Look for a delimiter inside a cell" if found > width else "Complete the row or remove it"
            raise InputError(
                f"{self.source}, line {row.line}, column {min(found, width) + 1}: the row has {found} cells where "
                f"the table has {width}. {hint}."
            )
        cells = cells + [""] * (width - len(cells))
        column = self.header.roles.id
        if column is not None and (not cells[column] or "\n" in cells[column]):
            fault = "spans several lines" if cells[column] else "is empty"
            raise InputError(
                f"{self.source}, line {row.line}, column {column + 1}: the feature's ID {fault}. "
                "Give it one, or remove the row."
            )
        return Row(row.line, cells, width)
