"""A text file in any encoding, as a buffer of UTF-8 that knows its line numbers."""

from __future__ import annotations

import codecs
import contextlib
import re
from collections.abc import Iterator

from streamclean import _limits
from streamclean._errors import DataError, LimitError, quote
from streamclean._files.codepages import advice_on, declared, looks_western
from streamclean._files.options import ReadOptions
from streamclean._files.source import CHUNK_BYTES, Source, open_source

MOST_BLANK_LINES = 2**21
"""In a compressed file. A spreadsheet exports half as many rows at most."""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_LONG_LINE = 64
_TWO_CODES = re.compile("cp932|cp950|big5")
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x1e]")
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
        self.options = options
        self._feeds = self._returns = self._blank_lines = 0
        self._codes: dict[str, bytes] = {}
        self._guessed_from: bytes | None = None
        head = source.read()
        self.mark = next((mark for mark in _MARKS if head.startswith(mark)), b"")
        self.encoding = _MARKS.get(self.mark) or declared(options.encoding, head)
        self._decoder = codecs.getincrementaldecoder(self.encoding or "utf-8")()
        self._append(head[len(self.mark) :], final=not head)

    def more(self) -> bool:
        """Read on. Returns ``False`` if the end had been reached already."""
        if self.ended:
            return False
        held = len(self.buffer)
        if held > _limits.RECORD_BYTES:
            raise self.too_long(0) if self.buffer.strip() else self._too_blank()
        if self._source.compressed and self._lines_if_blank() > MOST_BLANK_LINES:
            raise self._too_blank()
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

    def take(self, size: int, *, blank: bool = False) -> bytes:
        """Remove the start of the buffer, which is ``blank`` if it holds no record."""
        taken, self.buffer = self.buffer[:size], self.buffer[size:]
        feeds, returns = taken.count(b"\n"), taken.count(b"\r")
        self._feeds += feeds
        self._returns += returns
        if blank and self._source.compressed:
            self._blank_lines += max(feeds, returns, len(taken) // _LONG_LINE)
            if self._blank_lines > MOST_BLANK_LINES:
                raise self._too_blank()
        return taken

    def encode(self, text: str, encoding: str) -> bytes:
        """``text`` in ``encoding``, by the file's own code for a letter that has several."""
        if not self._codes or encoding != self.encoding:
            return text.encode(encoding)
        pieces = re.split(f"([{re.escape(''.join(self._codes))}])", text)
        return b"".join(self._codes.get(piece) or piece.encode(encoding) for piece in pieces)

    @contextlib.contextmanager
    def doubting_encoding(self) -> Iterator[None]:
        """Add to an error that a guessed encoding may be its cause."""
        try:
            yield
        except DataError as error:
            if self._guessed_from is None:
                raise
            advice = advice_on(self._guessed_from)
            raise DataError(f"{error}; the file is not UTF-8, and {advice}") from None

    def where(self, offset: int) -> str:
        """The file and the line of a position in the buffer."""
        ends = self._feeds + self.buffer.count(b"\n", 0, offset)
        ends = ends or self._returns + self.buffer.count(b"\r", 0, offset)
        return f"{self.name}, line {ends + 1}"

    def final_encoding(self) -> str:
        """The encoding to write a letter outside ASCII in. A file is searched ahead for it."""
        if self.encoding is None and not self.ended and self._source.on_disk:
            with open_source(self.name) as source:
                ahead = Text(source, self.options)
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

    def _lines_if_blank(self) -> int:
        return max(map(self.buffer.count, b"\r\n")) if self.buffer.isspace() else 0

    def _too_blank(self) -> LimitError:
        return LimitError(
            f"{self.name} has more than the limit of {MOST_BLANK_LINES} empty lines, or as much "
            "empty space; remove them"
        )

    def _append(self, chunk: bytes, *, final: bool) -> None:
        self.ended = final
        narrow = self.encoding in (None, "utf-8", "cp1252")
        if narrow and not self._feeds and b"\0" in (head := (self.buffer[:64] + chunk)[:64]):
            self._refuse_nul(head)
        pending = self._decoder.getstate()[0]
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
        if self.encoding and _TWO_CODES.fullmatch(self.encoding) and not text.isascii():
            self._learn_codes(pending + chunk, text, self.encoding)

    def _refuse_nul(self, head: bytes) -> None:
        """Among text, one zero byte is data as any other. Nothing else starts with many."""
        if head.count(0) > 4 or _CONTROL.search(head):
            raise DataError(
                f"{self.name} is not CSV, JSON, Parquet or xlsx, since it holds NUL and "
                "other bytes that are no text; if it is text, remove them or give --encoding"
            )

    def _learn_codes(self, data: bytes, text: str, encoding: str) -> None:
        """Windows and Python give some letters of these code pages different bytes."""
        if data.startswith(self.encode(text, encoding)):
            return
        at = 0
        found: dict[str, bytes] = {}
        for letter in text:
            usual = letter.encode(encoding)
            own = data[at : at + len(usual)]
            if found.setdefault(letter, self._codes.get(letter, own)) != own:
                self.options.note(
                    f"{self.name} has two codes for {quote(letter)}; a repair writes one for both"
                )
            elif own != usual:
                self._codes[letter] = own
            at += len(usual)

    def _change_encoding(self, error: UnicodeDecodeError) -> None:
        """Fall back on Windows-1252 where that is plausible, and refuse otherwise."""
        data = error.object
        if self.encoding is None and looks_western(data):
            word = _WORD_OUTSIDE_ASCII.findall(data)[0].decode("cp1252")
            self.options.note(
                f"{self.name} is not UTF-8, and was read as Windows-1252; "
                f"if {quote(word)} looks wrong, give --encoding"
            )
            self.encoding, self._guessed_from = "cp1252", data
            self._decoder = codecs.getincrementaldecoder(self.encoding)()
            return
        self.buffer += data[: error.start].decode(self.encoding or "utf-8", "replace").encode()
        advice = "give --encoding, or mend it" if self.encoding else advice_on(data)
        raise DataError(
            f"{self.where(len(self.buffer))}: the byte 0x{data[error.start]:02x} is not "
            f"{self.encoding or 'UTF-8'} text; {advice}"
        ) from None
