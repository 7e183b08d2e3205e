"""LZ4 in Hadoop's framing, which Spark's ``lz4`` means and which Arrow reads but cannot write."""

from __future__ import annotations

import io
import struct
import zlib

import pyarrow as pa

from streamclean._files.parquet import fields, thrift
from streamclean._files.parquet.fields import Entry, Meta, OffsetIndex, Page
from streamclean._files.parquet.layout import Chunk

_BLOCK_BYTES = 2**16
_V2_HEADER, _V2_LEVEL_SIZES, _V2_COMPRESSED = 8, (5, 6), 7


def compressed(plain: Chunk) -> Chunk:
    """The same chunk with its pages compressed, in a stream of its own."""
    out, moved = io.BytesIO(), {}
    out.write(b"PAR1")
    at, end = plain.start, plain.start + plain.meta[Meta.SIZE]
    while at < end:
        header, body = plain.struct_at(at)
        data, kept = plain.stream.read(header[Page.SIZE]), 0
        if inner := header.get(_V2_HEADER):
            kept = sum(inner[field] for field in _V2_LEVEL_SIZES)
            inner.put(_V2_COMPRESSED, thrift.TRUE, None)
        packed = data[:kept] + _frames(data[kept:])
        header[Page.SIZE] = len(packed)
        if Page.CHECKSUM in header:
            header[Page.CHECKSUM] = int.from_bytes(zlib.crc32(packed).to_bytes(4), signed=True)
        moved[at] = out.tell(), out.write(thrift.encode(header) + packed)
        at = body + len(data)
    entry, meta = plain.entry.without(), plain.meta.without()
    meta.update({field: moved[meta[field]][0] for field in Meta.PAGES if meta.get(field)})
    meta.update({Meta.CODEC: fields.HADOOP_LZ4, Meta.SIZE: out.tell() - 4})
    entry.update({Entry.META: meta, Entry.OFFSET: 0})
    if data := plain.bloom_filter():
        meta[Meta.BLOOM] = out.tell()
        out.write(data)
    for field in (Entry.COLUMN_INDEX, Entry.OFFSET_INDEX):
        if data := plain.index(field):
            if field == Entry.OFFSET_INDEX:
                index = thrift.decode(io.BytesIO(data).read)
                for page in index[OffsetIndex.PAGES]:
                    place = moved[page[OffsetIndex.OFFSET]]
                    page[OffsetIndex.OFFSET], page[OffsetIndex.SIZE] = place
                data = thrift.encode(index)
            entry[field], entry[field + 1] = out.tell(), out.write(data)
    return Chunk(out, entry)


def _frames(data: bytes) -> bytes:
    frames = []
    for at in range(0, len(data), _BLOCK_BYTES):
        block = data[at : at + _BLOCK_BYTES]
        packed = pa.compress(block, "lz4_raw", asbytes=True)
        frames.append(struct.pack(">II", len(block), len(packed)) + packed)
    return b"".join(frames)
