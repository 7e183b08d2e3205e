"""Where repaired data goes: a file that appears whole or not at all, or standard output."""

from __future__ import annotations

import contextlib
import gzip
import importlib
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import PurePath
from typing import Any

from streamclean._errors import DataError, quote
from streamclean._files.source import COMPRESSORS, format_by_name
from streamclean._files.text import Text
from streamclean._storage import StrPath, atomic_open


class Output:
    """Takes the bytes of one input, or of several inputs of the same layout.

    ``stream_for`` gives the stream for records whose partition columns got these new values.
    """

    def __init__(
        self, name: str, stream: Any, *, live: bool, stream_for: Callable[[Any], Any] | None = None
    ) -> None:
        self.stream_for = stream_for or (lambda moves: stream)
        self.name = name
        self.stream = stream
        self.is_terminal = live and stream.isatty()
        self._live = live
        self._layout: object = None
        self._encoding: str | None = None
        self._line_open = False

    def begin(self, source: str, format: str, layout: object = None) -> bool:
        """Announce an input; returns whether it is the first.

        Inputs can follow one another only if they have an equal ``layout``, other than ``None``.
        """
        claimed = format_by_name(self.name)
        if claimed not in (None, format):
            raise DataError(
                f"repair keeps the format of its input: {source} is {format}, but {self.name} "
                f"names {claimed}; give the output another ending"
            )
        if format in ("parquet", "xlsx") and self.is_terminal:
            raise DataError(f"{source} is {format}, which a terminal cannot show; give -o FILE")
        if self._layout is None:
            self._layout = (format, object() if layout is None else layout)
            return True
        if self._layout != (format, layout):
            raise DataError(
                f"{source} cannot be appended to the file before it: only JSON Lines, or CSV "
                "with the same header, can; give -o FOLDER to keep the files apart"
            )
        return False

    def begin_text(self, text: Text, format: str, layout: object, preamble: bytes = b"") -> None:
        """Announce a text input. Only the first one's mark and ``preamble`` are written."""
        if self.begin(text.name, format, layout):
            self.stream.write(text.mark)
            self._encoding = text.encoding
            self.write_text(text, preamble)
        elif self._line_open:
            self.write_text(text, b"\r\n" if b"\r\n" in preamble + text.buffer else b"\n")

    def write_text(self, text: Text, data: bytes) -> None:
        """Write UTF-8 ``data`` in the encoding of the input."""
        if not data:
            return
        self._line_open = data[-1:] not in b"\r\n"
        if not data.isascii():
            self._encoding = self._encoding or text.final_encoding()
            if text.encoding not in (None, self._encoding):
                text.options.note(
                    f"{text.name} is {text.encoding}, but was written as {self._encoding}"
                )
        try:
            if self._encoding not in (None, "utf-8"):
                data = text.encode(data.decode(), self._encoding or "")
        except UnicodeEncodeError as error:
            raise DataError(
                f"{quote(error.object[error.start : error.end])} cannot be written in "
                f"{self._encoding}; save {text.name} as UTF-8 first"
            ) from None
        self.stream.write(data)
        if self._live:
            self.stream.flush()


@contextlib.contextmanager
def open_output(path: StrPath) -> Iterator[Output]:
    """Open a file, compressed if its name says so, or standard output for ``-``."""
    name = os.fspath(path)
    if name == "-":
        yield Output("standard output", sys.stdout.buffer, live=True)
        sys.stdout.buffer.flush()
        return
    with contextlib.ExitStack() as stack:
        stream: Any = stack.enter_context(atomic_open(name))
        module = COMPRESSORS.get(PurePath(name).suffix.lower())
        if module == "gzip":
            # Without a name and a time, equal data gives equal bytes.
            stream = stack.enter_context(gzip.GzipFile("", "wb", 6, stream, mtime=0))
        elif module:
            stream = stack.enter_context(importlib.import_module(module).open(stream, "wb"))
        yield Output(name, stream, live=False)
