"""The histogram file. See docs/formats.md."""

from __future__ import annotations

import bisect
import functools
from typing import Any

import numpy as np

from streamclean import _limits, _storage
from streamclean._histogram.counts import EXACT, AnyCounts, Counts, Sampling
from streamclean._histogram.keys import Keys, as_floats, from_floats
from streamclean._histogram.margin import Margin, binned
from streamclean._spec import Column
from streamclean._storage import pack_array, unpack_array
from streamclean._values.levels import is_numeral, spelling


def to_bytes(histogram: Counts) -> bytes:
    return _storage.pack("histogram", payload_version(histogram), to_payload(histogram))


def from_bytes(kind: type[AnyCounts], data: bytes, source: str) -> AnyCounts:
    read = functools.partial(from_payload, kind)
    return _storage.unpack("histogram", data, {1: read, 2: read}, source)


def payload_version(histogram: Counts) -> int:
    """The oldest version that can hold these counts, so that most stay open to older readers."""
    plain = histogram._sampling == EXACT and not any(map(_needs_version_2, histogram._margins))
    return 1 if plain else 2


def _needs_version_2(margin: Margin) -> bool:
    return bool(margin.unit or margin.order) or any(map(is_numeral, margin.keys))


def to_payload(histogram: Counts) -> dict[str, Any]:
    version, columns = payload_version(histogram), []
    for margin, codes in zip(histogram._margins, histogram._codes, strict=True):
        column: dict[str, Any] = {"name": margin.name, "codes": pack_array(codes)}
        if margin.edges is not None:
            column["edges"] = list(margin.edges)
            column["numbers"] = pack_array(margin.numbers)
            column["weights"] = pack_array(margin.weights)
        else:
            column.update(_packed_keys(margin.keys) if version > 1 else {"levels": [*margin.keys]})
        if margin.unit is not None:
            column["unit"] = margin.unit
        if margin.order is not None:
            column["order"] = list(margin.order)
        columns.append(column)
    payload: dict[str, Any] = {"columns": columns, "counts": pack_array(histogram._counts)}
    sampling = histogram._sampling
    if sampling.binned_from:
        payload["binned_from"] = sampling.binned_from
    if sampling.bound is not None:
        payload.update(bound=sampling.bound, rate=sampling.rate, records=histogram.records)
    return payload


def _packed_keys(keys: Keys) -> dict[str, Any]:
    """The numbers, which stand first, go in an array unless it would change one of them."""
    count = bisect.bisect(keys, False, key=lambda key: key is None or isinstance(key, str))
    leading = as_floats(keys[:count])
    if leading is None or any(
        type(keys[i]) is bool for i in np.flatnonzero((leading == 0) | (leading == 1))
    ):
        return {"levels": list(keys)}
    return {"leading": pack_array(leading), "levels": list(keys[count:])}


def from_payload(kind: type[AnyCounts], payload: Any) -> AnyCounts:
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
    return kind._gather(margins, codes, counts, _sampling(payload, int(counts.sum())))


def _sampling(payload: Any, held: int) -> Sampling:
    binned_from = payload.get("binned_from", 0)
    if type(binned_from) is not int or binned_from < 0:
        raise ValueError("its sample is malformed")
    if payload.keys().isdisjoint(("bound", "rate", "records")):
        return Sampling(binned_from=binned_from)
    bound, rate, records = payload["bound"], payload["rate"], payload["records"]
    if type(bound) is not int or type(records) is not int or type(rate) is not float:
        raise ValueError("its sample is malformed")
    if bound < 1 or not 0 < rate <= 1 or records < held or (rate == 1 and records > held):
        raise ValueError("its sample does not match its counts")
    return Sampling(bound, rate, records - held, binned_from)


def _margin(column: Any) -> Margin:
    name = column["name"]
    if not isinstance(name, str):
        raise ValueError("a column's name is not text")
    if "edges" in column:
        settings = Column.parse(name, {"edges": list(column["edges"]), "unit": column.get("unit")})
        numbers, weights = unpack_array(column["numbers"]), unpack_array(column["weights"])
        if numbers.shape != weights.shape:
            raise ValueError("a sample and its weights differ in length")
        return binned(name, settings.edges or (), numbers, weights, settings.unit)
    keys = tuple(map(spelling, column["levels"]))
    if len(set(keys)) < len(keys):
        raise ValueError("a column has a level twice")
    if "leading" in column:
        leading = unpack_array(column["leading"])
        if (leading[:-1] >= leading[1:]).any() or any(isinstance(k, int | float) for k in keys):
            raise ValueError("a column's numbers are out of order")
        keys = from_floats(leading) + keys
    if "order" not in column:
        return Margin(name, keys)
    Column.parse(name, {"order": column["order"]})
    return Margin(name, keys, order=tuple(column["order"]))
