"""A Parquet file as a footer and column chunks, which can be laid out again without decoding."""

from __future__ import annotations

import dataclasses
import io
import os
from collections.abc import Iterable, Iterator
from typing import IO, Any

from streamclean._files.parquet import thrift
from streamclean._files.parquet.fields import BLOOM_BYTES, Entry, File, Group, Meta, OffsetIndex
from streamclean._files.parquet.thrift import I32, I64, STRUCT, List, Struct

_MAGIC = b"PAR1"
_PIECE_BYTES = 2**20


def read_footer(stream: IO[bytes]) -> Struct:
    stream.seek(-8, os.SEEK_END)
    length = int.from_bytes(stream.read(4), "little")
    stream.seek(-8 - length, os.SEEK_END)
    return thrift.decode(io.BytesIO(stream.read(length)).read)


@dataclasses.dataclass(frozen=True)
class Chunk:
    """One column of one row group. The offsets in ``entry`` point into ``stream``."""

    stream: IO[bytes]
    entry: Struct

    @property
    def meta(self) -> Struct:
        meta: Struct = self.entry[Entry.META]
        return meta

    @property
    def start(self) -> int:
        """Some writers give 0 for a page that is not there."""
        return min((self.meta[f] for f in Meta.PAGES if self.meta.get(f, 0) > 0), default=0)

    def pages(self) -> Iterator[bytes]:
        end = self.start + self.meta[Meta.SIZE]
        for at in range(self.start, end, _PIECE_BYTES):
            yield self._read(at, min(_PIECE_BYTES, end - at))

    def struct_at(self, offset: int) -> tuple[Struct, int]:
        """A header or an index, and where it ends."""
        self.stream.seek(offset)
        return thrift.decode(self.stream.read), self.stream.tell()

    def index(self, field: int) -> bytes:
        offset = self.entry.get(field)
        return self._read(offset, self.entry[field + 1]) if offset else b""

    def bloom_filter(self) -> bytes:
        if not (offset := self.meta.get(Meta.BLOOM)):
            return b""
        header, end = self.struct_at(offset)
        return self._read(offset, end - offset + header[BLOOM_BYTES])

    def _read(self, offset: int, size: int) -> bytes:
        if not 0 <= offset <= offset + size <= self.stream.seek(0, os.SEEK_END):
            raise ValueError("its metadata points outside the file")
        self.stream.seek(offset)
        return self.stream.read(size)


class Writer:
    """Writes chunks one after another, and then ``footer`` with their new places."""

    def __init__(self, stream: Any, footer: Struct) -> None:
        self._stream, self._footer = stream, footer
        self._written = 0
        self._groups: list[Struct] = []
        self._entries: list[Struct] = []
        self._filters: list[tuple[Struct, bytes]] = []
        self._indexes: dict[int, list[tuple[Struct, bytes]]] = {
            Entry.COLUMN_INDEX: [],
            Entry.OFFSET_INDEX: [],
        }
        self._start = self._write([_MAGIC]) + len(_MAGIC)

    def add(self, chunk: Chunk) -> None:
        """The next column of the open row group."""
        shift = self._write(chunk.pages()) - chunk.start
        entry, meta = chunk.entry.without(), chunk.meta.without()
        meta.update({field: meta[field] + shift for field in Meta.PAGES if meta.get(field, 0) > 0})
        # Old writers point this at a copy of the metadata after the chunk, which nothing reads.
        inside = 0 <= entry[Entry.OFFSET] - chunk.start < meta[Meta.SIZE]
        entry.update({Entry.META: meta, Entry.OFFSET: entry[Entry.OFFSET] + shift if inside else 0})
        self._entries.append(entry)
        if data := chunk.bloom_filter():
            self._filters.append((meta, data))
        if data := chunk.index(Entry.COLUMN_INDEX):
            self._indexes[Entry.COLUMN_INDEX].append((entry, data))
        if data := chunk.index(Entry.OFFSET_INDEX):
            index = thrift.decode(io.BytesIO(data).read)
            for page in index[OffsetIndex.PAGES]:
                page[OffsetIndex.OFFSET] += shift
            self._indexes[Entry.OFFSET_INDEX].append((entry, thrift.encode(index)))

    def end_group(self, group: Struct) -> None:
        """Close the row group, which says all that ``group`` does but for places and sizes."""
        group, entries = group.without(), List(STRUCT, self._entries)
        old, new = (
            sum(entry[Entry.META][Meta.PLAIN_SIZE] for entry in chunks)
            for chunks in (group[Group.CHUNKS], entries)
        )
        facts = {
            Group.CHUNKS: entries,
            Group.PLAIN_SIZE: group[Group.PLAIN_SIZE] if old == new else new,
            Group.OFFSET: self._start,
            Group.SIZE: self._written - self._start,
            Group.ORDINAL: len(self._groups),
        }
        group.update({field: fact for field, fact in facts.items() if field in group})
        self._groups.append(group)
        # Here and not at the end, which the format allows, since filters can be large.
        for meta, data in self._filters:
            meta[Meta.BLOOM] = self._write([data])
        self._entries, self._filters, self._start = [], [], self._written

    def close(self) -> None:
        for field, indexes in self._indexes.items():
            at = self._write(data for _, data in indexes)
            for entry, data in indexes:
                entry.put(field, I64, at)
                entry.put(field + 1, I32, len(data))
                at += len(data)
        footer = self._footer.without()
        footer[File.GROUPS] = List(STRUCT, self._groups)
        footer[File.ROWS] = sum(group[Group.ROWS] for group in self._groups)
        data = thrift.encode(footer)
        self._write([data + len(data).to_bytes(4, "little") + _MAGIC])

    def _write(self, pieces: Iterable[bytes]) -> int:
        """Returns where the first piece went."""
        start = self._written
        for piece in pieces:
            self._stream.write(piece)
            self._written += len(piece)
        return start
