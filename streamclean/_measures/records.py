"""A bounded sample of whole records, for the questions that go beyond a constraint's columns."""

from __future__ import annotations

import dataclasses
import itertools
import math
import random
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from streamclean._cells import nested
from streamclean._cells.rows import fields
from streamclean._histogram.weights import whole_counts
from streamclean._measures.leak import sample
from streamclean._values import frames
from streamclean._values.paths import leaf_names

SAMPLE = 20_000
"""Records that an audit or a scan learns from."""

_MOST_COLUMNS = 2_000


@dataclasses.dataclass(frozen=True, eq=False)
class Records:
    """The columns of ``length`` records, out of ``total``. ``unread`` ones hold lists or bytes."""

    columns: dict[str, frames.Factors]
    length: int
    total: int
    unread: tuple[str, ...] = ()


def from_columns(
    columns: Mapping[str, Sequence[Any]], rows: int, count: str | None, limit: int
) -> Records:
    """From the raw values of a uniform sample of ``rows`` rows; ``count`` names their weights."""
    return _weighed(
        {name: frames.factorize_list(v) for name, v in columns.items()}, rows, count, limit
    )


def with_fields(native: Any, names: Sequence[str]) -> Any:
    """An eager frame with a column for each field of its structs, and for dotted ``names``."""
    own = leaf_names(frames.wrap(native).schema, nested.struct_fields)
    return nested.lift(native, dict.fromkeys([*names, *own]))


def from_frame(native: Any, names: Sequence[str], count: str | None, limit: int) -> Records:
    """From rows at random places of a frame in memory, at a cost that its length does not set."""
    frame = frames.wrap(native)
    picked = frame[np.sort(_places(len(frame), limit))] if len(frame) > limit else frame
    picked = frames.wrap(with_fields(picked.to_native(), names))
    plain = [name for name, dtype in picked.schema.items() if not dtype.is_nested()]
    columns = {name: frames.factorize(picked.get_column(name)) for name in plain[:_MOST_COLUMNS]}
    return _weighed(columns, len(frame), count, limit)


def repeated(
    columns: Mapping[str, frames.Factors], counts: np.ndarray, total: int, limit: int
) -> Records:
    """From rows of which each stands for ``counts`` sampled records."""
    rows = sample(counts, limit)
    drawn = {name: (values, codes[rows]) for name, (values, codes) in columns.items()}
    return Records(drawn, len(rows), total)


class Reservoir:
    """Keeps a uniform sample of the dicts that pass through it, by Li's algorithm L."""

    def __init__(self, limit: int) -> None:
        self._limit, self._passed = limit, 0
        self._kept: list[tuple[int, dict[str, Any]]] = []

    def passing(self, data: Iterable[Any]) -> Iterator[Any]:
        """The same records. Those kept are copied, since a reader may reuse its dict."""
        rng, kept, limit = random.Random(0), self._kept, self._limit
        place, due, weight = -1, 0, 1.0
        for place, record in enumerate(data):
            if place == due:
                entry = place, fields(record) if hasattr(record, "items") else {}
                if len(kept) < limit:
                    kept.append(entry)
                else:
                    kept[rng.randrange(limit)] = entry
                due += 1
                if len(kept) == limit:
                    weight *= (1 - rng.random()) ** (1 / limit)
                    due += int(math.log(1 - rng.random()) / math.log1p(-weight))
            yield record
        self._passed = place + 1

    def records(self, count: str | None) -> Records:
        """The sample, once all the data has passed."""
        rows = [row for _, row in sorted(self._kept, key=lambda entry: entry[0])]
        names = list(dict.fromkeys(itertools.chain.from_iterable(rows)))[:_MOST_COLUMNS]
        columns = {name: [row.get(name) for row in rows] for name in names}
        return from_columns(columns, self._passed, count, self._limit)


def _places(length: int, limit: int) -> np.ndarray:
    return np.random.default_rng(0).choice(length, limit, replace=False, shuffle=False)


def _weighed(
    columns: dict[str, frames.Factors], rows: int, count: str | None, limit: int
) -> Records:
    length = len(next(iter(columns.values()))[1]) if columns else 0
    if count is None or not length:
        return Records(columns, length, rows)
    frames.require_columns([count], list(columns))
    counts = whole_counts(count, columns.pop(count))
    total = round(counts.sum(dtype=float) * rows / length)
    # Where rows were left out, many draws of the same few would pass for a pattern.
    return repeated(columns, counts, total, limit if length == rows else length // 4)
