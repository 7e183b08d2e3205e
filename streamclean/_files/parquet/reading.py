"""The records of a Parquet file, with the columns that the folders above it give."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any

import numpy as np
import pyarrow as pa

from streamclean._errors import DataError, StreamcleanError, quote
from streamclean._files.batch import MOST_COLUMNS, Batch
from streamclean._files.header import fold, locate, unwanted
from streamclean._files.options import ReadOptions
from streamclean._files.output import Output
from streamclean._files.parquet.columns import Column
from streamclean._files.parquet.copying import Copy
from streamclean._files.parquet.decoding import Decoder, Picker
from streamclean._files.source import Source
from streamclean._values.levels import Level

_UNREADABLE = (pa.ArrowException, OSError, ValueError, OverflowError, LookupError, TypeError)


def read_parquet(
    source: Source, names: Sequence[str], options: ReadOptions, output: Output | None
) -> Iterator[Batch]:
    """The file's records, a batch at a time."""
    with source.seekable() as stream:
        with _reading(source.name):
            file = _File(stream, source, names)
            if output:
                output.begin(source.name, "parquet")
                copy = Copy(stream, source.name, file.columns, output.stream_for)
        done = 0
        for number in range(file.metadata.num_row_groups):
            first = done
            for batch in file.batches(number, done):
                yield batch
                if output:
                    file.pass_on(batch, done - first, copy, options)
                done += len(batch)
                source.report(done / max(file.metadata.num_rows, done))
            if output:
                with _reading(source.name):
                    copy.end_group(number)
        if output:
            copy.close()


class _File:
    """Knows where each wanted column is: in the file, in the names of its folders, or in both."""

    def __init__(self, stream: IO[bytes], source: Source, names: Sequence[str]) -> None:
        self._name, self._fixed = source.name, source.partition
        self._arrow = Decoder(stream)
        self.metadata, self.columns = self._arrow.metadata, self._arrow.columns
        inner = {fold(column.name) for column in self.columns}
        outer = [name for name in self._fixed if fold(name) not in inner]
        known: list[Column | str] = [*self.columns, *outer]
        header = [*(column.name for column in self.columns), *outer]
        positions = locate(header, names, source.name)
        self._wanted = {name: known[at] for name, at in zip(names, positions, strict=True)}
        others = list(unwanted(header, names, positions).items())[:MOST_COLUMNS]
        self._others = {name: known[at] for name, at in others}
        self._partitions = {
            name: key
            for name, at in zip(names, positions, strict=True)
            for key in self._fixed
            if fold(key) == fold(header[at])
        }

    def batches(self, group: int, before: int) -> Iterator[Batch]:
        stored = [column for column in self._wanted.values() if isinstance(column, Column)]
        picker = functools.cache(lambda name: Picker(self._arrow, group))
        first = 0
        with _reading(self._name):
            for part in self._arrow.parts(group, stored):
                where = functools.partial(_where, self._name, before + first)
                others = functools.partial(self._other_values, picker, first)
                orders: dict[str, tuple[Level, ...]] = {}
                values = [self._values(name, part, orders) for name in self._wanted]
                yield Batch(values, where, others, orders=orders)
                first += len(part)

    def pass_on(self, batch: Batch, first: int, copy: Copy, options: ReadOptions) -> None:
        """Hand over the changes of a batch that starts at the row ``first`` of its group."""
        changes = batch.changes
        for name, column in self._wanted.items():
            rows = [index for index, change in changes.items() if name in change]
            if rows and isinstance(column, Column):
                description = self.metadata.schema.column(column.leaves[0])
                values = [changes[index][name] for index in rows]
                order = options.orders.get(name, ())
                copy.edit(column, description, [first + index for index in rows], values, order)
        for index, change in changes.items() if self._partitions else ():
            if moves := [(key, change[n]) for n, key in self._partitions.items() if n in change]:
                copy.move(first + index, tuple(moves))

    def _values(self, name: str, part: Any, orders: dict[str, tuple[Level, ...]]) -> list[Any]:
        column = self._wanted[name]
        if isinstance(column, str):
            return [self._fixed[column]] * len(part)
        try:
            values, order = column.values(column.of(part))
        except (ValueError, OverflowError) as error:
            raise DataError(
                f"{self._name}: column {quote(column.name)} of type {column.field.type} holds a "
                f"value that cannot be read ({error}); correct it or make it null"
            ) from None
        if order:
            orders[name] = order
        return values

    def _other_values(
        self, picker: Callable[[str], Picker], first: int, picked: list[int], lists: bool
    ) -> dict[str, list[Any]]:
        """A column that Arrow cannot read is left out, since it is only ever copied."""
        found, rows = {}, first + np.array(picked)
        for name, column in self._others.items():
            if isinstance(column, str):
                found[name] = [self._fixed[column]] * len(picked)
            elif column.is_single or (lists and not pa.types.is_struct(column.field.type)):
                with contextlib.suppress(*_UNREADABLE):
                    found[name] = picker(name).values(column, rows)
        return found


@contextlib.contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        yield
    except (StreamcleanError, MemoryError):
        raise
    except _UNREADABLE as error:
        if isinstance(error, OSError) and error.errno:  # Such as a full disk.
            raise
        cause = str(error).strip().partition("\n")[0]
        if "encrypt" in cause.lower() or "decrypt" in cause.lower():
            raise DataError(f"{source} has encrypted columns; decrypt it first") from None
        raise DataError(
            f"{source} is a truncated or damaged Parquet file, or one Arrow cannot read: {cause}"
        ) from None


def _where(source: str, before: int, index: int) -> str:
    return f"{source}, record {before + index + 1}"
