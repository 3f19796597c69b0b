"""What a format tells the reader about itself, and what it is shown of a file."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from bader_stream.base.errors import InputError
from bader_stream.reading.paths import rereadable
from bader_stream.reading.tables.table import Context, Table
from bader_stream.reading.text.decoding import Piece, TextFile, first_bytes, first_content
from bader_stream.reading.text.rows import sample_of


class Source:
    """A file or a folder that may hold counts."""

    def __init__(self, given: Path, context: Context) -> None:
        self.context = context
        self.given = context.shown(given)
        """What messages call it."""
        self.path = rereadable(given, context)
        self.start = b"" if self.path.is_dir() else first_bytes(self.path)

    @cached_property
    def content(self) -> bytes:
        """The first bytes, once decompressed."""
        return first_content(self.path) if self.start else b""

    @cached_property
    def text(self) -> TextFile:
        return TextFile(self.path, self.context.options.encoding, str(self.given))

    @cached_property
    def sample(self) -> Piece:
        """The first lines. It is an error if the file is not text."""
        return sample_of(self.text)

    @contextmanager
    def naming_damage(self) -> Iterator[None]:
        try:
            yield
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{self.given} is truncated or damaged ({error}). Copy or download it again.") from None


class Format(NamedTuple):
    """A format is recognised by its first bytes, the files in its folder, its first line, or as an object."""

    read_file: Callable[[Source], Table] | None = None
    marks: tuple[bytes, ...] = ()
    """The bytes that its files start with."""
    recognises: Callable[[Source], bool] | None = None
    """Tests whether a source is of this format, where no mark can tell. It is tried before the marks."""
    unpack: Callable[[Source], Path] | None = None
    """For an archive: gives a folder or a file to read in its place."""
    folder_marks: tuple[str, ...] = ()
    """A folder is of this format if it holds a file of one of these names."""
    text_marks: tuple[bytes, ...] = ()
    """How its text starts, once unpacked and decoded."""
    tool_files: tuple[str, ...] = ()
    """Patterns of the names that tools give their counts, best first. In a folder, other files lie beside them."""
    endings: tuple[str, ...] = ()
    """Patterns of the names to look for in a folder that has no tool's files."""
    read_object: Callable[[Any, Context], Table] | None = None
    attributes: tuple[str, ...] = ()
    """An object is of this format if it has them all."""
    last_resort: bool = False
    """It is tried after all other formats."""
