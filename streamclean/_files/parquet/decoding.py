"""Arrow's reading of some columns, in pieces whose size in memory is bounded."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from streamclean._files.parquet.columns import Column, columns
from streamclean._files.parquet.leaves import BATCH_BYTES, DELTA_ROWS

_BATCH_ROWS = 16_384


class Decoder:
    """Texts that have a dictionary are read as codes, or one long text would fill the memory."""

    def __init__(self, stream: IO[bytes]) -> None:
        # In nanoseconds, which is Arrow's habit, an INT96 time after 2262 wraps around.
        opened = functools.partial(
            pq.ParquetFile,
            stream,
            buffer_size=2**17,
            pre_buffer=False,
            coerce_int96_timestamp_unit="us",
            page_checksum_verification=True,
        )
        file = opened()
        if any(_is_of_pandas(field) for field in file.schema_arrow):
            _teach_arrow_pandas_types()
            file = opened()
        self.metadata, self.columns = file.metadata, columns(file.schema_arrow)
        self._coded = set(filter(self._has_dictionary, range(self.metadata.num_columns)))
        self._file = opened(metadata=self.metadata, read_dictionary=sorted(self._coded))

    def parts(self, number: int, wanted: Sequence[Column], share: float = 1) -> Iterator[Any]:
        """A row group as record batches, each of at most ``share`` of the usual size."""
        group = self.metadata.row_group(number)
        step, row_bytes = _BATCH_ROWS, 1.0
        for leaf in (leaf for column in wanted for leaf in column.leaves):
            chunk, description = group.column(leaf), self.metadata.schema.column(leaf)
            size = max(chunk.total_uncompressed_size, 8 * chunk.num_values)
            row_bytes += max(size / max(group.num_rows, 1), description.length)
            if chunk.physical_type == "BYTE_ARRAY" and leaf not in self._coded:
                shared = {"DELTA_BYTE_ARRAY", "RLE_DICTIONARY"}.intersection(chunk.encodings)
                step = min(step, DELTA_ROWS) if shared else step
        step = max(1, min(step, int(share * BATCH_BYTES / row_bytes)))
        names = [column.name for column in wanted]
        parts = self._file.iter_batches(step, [number], names, use_threads=False)
        found = 0
        for part in filter(len, parts) if group.num_rows else ():
            found += len(part)
            yield part
        if found != group.num_rows:
            raise ValueError(f"a row group has {found} rows, and states {group.num_rows}")

    def _has_dictionary(self, leaf: int) -> bool:
        if self.metadata.schema.column(leaf).physical_type != "BYTE_ARRAY":
            return False
        groups = map(self.metadata.row_group, range(self.metadata.num_row_groups))
        encodings = " ".join(itertools.chain(*(group.column(leaf).encodings for group in groups)))
        return "DICTIONARY" in encodings and "DELTA" not in encodings


def _is_of_pandas(field: Any) -> bool:
    return bool((field.metadata or {}).get(b"ARROW:extension:name", b"").startswith(b"pandas."))


def _teach_arrow_pandas_types() -> None:
    """Or a period would be read as a bare count. pandas does it once it converts one."""
    with contextlib.suppress(ImportError):
        import pandas as pd

        pa.array(pd.PeriodIndex([], freq="D").array)


class Picker:
    """Reads one column of a row group as far as it is asked to, for the values of a few rows."""

    def __init__(self, decoder: Decoder, group: int) -> None:
        self._decoder, self._group = decoder, group
        self._parts: Iterator[Any] | None = None
        self._array: Any = ()
        self._first = 0

    def values(self, column: Column, rows: np.ndarray) -> list[Any]:
        """``rows`` rise. To go back to an earlier row is to start again."""
        if self._parts is None or rows[0] < self._first:
            share = 1 / len(self._decoder.columns)
            self._parts = self._decoder.parts(self._group, [column], share)
            self._array, self._first = (), 0
        found: list[Any] = []
        while True:
            end = self._first + len(self._array)
            if len(inside := rows[len(found) : np.searchsorted(rows, end)]):
                found += column.values(self._array, inside - self._first)[0]
            if len(found) == len(rows):
                return found
            if (part := next(self._parts, None)) is None:
                raise ValueError("the column ends early")
            self._array, self._first = column.of(part), end
