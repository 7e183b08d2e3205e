"""The values of one chunk as they are stored, in an Arrow array and back.

Arrow is shown a file of that one chunk, with no logical type and with the simplest nesting that
has the same definition and repetition levels. So it converts nothing, whatever the column means.
"""

from __future__ import annotations

import dataclasses
import functools
import inspect
import io
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from streamclean._files.parquet import fields, hadoop, thrift
from streamclean._files.parquet.fields import (
    Converted,
    Entry,
    File,
    Group,
    Logical,
    Meta,
    Node,
    Page,
    Repetition,
    Statistics,
    Type,
)
from streamclean._files.parquet.layout import Chunk, Writer, read_footer
from streamclean._files.parquet.thrift import BINARY, Struct

BATCH_BYTES = 2**26
DELTA_ROWS = 512
"""Texts stored as differences do not tell their size beforehand, so they are read by a few."""

_PLAIN = {
    Type.BOOLEAN: pa.bool_(),
    Type.INT32: pa.int32(),
    Type.INT64: pa.int64(),
    Type.INT96: pa.binary(12),
    Type.FLOAT: pa.float32(),
    Type.DOUBLE: pa.float64(),
    Type.BYTES: pa.binary(),
}
_WRITES_BLOOM_FILTERS = "bloom_filter_options" in inspect.signature(pq.ParquetWriter).parameters


