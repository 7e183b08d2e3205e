"""The histogram file. See docs/formats.md."""

from __future__ import annotations

from typing import Any

from streamclean import _limits, _storage
from streamclean._histogram.histogram import Histogram, gather
from streamclean._histogram.margin import Margin, binned
from streamclean._spec import Column
from streamclean._storage import pack_array, unpack_array
from streamclean._values.levels import level

VERSION = 1


def to_bytes(histogram: Histogram) -> bytes:
    return _storage.pack("histogram", VERSION, to_payload(histogram))


def from_bytes(data: bytes, source: str) -> Histogram:
    return _storage.unpack("histogram", data, {1: from_payload}, source)


def to_payload(histogram: Histogram) -> dict[str, Any]:
    columns = []
    for margin, codes in zip(histogram._margins, histogram._codes, strict=True):
        column: dict[str, Any] = {"name": margin.name, "codes": pack_array(codes)}
        if margin.edges is None:
            column["levels"] = list(margin.keys)
        else:
            column["edges"] = list(margin.edges)
            column["numbers"] = pack_array(margin.numbers)
            column["weights"] = pack_array(margin.weights)
        columns.append(column)
    return {"columns": columns, "counts": pack_array(histogram._counts)}


def from_payload(payload: Any) -> Histogram:
    """Read a payload; call it inside ``_storage.unpack``, which words the errors."""
    counts = unpack_array(payload["counts"], below=2**53)
    if not 2 <= len(payload["columns"]) <= _limits.COLUMNS + 1:
        raise ValueError("it has too few or too many columns")
    margins = [_margin(column) for column in payload["columns"]]
    codes = [
        unpack_array(column["codes"], below=len(margin.keys))
        for column, margin in zip(payload["columns"], margins, strict=True)
    ]
    if any(len(row) != len(counts) for row in codes):
        raise ValueError("its columns differ in length")
    if len({margin.name for margin in margins}) < len(margins):
        raise ValueError("it has a column twice")
    return gather(margins, codes, counts)


def _margin(column: Any) -> Margin:
    name = column["name"]
    if not isinstance(name, str):
        raise ValueError("a column's name is not text")
    if "edges" in column:
        edges = Column.parse(name, {"edges": list(column["edges"])}).edges or ()
        numbers, weights = unpack_array(column["numbers"]), unpack_array(column["weights"])
        if numbers.shape != weights.shape:
            raise ValueError("a sample and its weights differ in length")
        return binned(name, edges, numbers, weights)
    keys = tuple(map(level, column["levels"]))
    if len(set(keys)) < len(keys):
        raise ValueError("a column has a level twice")
    return Margin(name, keys)
