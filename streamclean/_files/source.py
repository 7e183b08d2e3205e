"""The bytes of one input: a file or standard input, decompressed, and its format."""

from __future__ import annotations

import contextlib
import importlib
import os
import stat
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import PurePath
from types import ModuleType
from typing import IO, Any

from streamclean._errors import DataError
from streamclean._storage import StrPath
from streamclean._terminal import progress

CHUNK_BYTES = 2**18
COMPRESSORS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
SUFFIXES = {
    **dict.fromkeys([".csv", ".tsv", ".tab"], "csv"),
    **dict.fromkeys([".json", ".jsonl", ".ndjson"], "json"),
    **dict.fromkeys([".parquet", ".pq"], "parquet"),
    **dict.fromkeys([".xlsx", ".xlsm"], "xlsx"),
}

_COMPRESSED = {
    b"\x1f\x8b": "gzip",
    b"\xfd7zXZ\0": "lzma",
    **{b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)},
}
_BINARY = {b"PAR1\x15": "parquet", b"PK\x03\x04": "xlsx", b"\x85\xa6format": "streamclean"}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file; save it as plain .xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard; pipe it in with `zstd -dc`",
    b"ARROW1\0": "an Arrow file; save it as Parquet",
    b"Obj\x01": "an Avro file; save it as Parquet or JSON Lines",
    b"SQLite format 3\0": "a database; export a table as CSV",
    b"%PDF-": "a PDF document, not data",
}


class Part(str):
    """The path of a file in a folder, with the values that the folders above it give to columns."""

    values: Mapping[str, str | None]

    def __new__(cls, path: str, values: Mapping[str, str | None]) -> Part:
        part = super().__new__(cls, path)
        part.values = values
        return part


class Source:
    """One open input. ``read`` never waits for more than a pipe has, so live streams flow."""

    def __init__(
        self, name: str, stream: Any, size: int | None, report: Callable[[int], None]
    ) -> None:
        self.name = name
        self.partition = name.values if isinstance(name, Part) else {}
        self._file = self._stream = stream
        self.on_disk = size is not None
        self._size = size
        self._report = report
        self._faults: tuple[type[Exception], ...] = ()
        self._head = b""
        self._fill_head()
        module = _starting(self._head, _COMPRESSED)
        self.compressed = module is not None
        if module:
            codec = importlib.import_module(module)
            self._stream = codec.open(_Rewound(self._head, stream))
            self._faults = (OSError, EOFError, zlib.error, getattr(codec, "LZMAError", OSError))
            self._head = b""
            self._fill_head()
        if self._head.startswith(b"PARE") and 0 in self._head[4:8]:  # Not a header of PARENT.
            raise DataError(f"{name} is an encrypted Parquet file; decrypt it first")
        if foreign := _starting(self._head, _FOREIGN):
            raise DataError(f"{name} is {foreign}")
        self.binary_format = "parquet" if isinstance(name, Part) else _starting(self._head, _BINARY)

    def read(self) -> bytes:
        """The next chunk, which is empty at the end."""
        if self._head:
            chunk, self._head = self._head, b""
            return chunk
        return self._read()

    def report(self, share: float) -> None:
        """Move the progress bar of a format that is not read from start to end."""
        self._report(int(share * (self._size or 0)))

    @contextlib.contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """The whole input as a file, for formats whose index is at the end."""
        if self.on_disk and self._stream is self._file:
            self._file.seek(0)
            yield self._file
            return
        with tempfile.TemporaryFile() as copy:
            copy.writelines(iter(self.read, b""))
            copy.seek(0)
            yield copy

    def _fill_head(self) -> None:
        while len(self._head) < 16 and b"\n" not in self._head[3:] and (chunk := self._read()):
            self._head += chunk

    def _read(self) -> bytes:
        try:
            chunk: bytes = (self._stream.read if self.on_disk else self._stream.read1)(CHUNK_BYTES)
        except self._faults as error:
            raise DataError(
                f"{self.name} is a truncated or damaged compressed file ({error}); fetch it again"
            ) from None
        self._report(self._file.tell() if self.on_disk else 0)
        return chunk


class _Rewound:
    """A stream with the bytes that were already taken from it put back in front."""

    def __init__(self, head: bytes, stream: Any) -> None:
        self._head, self._stream = memoryview(head), stream

    def read(self, size: int) -> bytes:
        chunk, self._head = bytes(self._head[:size]), self._head[size:]
        return chunk + self._stream.read(size - len(chunk))


@contextlib.contextmanager
def open_source(path: StrPath, *, bar: bool = True) -> Iterator[Source]:
    """Open a file, or standard input for ``-``."""
    name = os.fspath(path)
    with contextlib.ExitStack() as stack:
        stream: IO[bytes]
        if name == "-":
            name, stream, size = "standard input", sys.stdin.buffer, None
        else:
            stream = stack.enter_context(open(name, "rb"))
            status = os.fstat(stream.fileno())
            size = status.st_size if stat.S_ISREG(status.st_mode) else None
        report = stack.enter_context(progress(PurePath(name).name, size, wanted=bar))
        yield Source(name, stream, size, report)


def format_by_name(path: StrPath) -> str | None:
    """The format that a file's name claims.

    >>> format_by_name("people.JSONL.gz")
    'json'
    """
    name = PurePath(os.fspath(path).lower())
    return SUFFIXES.get(PurePath(name.stem).suffix if name.suffix in COMPRESSORS else name.suffix)


def import_extra(module: str, extra: str, source: str) -> ModuleType:
    """Import the library of a format that is not installed by default."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise DataError(
            f"{source} needs {module.partition('.')[0]}; install it, or install streamclean "
            f"with its extra [{extra}]"
        ) from None


def _starting(head: bytes, meanings: dict[bytes, str]) -> str | None:
    return next((meaning for magic, meaning in meanings.items() if head.startswith(magic)), None)
