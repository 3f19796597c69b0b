"""The one place where bytes become text: compression, encodings and line endings."""

import bz2
import codecs
import gzip
import io
import logging
import lzma
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag

log = logging.getLogger(__name__)

# In bytes. Ample for a row of counts, and it keeps a file with no line ends from filling the memory.
LONGEST_LINE = 2**26
# Larger pieces mean fewer calls of the parser, and more memory.
PIECE_BYTES = 2**22
# How far back the start of a quoted cell is sought. Beyond this, the quote is taken for one that was never closed.
_MOST_LINES_IN_CELL = 50
# Enough text to show UTF-16's pattern of zero bytes.
_BYTES_TO_JUDGE = 2000
_DOS_END_OF_FILE = b"\x1a"

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\0": lzma.open}
_OPENERS |= {b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, OSError)


class Piece(NamedTuple):
    """Whole lines in UTF-8, each ending in a line feed. Lines count from 1."""

    first_line: int
    data: bytes


def first_bytes(path: Path, size: int = 16) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def _opened(path: Path) -> IO[bytes]:
    """The file, decompressed if its first bytes call for that."""
    start = first_bytes(path)
    for mark, opener in _OPENERS.items():
        if start.startswith(mark):
            return opener(path, "rb")
    return path.open("rb")


def first_content(path: Path, size: int = 512) -> bytes:
    """The first bytes, once decompressed. Damage is left for the reader to report, with its line."""
    try:
        with _opened(path) as file:
            return file.read(size)
    except _DAMAGE:
        return b""


def _encoding_of(start: bytes) -> str | None:
    """The encoding that a file declares, or that its zero bytes give away."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[:_BYTES_TO_JUDGE:2], start[1:_BYTES_TO_JUDGE:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def _end_of_last_row(data: bytes) -> int:
    """The end of the last whole line, stepping back out of a quoted cell that spans lines."""
    last_line_end = data.rfind(b"\n") + 1
    if b'"' not in data:
        return last_line_end
    end = last_line_end
    quotes = data.count(b'"', 0, end)
    for _ in range(_MOST_LINES_IN_CELL):
        if quotes % 2 == 0:
            return end or last_line_end
        line_start = data.rfind(b"\n", 0, end - 1) + 1
        quotes -= data.count(b'"', line_start, end)
        end = line_start
    return last_line_end


def _with_line_feeds(data: bytes) -> tuple[bytes, bytes]:
    """The text with every line ending a line feed, and any carriage returns at its end, which may be half of a pair."""
    if b"\r" not in data:
        return data, b""
    text = data.rstrip(b"\r")
    held_back = data[len(text) :]
    for ending in (b"\r\r\n", b"\r\n", b"\r"):
        text = text.replace(ending, b"\n")
    return text, held_back


class TextFile:
    """A text file that can be read any number of times, in pieces."""

    def __init__(self, path: Path, encoding: str | None = None, name: str | None = None) -> None:
        self.path = path
        self.name = name or str(path)
        self.fallback = encoding
        self._is_utf8: bool | None = None

    def pieces(self, size: int = PIECE_BYTES) -> Iterator[Piece]:
        line = 1
        rest = b""
        try:
            for data in self._normalised(size):
                rest += data
                if len(rest) > LONGEST_LINE and not 0 <= rest.find(b"\n") <= LONGEST_LINE:
                    raise InputError(
                        f"{self.name}, line {line}: the line is longer than the limit of {LONGEST_LINE >> 20} MB. "
                        "Check that this is a table with one feature on each line."
                    )
                if b"\n" in data:
                    end = _end_of_last_row(rest)
                    piece, rest = rest[:end], rest[end:]
                    yield self._decoded(line, piece)
                    line += piece.count(b"\n")
        except UnicodeError as error:
            raise InputError(
                f"{self.name}, after line {line - 1}: the text is cut short or damaged ({error}). Save it as UTF-8."
            ) from None
        except _DAMAGE as error:
            line += rest.count(b"\n")
            raise InputError(
                f"{self.name}, near line {line}: the file is truncated or damaged ({error}). Copy or download it again."
            ) from None
        rest = rest.rstrip(_DOS_END_OF_FILE)
        if rest:
            yield self._decoded(line, rest if rest.endswith(b"\n") else rest + b"\n")

    def _normalised(self, size: int) -> Iterator[bytes]:
        """Decompressed, with wide encodings turned into UTF-8 and every line ending into a line feed."""
        with _opened(self.path) as file:
            reads = _reads(file, size)
            data = next(reads, b"")
            encoding = _encoding_of(data)
            decoder = None
            if encoding:
                self._is_utf8 = True
                if encoding != "utf-8":
                    decoder = codecs.getincrementaldecoder(encoding)()
            data = data.removeprefix(codecs.BOM_UTF8)
            held_back = b""
            while data:
                if decoder:
                    data = decoder.decode(data).encode()
                data, held_back = _with_line_feeds(held_back + data)
                yield data
                data = next(reads, b"")
            if decoder:
                # This raises if the text ends in the middle of a character.
                decoder.decode(b"", final=True)

    def _decoded(self, line: int, data: bytes) -> Piece:
        zero = data.find(0)
        if zero >= 0:
            line += data.count(b"\n", 0, zero)
            raise InputError(
                f"{self.name}, line {line}: this is binary data, or damaged text. Give a table of counts as text."
            )
        if data.isascii():
            return Piece(line, data)
        if self._is_utf8 is None:
            self._choose_encoding(line, data)
        encoding = "utf-8" if self._is_utf8 else self.fallback or "cp1252"
        try:
            return Piece(line, data.decode(encoding).encode())
        except UnicodeDecodeError as error:
            line += data.count(b"\n", 0, error.start)
            raise InputError(
                f"{self.name}, line {line}: the byte 0x{data[error.start]:02X} is not {encoding} text. "
                f"Save the file as UTF-8, or name its encoding with {flag('encoding')}."
            ) from None

    def _choose_encoding(self, line: int, data: bytes) -> None:
        """Text in a code page is almost never valid UTF-8. Which code page it is, no file says."""
        try:
            data.decode()
            self._is_utf8 = True
        except UnicodeDecodeError as error:
            # Valid characters beside the bad byte mean damaged UTF-8, which the caller reports.
            self._is_utf8 = not self.fallback and not data.decode(errors="ignore").isascii()
            if not self._is_utf8 and not self.fallback:
                line += data.count(b"\n", 0, error.start)
                near = data[max(0, error.start - 15) : error.start + 15].decode("cp1252", "replace")
                log.warning(
                    f"{self.name} is not UTF-8, so it is read as Windows-1252; line {line} then has {near!r}. "
                    f"If that is wrong, name the encoding with {flag('encoding')}."
                )

    def pieces_from(self, line: int) -> Iterator[Piece]:
        for piece in self.pieces():
            parts = piece.data.split(b"\n", max(0, line - piece.first_line))
            if parts[-1]:
                yield Piece(piece.first_line + len(parts) - 1, parts[-1])

    def lines(self) -> Iterator[tuple[int, str]]:
        for piece in self.pieces():
            yield from enumerate(piece.data.decode().split("\n")[:-1], piece.first_line)


def _reads(file: Any, size: int) -> Iterator[bytes]:
    """Reads of about `size` bytes. What came before a fault is handed over first, so that its line is known."""
    while True:
        buffer = io.BytesIO()
        try:
            while buffer.tell() < size and (data := file.read1(size - buffer.tell())):
                buffer.write(data)
        except _DAMAGE:
            if buffer.tell():
                yield buffer.getvalue()
            raise
        if not buffer.tell():
            return
        yield buffer.getvalue()
