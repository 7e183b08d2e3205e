"""Copy a Parquet file row group by row group, with the edits that were made to each."""

from __future__ import annotations

import collections
import itertools
import re
from collections.abc import Callable, Sequence
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamclean import _limits
from streamclean._errors import DataError, LimitError, quote
from streamclean._files.parquet import fields
from streamclean._files.parquet.columns import Column
from streamclean._files.parquet.fields import Entry, File, Group, Meta, Node
from streamclean._files.parquet.layout import Chunk, Writer, read_footer
from streamclean._files.parquet.leaves import Leaf, inside, leaves
from streamclean._files.parquet.thrift import STRUCT, List, Struct
from streamclean._table.replacing import replace_arrow
from streamclean._values.levels import Level

MOST_ROWS = 2**26
"""In a row group that is edited. Arrow writes no longer ones."""

_SHORT_SIZES = re.compile(rb"parquet-mr( version 1\.([01]\.|2\.[0-8]\b).*)?")

Moves = tuple[tuple[str, Any], ...]
"""The new values of a record's partition columns."""


class Copy:
    """``target`` gives the stream for the records with some moves, and for those with none."""

    def __init__(
        self,
        stream: IO[bytes],
        name: str,
        columns: Sequence[Column],
        target: Callable[[Moves], Any],
    ) -> None:
        self._stream, self._name, self._target = stream, name, target
        self._footer = read_footer(stream)
        self._leaves = leaves(self._footer)
        self._categories = {c.leaves[0] for c in columns if pa.types.is_dictionary(c.field.type)}
        self._orders: dict[int, Sequence[Level]] = {}
        self._writers: dict[Any, Writer] = {}
        self._edits: dict[int, list[tuple[np.ndarray, Any]]] = collections.defaultdict(list)
        self._moved: dict[Moves, list[int]] = collections.defaultdict(list)
        self._refuse_what_cannot_be_kept()

    def edit(
        self,
        column: Column,
        description: Any,
        rows: list[int],
        values: list[Any],
        order: Sequence[Level],
    ) -> None:
        """Give new values to some rows of the open row group."""
        leaf = self._leaves[column.leaves[0]]
        codes = {value: code for code, value in enumerate(dict.fromkeys(values))}
        try:
            stored = column.stored(list(codes), description, leaf.type)
        except ValueError:
            misfit = next((v for v in codes if not _fits(column, v, description, leaf)), values[0])
            kind = "an enum" if column.enumerated() else f"of type {column.field.type}"
            raise DataError(
                f"{self._name}: column {quote(column.name)} is {kind}, which cannot hold the "
                f"repaired value {quote(misfit)}; widen its type"
            ) from None
        if getattr(column.field.type, "ordered", False) and not column.enumerated():
            self._orders[column.leaves[0]] = order
        new = leaf.wrap(stored).take(np.array(list(map(codes.__getitem__, values))))
        self._edits[column.leaves[0]].append((np.array(rows), new))

    def move(self, row: int, moves: Moves) -> None:
        """Send a row of the open row group to another partition."""
        self._moved[moves].append(row)

    def end_group(self, number: int) -> None:
        group = self._footer[File.GROUPS][number].without()
        parts = self._parts(group[Group.ROWS])
        for index, (leaf, entry) in enumerate(zip(self._leaves, group[Group.CHUNKS], strict=True)):
            chunk = Chunk(self._stream, entry)
            if len(parts) == 1 and index not in self._edits:
                next(iter(parts)).add(chunk)
                continue
            self._check_size(leaf, chunk, group)
            old = leaf.read(chunk, group)
            values = _replaced(old, self._edits.get(index, []))
            if index in self._orders and pa.types.is_dictionary(old.type):
                values = self._in_order(values, old.dictionary, leaf, self._orders[index])
            for writer, rows in parts.items():
                own = values if rows is None else values.take(rows)
                if index not in self._categories:
                    own = inside(own, _without_unused)
                writer.add(leaf.write(own, chunk))
        if sorting := group.pop(Group.SORTING, None):
            kept = itertools.takewhile(
                lambda s: s[fields.SORTED_COLUMN] not in self._edits, sorting
            )
            if still_sorted := List(STRUCT, kept):
                group[Group.SORTING] = still_sorted
        for writer, rows in parts.items():
            if rows is not None:
                group[Group.ROWS] = len(rows)
            writer.end_group(group)
        self._edits.clear()
        self._moved.clear()

    def close(self) -> None:
        for writer in list(self._writers.values()) or [self._writer(())]:
            writer.close()

    def _writer(self, moves: Moves) -> Writer:
        stream = self._target(moves)
        if stream not in self._writers:
            self._writers[stream] = Writer(stream, self._footer)
        return self._writers[stream]

    def _parts(self, size: int) -> dict[Writer, np.ndarray | None]:
        """Each file that gets rows of the group, and which; ``None`` is all of them."""
        if not self._moved:
            return {self._writer(()): None}
        stay = np.setdiff1d(np.arange(size), np.concatenate(list(self._moved.values())))
        rows = collections.defaultdict(list)
        for moves, moved in (((), stay.tolist()), *self._moved.items()):
            if moved:
                rows[self._writer(moves)].append(np.array(moved))
        if len(rows) == 1:
            return dict.fromkeys(rows)
        return {writer: np.sort(np.concatenate(own)) for writer, own in rows.items()}

    def _in_order(self, values: Any, known: Any, leaf: Leaf, order: Sequence[Level]) -> Any:
        """Ordered categories are the dictionary's entries, so a new one cannot just come last."""
        new = values.dictionary[len(known) :].to_pylist()
        if not new:
            return values
        if len(self._footer[File.GROUPS]) > 1:  # A reader would go by the first group's list.
            raise DataError(
                f"{self._name}: the ordered categories of column {quote(leaf.name)} lack the "
                f"repaired value {quote(new[0].decode())}; add it to them"
            )
        listed = pa.DictionaryArray.from_arrays([0] * len(new), known, ordered=True)
        entries = replace_arrow(listed, np.arange(len(new)), new, None, order).dictionary
        codes = pc.index_in(values.dictionary, entries).take(values.indices)
        return pa.DictionaryArray.from_arrays(codes, entries)

    def _refuse_what_cannot_be_kept(self) -> None:
        entries = (entry for group in self._footer[File.GROUPS] for entry in group[Group.CHUNKS])
        if File.ENCRYPTION in self._footer:
            cause = "has encrypted columns, which a repair cannot keep; decrypt it first"
        elif any(entry.get(Entry.PATH) for entry in entries):
            cause = "only points to data in other files; repair those"
        elif _SHORT_SIZES.fullmatch(self._footer.get(File.CREATED_BY, b"")):
            cause = "is from a parquet-mr before 1.2.9, which misstates its sizes; write it again"
        else:
            return
        raise DataError(f"{self._name} {cause}")

    def _check_size(self, leaf: Leaf, chunk: Chunk, group: Struct) -> None:
        size = chunk.meta[Meta.VALUES] * (leaf.node.get(Node.LENGTH) or 8)
        if group[Group.ROWS] > MOST_ROWS or size > _limits.UNPACKED_BYTES:
            raise LimitError(
                f"{self._name}: one row group of column {quote(leaf.name)} is above the limit of "
                f"{MOST_ROWS} rows or {_limits.UNPACKED_BYTES} bytes; write smaller row groups"
            )


def _fits(column: Column, value: Any, description: Any, leaf: Leaf) -> bool:
    try:
        column.stored([value], description, leaf.type)
    except ValueError:
        return False
    return True


def _replaced(values: Any, edits: list[tuple[np.ndarray, Any]]) -> Any:
    if not edits:
        return values
    rows, new = zip(*edits, strict=True)
    picks, changed = np.arange(len(values)), np.concatenate(rows)
    picks[changed] = len(values) + np.arange(len(changed))
    return pa.concat_arrays([values, *new]).take(picks)


def _without_unused(values: Any) -> Any:
    """Unless it lists categories, a dictionary should not hold what its records no longer do."""
    if not pa.types.is_dictionary(values.type):
        return values
    used = values.indices.dictionary_encode()
    return pa.DictionaryArray.from_arrays(used.indices, values.dictionary.take(used.dictionary))
