"""Fields inside a frame's structs, or its columns of dicts, lifted out as columns and put back.

A dotted name then means the same for a frame as for the JSON that the frame was read from.
"""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from streamclean._cells.rows import find, put
from streamclean._values import frames
from streamclean._values.paths import Path, locate, splits


def lift(native: Any, names: Iterable[str | None]) -> Any:
    """The frame, or a copy that also has a column for each of ``names`` that is a nested field."""
    if not (dotted := [name for name in names if isinstance(name, str) and "." in name]):
        return native
    frame = frames.wrap(native)
    paths = _paths(frame, dotted)
    if not paths:
        return native
    native = frame.to_native()
    for name, (outer, *inner) in paths.items():
        column = native[outer]
        if frame.implementation.is_polars():
            for key in inner:
                column = column.struct.field(key)
            native = native.with_columns(column.alias(name))
        elif frame.implementation.is_pyarrow():
            import pyarrow.compute

            native = native.append_column(name, pyarrow.compute.struct_field(column, inner))
        elif column.dtype != object:
            native = native.assign(**{name: column.struct.field(inner)})
        else:
            found = (find(row, inner[0]) if isinstance(row, Mapping) else None for row in column)
            values = [None if each is None else each[1] for each in found]
            native = native.assign(**{name: type(column)(values, column.index, object)})
    return native


def lower(lifted: Any, native: Any, names: Iterable[str | None], changed: Mapping[str, Any]) -> Any:
    """Undo :func:`lift` on a repaired copy. ``changed`` has the edited rows of each column."""
    if not (dotted := [name for name in names if isinstance(name, str) and "." in name]):
        return lifted
    frame = frames.wrap(native)
    for name, (outer, *inner) in _paths(frame, dotted).items():
        new = lifted[name]
        if frame.implementation.is_polars():
            if name in changed:
                column = sys.modules["polars"].col
                lifted = lifted.with_columns(_in_polars(column(outer), inner, column(name)))
            lifted = lifted.drop(name)
        elif frame.implementation.is_pyarrow():
            if name in changed:
                at, whole = lifted.column_names.index(outer), _in_arrow(lifted[outer], inner, new)
                lifted = lifted.set_column(at, lifted.field(outer), whole)
            lifted = lifted.drop_columns(name)
        else:
            if name in changed:
                lifted[outer] = _in_pandas(lifted[outer], inner, new, changed[name])
            del lifted[name]
    return lifted


def struct_fields(dtype: Any) -> Mapping[str, Any] | None:
    """The types of a struct's fields, or ``None`` for any other of narwhals' types."""
    import narwhals as nw

    return dtype.to_schema() if isinstance(dtype, nw.Struct) else None


def _paths(frame: Any, names: list[str]) -> dict[str, Path]:
    """Where each name that is no column leads. Dicts differ, so for them the rest stays a name."""
    import narwhals as nw

    schema, paths = frame.schema, {}
    for name in names:
        if found := locate(schema, name, struct_fields):
            paths[name] = found[0]
        elif frame.implementation.is_pandas():
            for outer, rest in splits(name):
                rows = frame.to_native()[outer] if schema.get(outer) == nw.Object else ()
                if any(isinstance(row, Mapping) and find(row, rest) for row in rows):
                    paths.setdefault(name, (outer, rest))
    return {name: path for name, path in paths.items() if len(path) > 1}


def _in_polars(struct: Any, path: list[str], new: Any) -> Any:
    field = _in_polars(struct.struct.field(path[0]), path[1:], new) if path[1:] else new
    return struct.struct.with_fields(field.alias(path[0]))


def _in_arrow(struct: Any, path: list[str], new: Any) -> Any:
    arrow = sys.modules["pyarrow"]
    struct, new = (c.combine_chunks() if hasattr(c, "chunks") else c for c in (struct, new))
    children = [struct.field(i) for i in range(struct.type.num_fields)]
    at = struct.type.get_field_index(path[0])
    children[at] = _in_arrow(children[at], path[1:], new) if path[1:] else new
    return arrow.StructArray.from_arrays(children, fields=list(struct.type), mask=struct.is_null())


def _in_pandas(column: Any, path: list[str], new: Any, rows: np.ndarray) -> Any:
    if column.dtype != object:
        whole = _in_arrow(column.array.__arrow_array__(), path, new.array.__arrow_array__())
        return type(column)(whole, column.index, column.dtype)
    records = column.to_numpy(copy=True)
    for row, value in zip(rows.tolist(), new.iloc[rows], strict=True):
        records[row] = dict(records[row])
        put(records[row], {path[0]: value})
    return type(column)(records, column.index, object)