@dataclasses.dataclass(frozen=True)
class Leaf:
    """A stored column. ``levels`` has the repetition of each step to it that is not required."""

    name: str
    node: Struct
    levels: tuple[int, ...]
    order: Struct | None

    @property
    def type(self) -> Any:
        """The Arrow type that is stored in the same way and, but for decimals, sorts so too."""
        physical, logical = self.node[Node.TYPE], self.node.get(Node.LOGICAL, {})
        integer = logical.get(Logical.INTEGER)
        if self.node.get(Node.CONVERTED) in Converted.UNSIGNED or (
            integer and integer.kinds[Logical.SIGNED] == thrift.FALSE
        ):
            return pa.uint32() if physical == Type.INT32 else pa.uint64()
        if Logical.FLOAT16 in logical:
            return pa.float16()
        return pa.binary(self.node[Node.LENGTH]) if physical == Type.FIXED else _PLAIN[physical]

    def read(self, chunk: Chunk, group: Struct) -> Any:
        """One value for each row. Texts come as a dictionary, so a repeated one is held once."""
        footer, template = self._empty
        entry = template.entry.without()
        entry[Entry.META] = meta = chunk.meta.without(Meta.STATISTICS, Meta.BLOOM, Meta.SIZES)
        meta.adopt(template.meta, Meta.TYPE, Meta.PATH)
        alone = io.BytesIO()
        writer = Writer(alone, footer)
        writer.add(Chunk(chunk.stream, entry))
        writer.end_group(group.without(Group.SORTING))
        writer.close()
        texts = self.type == pa.binary()
        direct = texts and not set(meta[Meta.ENCODINGS]) & set(fields.ENCODINGS)
        file = pq.ParquetFile(
            pa.py_buffer(alone.getbuffer()),
            read_dictionary=[_path(meta)] if direct else None,
            page_checksum_verification=True,
        )
        if direct or not texts:
            return file.read(use_threads=False).column(0).combine_chunks()
        parts = file.iter_batches(DELTA_ROWS, use_threads=False)
        return pa.concat_arrays([inside(part.column(0), pc.dictionary_encode) for part in parts])

    def wrap(self, values: Any) -> Any:
        """Single values in the shape that :meth:`read` gives."""
        values = values.dictionary_encode() if self.type == pa.binary() else values
        for _ in self.levels[1:]:
            values = pa.StructArray.from_arrays([values], ["element"])
        return values

    def write(self, values: Any, old: Chunk) -> Chunk:
        """A chunk of ``values`` with the codec, encoding, statistics and indexes of ``old``."""
        path = _path(self._empty[1].meta)
        footer, new = self._write(values, self._settings(old, path, values))
        if old.meta[Meta.CODEC] == fields.HADOOP_LZ4:
            new = hadoop.compressed(new)
        meta, entry = new.meta, new.entry
        meta.adopt(old.meta, Meta.TYPE, Meta.PATH, Meta.KEYS, Meta.GEOMETRY)
        sorted_alike = self._mend_bounds(meta, old.meta, footer[File.ORDERS][0], values)
        for field in (Entry.COLUMN_INDEX, Entry.OFFSET_INDEX):
            if field not in old.entry or (field == Entry.COLUMN_INDEX and not sorted_alike):
                entry = entry.without(field, field + 1)
        return Chunk(new.stream, entry)

    def _field(self, leaf: Any) -> Any:
        field = pa.field("element", leaf, nullable=False)
        for repetition in reversed(self.levels):
            if repetition == Repetition.REPEATED:
                field = pa.field("element", pa.list_(field), nullable=False)
            else:
                field = pa.field("element", pa.struct([field]) if field.nullable else field.type)
        return field

    @functools.cached_property
    def _empty(self) -> tuple[Struct, Chunk]:
        """How Arrow describes a file of this column alone."""
        return self._write(pa.array([], self._field(self.type).type), {})

    def _write(self, values: Any, settings: dict[str, Any]) -> tuple[Struct, Chunk]:
        stream, leaf = io.BytesIO(), _innermost(values)
        longest = 1
        if pa.types.is_dictionary(leaf.type):
            longest = pc.max(pc.binary_length(leaf.dictionary)).as_py() or 1
        # Where the chunk gets no dictionary, Arrow spells out one piece at a time.
        step = max(BATCH_BYTES // longest, 1)
        pieces = [values.slice(at, step) for at in range(0, len(values) or 1, step)]
        table = pa.table([pa.chunked_array(pieces)], schema=pa.schema([self._field(leaf.type)]))
        settings = {"write_batch_size": min(step, 1_024), "store_schema": False, **settings}
        pq.write_table(table, stream, max(len(values), 1), **settings)
        footer = read_footer(stream)
        return footer, Chunk(stream, footer[File.GROUPS][0][Group.CHUNKS][0])

    def _settings(self, old: Chunk, path: str, values: Any) -> dict[str, Any]:
        meta, encodings = old.meta, old.meta[Meta.ENCODINGS]
        page, end = old.struct_at(old.start)
        if has_dictionary := page[Page.TYPE] == Page.DICTIONARY:
            page, _ = old.struct_at(end + page[Page.SIZE])
        hadoop_lz4 = meta[Meta.CODEC] == fields.HADOOP_LZ4
        # Under version 1.0, Arrow would store unsigned numbers of 32 bits in 64.
        oldest = fields.PLAIN_DICTIONARY in encodings and self.type != pa.uint32()
        settings = {
            "compression": "NONE" if hadoop_lz4 else fields.CODECS[meta[Meta.CODEC]],
            "version": "1.0" if oldest else "2.6",
            "data_page_version": "2.0" if page[Page.TYPE] == Page.DATA_V2 else "1.0",
            "use_dictionary": has_dictionary,
            "write_statistics": Meta.STATISTICS in meta,
            "write_page_index": Entry.OFFSET_INDEX in old.entry or Entry.COLUMN_INDEX in old.entry,
            "write_page_checksum": Page.CHECKSUM in page,
        }
        if self.type == pa.binary():
            settings["dictionary_pagesize_limit"] = 2**30
        special = [fields.ENCODINGS[code] for code in encodings if code in fields.ENCODINGS]
        if special and not has_dictionary:
            settings["column_encoding"] = special[0]
        if meta.get(Meta.BLOOM) and _WRITES_BLOOM_FILTERS and self.type != pa.bool_():
            distinct = max(len(_innermost(values).unique()), 1)
            settings["bloom_filter_options"] = {path: {"ndv": distinct, "fpp": 0.01}}
        return settings

    def _mend_bounds(self, meta: Struct, old: Struct, order: Struct, values: Any) -> bool:
        """Readers skip a chunk by its bounds, so they must follow the column's own order.

        Returns whether Arrow's did.
        """
        physical, converted = self.node[Node.TYPE], self.node.get(Node.CONVERTED)
        decimal = physical in (Type.BYTES, Type.FIXED) and (
            converted == Converted.DECIMAL or Logical.DECIMAL in self.node.get(Node.LOGICAL, {})
        )
        if Meta.STATISTICS not in meta:
            return False
        bounded = any(field in old[Meta.STATISTICS] for field in Statistics.BOUNDS)
        unordered = physical == Type.INT96 or converted == Converted.INTERVAL
        if bounded and not decimal and not unordered and self.order in (None, order):
            return True
        meta[Meta.STATISTICS] = statistics = meta[Meta.STATISTICS].without(*Statistics.BOUNDS)
        if bounded and decimal and (found := _innermost(values).unique().drop_null().to_pylist()):
            for field, pick in ((Statistics.MIN, min), (Statistics.MAX, max)):
                statistics.put(field, BINARY, pick(found, key=_signed))
        return False


def leaves(footer: Struct) -> list[Leaf]:
    """The stored columns, in the order of a row group's chunks."""
    nodes, orders = iter(footer[File.SCHEMA]), iter(footer.get(File.ORDERS, ()))

    def below(parent: Struct, names: Sequence[str], levels: tuple[int, ...]) -> Iterator[Leaf]:
        for _ in range(parent[Node.CHILDREN]):
            node = next(nodes)
            path = [*names, node[Node.NAME].decode(errors="replace")]
            repetition = node.get(Node.REPETITION, Repetition.REQUIRED)
            own = levels if repetition == Repetition.REQUIRED else (*levels, repetition)
            if node.get(Node.CHILDREN):
                yield from below(node, path, own)
            elif Node.TYPE in node:
                yield Leaf(".".join(path), node, own, next(orders, None))

    return list(below(next(nodes), [], ()))


def inside(values: Any, change: Callable[[Any], Any]) -> Any:
    """An array that is no slice of another, with ``change`` made to its single values."""
    if not values.type.num_fields:
        return change(values)
    inner = inside(values.field(0) if pa.types.is_struct(values.type) else values.values, change)
    field = values.type.field(0).with_type(inner.type)
    if pa.types.is_struct(values.type):
        return pa.StructArray.from_arrays([inner], fields=[field], mask=values.is_null())
    mask = values.is_null() if values.null_count else None
    return pa.ListArray.from_arrays(values.offsets, inner, pa.list_(field), mask=mask)


def _innermost(values: Any) -> Any:
    while values.type.num_fields:
        values = values.flatten()[0] if pa.types.is_struct(values.type) else values.flatten()
    return values


def _path(meta: Struct) -> str:
    return str(b".".join(meta[Meta.PATH]).decode())


def _signed(data: bytes) -> int:
    return int.from_bytes(data, signed=True)
