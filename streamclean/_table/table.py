"""The sampling table."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from streamclean import _storage
from streamclean._cells import Grid, row_reader
from streamclean._cells.rows import flattened
from streamclean._chain import Chain
from streamclean._errors import UnseenError
from streamclean._measures.makeup import Makeup
from streamclean._spec import Spec
from streamclean._storage import StrPath
from streamclean._table import stored
from streamclean._table.chained import ChainLookup
from streamclean._table.layer import Layer
from streamclean._table.rows import Rows
from streamclean._table.serving import unseen_error
from streamclean._table.summary import Summary


class Table:
    """For each kind of record, the edits it may get and their probabilities.

    Get one from :func:`streamclean.fit` or :func:`streamclean.load`. It never changes.

    >>> import streamclean
    >>> rows = [{"x": x, "y": y} for x, y in ["aM", "aM", "bM", "bM", "aF"]]
    >>> table = streamclean.fit(rows, streamclean.Spec(x=["x"], y=["y"], smoothing=0))
    >>> table.distribution({"x": "a", "y": "F"})
    [({}, 0.5), ({'x': 'b'}, 0.5)]
    """

    def __init__(
        self,
        spec: Spec,
        grid: Grid,
        plan: Sequence[Layer] | Chain,
        summary: Summary | Callable[[Rows], Summary],
        makeup: Makeup | Callable[[], Makeup] | None = None,
        version: int = stored.VERSION,
    ) -> None:
        self._spec, self._grid, self._summary = spec, grid, summary
        self._chain = plan if isinstance(plan, Chain) else None
        self._layers = () if isinstance(plan, Chain) else tuple(plan)
        self._fitted_to, self._version = makeup, version

    @property
    def spec(self) -> Spec:
        """The spec of the fit, with every inferred choice filled in."""
        return self._spec

    @property
    def summary(self) -> Summary:
        """What the fit found. Print it."""
        if callable(self._summary):
            self._summary = self._summary(self._rows)
        return self._summary

    @functools.cached_property
    def id(self) -> str:
        """Names this table: the first 16 hex digits of its checksum."""
        return _storage.checksum(self._payload())[:16]

    def distribution(self, record: Mapping[str, Any]) -> list[tuple[dict[str, Any], float]]:
        """Every repair that this record may get, as (changes, probability). ``{}`` is none.

        A chain may have millions. For one, these are the outcomes of 512 evenly spread draws.
        """
        record = flattened(record, self.spec.names) if hasattr(record, "keys") else record
        if self._chain is not None:
            return ChainLookup(self.spec, self._grid, self._chain, None).distribution(record)
        rows, codes = self._rows, self._codes(record)
        row = rows.find_one(codes)
        if self.spec.unseen == "error" and rows.is_unseen(row):
            raise self._unseen_error(record)
        places = max(max(map(len, self._grid.axes[i].values), default=1) for i in rows.free)
        found: dict[tuple[Any, ...], float] = {(): 1 - float(rows.moved[row])}
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            for i in range(places):
                changes = rows.changes(rows.state[entry], (i + 0.5) / places, record, codes)
                key = tuple(changes.items())
                found[key] = found.get(key, 0) + float(rows.share[entry]) / places
        return [(dict(key), probability) for key, probability in found.items() if probability > 0]

    def to_bytes(self) -> bytes:
        """The contents of a table file."""
        return _storage.pack("table", self._version, self._payload())

    @staticmethod
    def from_bytes(data: bytes, *, source: str = "the data") -> Table:
        """Read what :meth:`to_bytes` wrote. ``source`` names it in errors."""
        return _storage.unpack(
            "table", data, {n: functools.partial(_read, n) for n in (1, 2)}, source
        )

    def save(self, path: StrPath) -> None:
        """Write a table file. A reader sees the old file or the new one, never a part."""
        _storage.write_atomically(path, self.to_bytes())

    def __repr__(self) -> str:
        return f"<Table {self.id}>"

    def __eq__(self, other: object) -> bool:
        return self.id == other.id if isinstance(other, Table) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.id)

    def __reduce__(self) -> tuple[Any, ...]:
        return Table.from_bytes, (self.to_bytes(),)

    def __deepcopy__(self, memo: object) -> Table:
        return self

    def _payload(self) -> dict[str, Any]:
        plan = self._chain or self._layers
        contents = stored.Contents(self._spec, self._grid, plan, self.summary, self._makeup)
        return stored.to_payload(contents)

    @property
    def _makeup(self) -> Makeup | None:
        """What the fitted records were like. Version 1 does not say."""
        if callable(self._fitted_to):
            self._fitted_to = self._fitted_to()
        return self._fitted_to

    @functools.cached_property
    def _rows(self) -> Rows:
        return Rows(self._grid, sorted(self._grid.positions(self.spec.repair)), self._layers)

    def _codes(self, record: Mapping[str, Any]) -> list[int]:
        values = row_reader(self.spec.names)(record)
        return [axis.code(value) for axis, value in zip(self._grid.axes, values, strict=True)]

    def _unseen_error(self, record: Mapping[str, Any]) -> UnseenError:
        codes = self._codes(record)
        return unseen_error(self._grid, record, codes, range(len(codes)))


def _read(version: int, payload: Any) -> Table:
    table = Table(*stored.from_payload(payload), version=version)
    vars(table)["id"] = _storage.checksum(payload)[:16]
    return table


def load(path: StrPath) -> Table:
    """Read a table file. A truncated, damaged or newer one raises :class:`FormatError`."""
    return Table.from_bytes(_storage.read_file(path), source=str(path))
