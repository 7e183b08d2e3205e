"""A text file in any encoding, as a buffer of UTF-8 that knows its line numbers."""

from __future__ import annotations

import codecs
import re

from streamclean import _limits
from streamclean._errors import DataError, LimitError, quote
from streamclean._files.options import ReadOptions
from streamclean._files.source import CHUNK_BYTES, Source, open_source

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_OUTSIDE_ASCII = re.compile(rb"[\x80-\xff]+")
_WORD_OUTSIDE_ASCII = re.compile(rb"\w{0,20}[\x80-\xff][\w\x80-\xff]{0,20}")


class Text:
    """``buffer`` holds what has been read and not yet taken.

    ``encoding`` stays ``None`` while the file has shown nothing but ASCII.
    """

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.name = source.name
        self.buffer = b""
        self.ended = False
        self._source = source
        self._options = options
        self._feeds = self._returns = 0
        head = source.read()
        self.mark = next((mark for mark in _MARKS if head.startswith(mark)), b"")
        self.encoding = _MARKS.get(self.mark) or _declared(options.encoding, head)
        self._decoder = codecs.getincrementaldecoder(self.encoding or "utf-8")()
        self._append(head[len(self.mark) :], final=not head)

    def more(self) -> bool:
        """Read on. Returns ``False`` if the end had been reached already."""
        if self.ended:
            return False
        held = len(self.buffer)
        if held > _limits.RECORD_BYTES:
            raise self.too_long(0)
        chunks = [self._source.read()]
        # Doubling keeps the rescanning of one huge record linear.
        while chunks[-1] and held > CHUNK_BYTES and sum(map(len, chunks)) < held:
            chunks.append(self._source.read())
        self._append(b"".join(chunks), final=not chunks[-1])
        return True

    def whole_lines(self) -> int:
        """How much of the buffer is complete lines."""
        if self.ended:
            return len(self.buffer)
        # A carriage return at the very end may be half of a line end.
        return max(self.buffer.rfind(b"\n"), self.buffer.rfind(b"\r", 0, -1)) + 1

    def take(self, size: int) -> bytes:
        """Remove the start of the buffer."""
        taken, self.buffer = self.buffer[:size], self.buffer[size:]
        self._feeds += taken.count(b"\n")
        self._returns += taken.count(b"\r")
        return taken

    def where(self, offset: int) -> str:
        """The file and the line of a position in the buffer."""
        ends = self._feeds + self.buffer.count(b"\n", 0, offset)
        ends = ends or self._returns + self.buffer.count(b"\r", 0, offset)
        return f"{self.name}, line {ends + 1}"

    def final_encoding(self) -> str:
        """The encoding to write a letter outside ASCII in. A file is searched ahead for it."""
        if self.encoding is None and not self.ended and self._source.on_disk:
            with open_source(self.name) as source:
                ahead = Text(source, self._options)
                while ahead.encoding is None and not ahead.ended:
                    ahead.take(len(ahead.buffer))
                    ahead.more()
            return ahead.encoding or "utf-8"
        return self.encoding or "utf-8"

    def too_long(self, offset: int) -> LimitError:
        """The error for a record past the limit."""
        return LimitError(
            f"{self.where(offset)}: a record is longer than the limit of {_limits.RECORD_BYTES} "
            "bytes; look for a quote or a bracket that is never closed"
        )

    def _append(self, chunk: bytes, *, final: bool) -> None:
        self.ended = final
        narrow = self.encoding in (None, "utf-8", "cp1252")
        if narrow and not self._feeds and b"\0" in (self.buffer[:64] + chunk)[:64]:
            raise DataError(
                f"{self.name} is not CSV, JSON, Parquet or xlsx; if it is text, give --encoding"
            )
        try:
            text = self._decoder.decode(chunk, final)
            self.buffer += text.encode()
        except UnicodeDecodeError as error:
            self._change_encoding(error)
            self._append(error.object, final=final)
            return
        except UnicodeError:
            raise DataError(f"{self.name} is not {self.encoding}; check --encoding") from None
        if self.encoding is None and not text.isascii():
            self.encoding = "utf-8"

    def _change_encoding(self, error: UnicodeDecodeError) -> None:
        """Fall back on Windows-1252 where that is plausible, and refuse otherwise."""
        data = error.object
        if self.encoding is None and _looks_western(data):
            word = _WORD_OUTSIDE_ASCII.findall(data)[0].decode("cp1252")
            self._options.note(
                f"{self.name} is not UTF-8, and was read as Windows-1252; "
                f"if {quote(word)} looks wrong, give --encoding"
            )
            self.encoding = "cp1252"
            self._decoder = codecs.getincrementaldecoder(self.encoding)()
            return
        self.buffer += data[: error.start].decode(self.encoding or "utf-8", "replace").encode()
        guess = None if self.encoding or _mostly_utf8(data) else _likeliest(data)
        advice = f"it looks like --encoding {guess}" if guess else "give --encoding, or mend it"
        raise DataError(
            f"{self.where(len(self.buffer))}: the byte 0x{data[error.start]:02x} is not "
            f"{self.encoding or 'UTF-8'} text; {advice}"
        ) from None


def _declared(encoding: str | None, head: bytes) -> str | None:
    """The encoding of a file without a byte-order mark, if the user or its zero bytes tell."""
    name = codecs.lookup(encoding).name.removesuffix("-sig") if encoding else None
    if name not in (None, "utf-16", "utf-32"):
        return name
    even, odd = head[0:256:2], head[1:256:2]
    big, little = (half.count(0) > len(half) / 3 for half in (even, odd))
    if name is None and big == little:
        return None
    return f"{name or 'utf-16'}-{'be' if head[:1] == bytes(1) or big > little else 'le'}"


def _mostly_utf8(data: bytes) -> bool:
    text = data.decode(errors="replace")
    outside_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return outside_ascii >= 2 * text.count("\ufffd")


def _looks_western(data: bytes) -> bool:
    """Western text has an accent here and there; other scripts fill whole words."""
    runs = _OUTSIDE_ASCII.findall(data)
    try:
        b"".join(runs).decode("cp1252")
    except UnicodeDecodeError:
        return False
    return sum(map(len, runs)) < 2 * len(runs) and not _mostly_utf8(data)


def _likeliest(data: bytes) -> str | None:
    import charset_normalizer

    lines = [line for line in data.splitlines() if not line.isascii()]
    best = charset_normalizer.from_bytes(b"\n".join(lines[:200])).best()
    return best.encoding if best else None
