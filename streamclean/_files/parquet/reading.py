"""The records of a Parquet file, with the columns that the folders above it give."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from streamclean._errors import DataError, StreamcleanError, quote
from streamclean._files.batch import MOST_COLUMNS, Batch
from streamclean._files.header import fold, locate
from streamclean._files.options import ReadOptions
from streamclean._files.output import Output
from streamclean._files.parquet.columns import Column, columns
from streamclean._files.parquet.copying import Copy
from streamclean._files.parquet.leaves import BATCH_BYTES, DELTA_ROWS
from streamclean._files.source import Source

_BATCH_ROWS = 32_768


def read_parquet(
    source: Source, names: Sequence[str], options: ReadOptions, output: Output | None
) -> Iterator[Batch]:
    """The file's records, a batch at a time."""
    with source.seekable() as stream:
        with _reading(source.name):
            file = _File(stream, source, names, options)
            if output:
                output.begin(source.name, "parquet")
                copy = Copy(stream, source.name, file.columns, output.stream_for)
        done = 0
        for number in range(file.metadata.num_row_groups):
            first = done
            for batch in file.batches(number, done):
                yield batch
                if output:
                    file.pass_on(batch, done - first, copy)
                done += len(batch)
                source.report(done / max(file.metadata.num_rows, done))
            if output:
                with _reading(source.name):
                    copy.end_group(number)
        if output:
            copy.close()


class _File:
    """Knows where each wanted column is: in the file, in the names of its folders, or in both."""

    def __init__(
        self, stream: IO[bytes], source: Source, names: Sequence[str], options: ReadOptions
    ) -> None:
        self._name, self._fixed = source.name, source.partition
        # In nanoseconds, which is Arrow's habit, an INT96 time after 2262 wraps around.
        opened = functools.partial(
            pq.ParquetFile,
            stream,
            buffer_size=2**20,
            pre_buffer=False,
            coerce_int96_timestamp_unit="us",
            page_checksum_verification=True,
        )
        file = opened()
        self.metadata, self.columns = file.metadata, columns(file.schema_arrow)
        inner = {fold(column.name) for column in self.columns}
        outer = [name for name in self._fixed if fold(name) not in inner]
        known: list[Column | str] = [*self.columns, *outer]
        header = [*(column.name for column in self.columns), *outer]
        positions = locate(header, names, source.name)
        self._wanted = {name: known[at] for name, at in zip(names, positions, strict=True)}
        self._others = {
            name: column
            for at, (name, column) in enumerate(zip(header, known, strict=True))
            if options.all_columns and at not in positions and at < MOST_COLUMNS
            if header.count(name) == 1 and (isinstance(column, str) or column.is_single)
        }
        self._partitions = {
            name: key
            for name, at in zip(names, positions, strict=True)
            for key in self._fixed
            if fold(key) == fold(header[at])
        }
        self._read = [
            column
            for column in (*self._wanted.values(), *self._others.values())
            if isinstance(column, Column)
        ]
        self._leaves = [leaf for column in self._read for leaf in column.leaves]
        self._coded = set(filter(self._has_dictionary, self._leaves))
        self._file = opened(metadata=self.metadata, read_dictionary=sorted(self._coded))

    def batches(self, group: int, before: int) -> Iterator[Batch]:
        with _reading(self._name):
            for part in self._parts(group):
                values = [self._values(column, part) for column in self._wanted.values()]
                where = functools.partial(_where, self._name, before)
                yield Batch(values, where, functools.partial(self._other_values, part))
                before += len(part)

    def pass_on(self, batch: Batch, first: int, copy: Copy) -> None:
        """Hand over the changes of a batch that starts at the row ``first`` of its group."""
        changes = batch.changes
        for name, column in self._wanted.items():
            rows = [index for index, change in changes.items() if name in change]
            if rows and isinstance(column, Column):
                description = self.metadata.schema.column(column.leaves[0])
                values = [changes[index][name] for index in rows]
                copy.edit(column, description, [first + index for index in rows], values)
        for index, change in changes.items() if self._partitions else ():
            if moves := [(key, change[n]) for n, key in self._partitions.items() if n in change]:
                copy.move(first + index, tuple(moves))

    def _has_dictionary(self, leaf: int) -> bool:
        """Such texts are read as codes, or one long text repeated would fill the memory."""
        if self.metadata.schema.column(leaf).physical_type != "BYTE_ARRAY":
            return False
        groups = map(self.metadata.row_group, range(self.metadata.num_row_groups))
        encodings = " ".join(itertools.chain(*(group.column(leaf).encodings for group in groups)))
        return "DICTIONARY" in encodings and "DELTA" not in encodings

    def _parts(self, number: int) -> Iterator[Any]:
        group = self.metadata.row_group(number)
        step, row_bytes = _BATCH_ROWS, 1.0
        for leaf in self._leaves:
            chunk, description = group.column(leaf), self.metadata.schema.column(leaf)
            size = max(chunk.total_uncompressed_size, 8 * chunk.num_values)
            row_bytes += max(size / max(group.num_rows, 1), description.length)
            if chunk.physical_type == "BYTE_ARRAY" and leaf not in self._coded:
                shared = {"DELTA_BYTE_ARRAY", "RLE_DICTIONARY"}.intersection(chunk.encodings)
                step = min(step, DELTA_ROWS) if shared else step
        step = max(1, min(step, int(BATCH_BYTES / row_bytes)))
        names = [column.name for column in self._read]
        parts = self._file.iter_batches(step, [number], names, use_threads=False)
        found = 0
        for part in filter(len, parts) if group.num_rows else ():
            found += len(part)
            yield part
        if found != group.num_rows:
            raise ValueError(f"a row group has {found} rows, and states {group.num_rows}")

    def _values(self, column: Column | str, part: Any) -> list[Any]:
        if isinstance(column, str):
            return [self._fixed[column]] * len(part)
        try:
            return _values(column.of(part))
        except (ValueError, OverflowError) as error:
            raise DataError(
                f"{self._name}: column {quote(column.name)} of type {column.field.type} holds a "
                f"value that cannot be read ({error}); correct it or make it null"
            ) from None

    def _other_values(self, part: Any, picked: list[int]) -> dict[str, list[Any]]:
        found = {}
        for name, column in self._others.items():
            if isinstance(column, str):
                found[name] = [self._fixed[column]] * len(picked)
            else:
                with contextlib.suppress(ValueError, OverflowError):
                    found[name] = _values(_takeable(column.of(part)).take(picked))
        return found


@contextlib.contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        yield
    except (StreamcleanError, MemoryError):
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError, LookupError, TypeError) as error:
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


def _takeable(array: Any) -> Any:
    if pa.types.is_string_view(array.type) or pa.types.is_binary_view(array.type):
        return array.cast(pa.large_binary())
    return array


def _values(array: Any) -> list[Any]:
    if pa.types.is_dictionary(array.type):
        used = array.indices.dictionary_encode()
        distinct = [*_values(_takeable(array.dictionary).take(used.dictionary)), None]
        return list(map(distinct.__getitem__, used.indices.fill_null(-1).to_numpy().tolist()))
    if pa.types.is_float32(array.type) or pa.types.is_float16(array.type):
        # As a Python float, 0.1 would turn into 0.10000000149.
        return list(array.to_numpy(zero_copy_only=False))
    if any(test(array.type) for test in _BINARY):
        array = array.cast(pa.large_string())
    return list(array.to_pylist())


_BINARY = (pa.types.is_binary, pa.types.is_large_binary, pa.types.is_binary_view)
