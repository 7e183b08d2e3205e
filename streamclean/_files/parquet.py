"""Parquet: read the wanted columns, and write the file back with the same schema."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator, Sequence
from typing import Any

from streamclean._errors import DataError, quote
from streamclean._files.batch import Batch
from streamclean._files.header import locate
from streamclean._files.options import ReadOptions
from streamclean._files.output import Output
from streamclean._files.source import Source, import_extra

_BATCH_ROWS = 65_536
_BATCH_BYTES = 2**26
_CODECS = {"UNCOMPRESSED": "NONE", "LZ4_RAW": "LZ4", "UNKNOWN": "SNAPPY"}


def read_parquet(
    source: Source, names: Sequence[str], options: ReadOptions, output: Output | None
) -> Iterator[Batch]:
    """The file's records, a batch at a time."""
    parquet = import_extra("pyarrow.parquet", "parquet", source.name)
    with contextlib.ExitStack() as stack:
        stream = stack.enter_context(source.seekable())
        with _reading(source.name):
            file = parquet.ParquetFile(stream, buffer_size=2**20, pre_buffer=False)
            schema = file.schema_arrow
            groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
        own = [schema.names[i] for i in locate(schema.names, names, source.name)]
        spelled = dict(zip(names, own, strict=True))
        if output:
            output.begin(source.name, "parquet")
            codec = groups[0].column(0).compression if groups else "SNAPPY"
            writer = parquet.ParquetWriter(
                output.stream, schema, compression=_CODECS.get(codec, codec)
            )
            stack.callback(writer.close)
        rows, size = max(file.metadata.num_rows, 1), sum(g.total_byte_size for g in groups)
        step = max(1, min(_BATCH_ROWS, _BATCH_BYTES * rows // max(size, 1)))
        done = 0
        for part in _parts(file, step, None if output or options.all_columns else own, source.name):
            with _reading(source.name):
                columns = [_values(part.column(name)) for name in own]
            batch = Batch(
                columns,
                functools.partial(_where, source.name, done),
                functools.partial(_others, part, own),
            )
            yield batch
            if output:
                writer.write_batch(_edit(part, batch.changes, spelled, source.name))
            done += len(batch)
            source.report(done / rows)


@contextlib.contextmanager
def _reading(source: str) -> Iterator[None]:
    import pyarrow as pa

    try:
        yield
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise DataError(f"{source} is a truncated or damaged Parquet file: {cause}") from None


def _parts(file: Any, step: int, columns: list[str] | None, source: str) -> Iterator[Any]:
    with _reading(source):
        yield from (part for part in file.iter_batches(step, columns=columns) if len(part))


def _where(source: str, before: int, index: int) -> str:
    return f"{source}, record {before + index + 1}"


def _others(part: Any, own: list[str], picked: list[int]) -> dict[str, list[Any]]:
    flat = [f.name for f in part.schema if f.name not in own and not f.type.num_fields]
    return {name: _values(part.column(name).take(picked)) for name in flat}


def _values(column: Any) -> list[Any]:
    import pyarrow as pa

    if pa.types.is_float32(column.type):
        # As a Python float, 0.1 would turn into 0.10000000149.
        return list(column.to_numpy(zero_copy_only=False))
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    return list(column.to_pylist())


def _edit(
    part: Any, changes: dict[int, dict[str, Any]], spelled: dict[str, str], source: str
) -> Any:
    import pyarrow as pa

    for name, own in spelled.items():
        new = {index: change[name] for index, change in changes.items() if name in change}
        if not new:
            continue
        position = part.schema.get_field_index(own)
        field = part.schema.field(position)
        try:
            column = _replace(part.column(position), new)
        except (pa.ArrowException, OverflowError):
            raise DataError(
                f"{source}: column {quote(own)} is of type {field.type}, which cannot hold the "
                f"repaired values {quote(list(dict.fromkeys(new.values())))}; widen its type"
            ) from None
        part = part.set_column(position, field, column)
    return part


def _replace(column: Any, new: dict[int, Any]) -> Any:
    """``column`` with new values. The others never pass through Python, so they stay exact."""
    import numpy as np
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        known = column.dictionary.to_pylist()
        codes = {v: code for code, v in enumerate(dict.fromkeys([*known, *new.values()]))}
        indices = _replace(column.indices, {index: codes[v] for index, v in new.items()})
        dictionary = pa.array(list(codes)).cast(column.type.value_type)
        return pa.DictionaryArray.from_arrays(indices, dictionary, ordered=column.type.ordered)
    if pa.types.is_string_view(column.type):  # Arrow cannot `take` from a view.
        return _replace(column.cast(pa.large_string()), new).cast(column.type)
    picks = np.arange(len(column))
    picks[list(new)] = len(column) + np.arange(len(new))
    return pa.concat_arrays([column, pa.array(list(new.values())).cast(column.type)]).take(picks)
