"""Draws a repair for each record."""

from __future__ import annotations

import bisect
import numbers
from collections.abc import Mapping
from typing import Any, TypeVar

from streamclean._errors import DataError, SpecError, quote, suggest
from streamclean._table.draws import SeededDraws, keyed_draws
from streamclean._table.lookup import Lookup
from streamclean._table.table import Table

Frame = TypeVar("Frame")


class Repairer:
    """Applies a table to records. One repairer serves one thread.

    Draws come from a generator started at ``seed``, or from the system's entropy if that is
    ``None``. With ``key``, the name of a field that identifies a record, each draw is a hash of
    that field and the seed: the same record then gets the same repair in any order and process.

    ``seen``, ``edited`` and ``unseen`` count the records so far.

    >>> import streamclean
    >>> rows = [{"x": "a", "y": "M"}] * 3 + [{"x": "b", "y": "F"}]
    >>> table = streamclean.fit(rows, streamclean.Spec(x=["x"], y=["y"], smoothing=0))
    >>> repairer = Repairer(table, key="id")
    >>> repairer.repair({"id": 7, "x": "b", "y": "F"})
    {'id': 7, 'x': 'a', 'y': 'F'}
    >>> repairer.seen, repairer.edited, repairer.unseen
    (1, 1, 0)
    """

    def __init__(self, table: Table, seed: int | None = 0, key: str | None = None) -> None:
        if not isinstance(table, Table):
            raise SpecError(f"table must be a Table, not a {type(table).__name__}; see load")
        if seed is not None and not isinstance(seed, numbers.Integral):
            raise SpecError(f"seed must be a whole number or None, not {quote(seed)}")
        if key in table.spec.names:
            raise SpecError(
                f"key {quote(key)} is a column of the constraint, so equal records would all be "
                "repaired alike; name a field that identifies a record"
            )
        self.seen = self.edited = self.unseen = 0
        self._seed, self._key = None if seed is None else int(seed), key
        self._key_required, self._unkeyed = True, 0
        self._generator = SeededDraws(self._seed)
        self._start(table)

    @property
    def table(self) -> Table:
        return self._table

    def repair(self, record: Mapping[str, Any], *, identity: object = None) -> dict[str, Any]:
        """A repaired copy of the record. ``identity``, if given, is hashed in place of a key."""
        repaired = record.copy() if type(record) is dict else _as_dict(record)
        self._draw(repaired, identity, repaired)
        return repaired

    def repair_many(self, frame: Frame) -> Frame:
        """A repaired copy of a pandas, Polars or Arrow frame: what ``repair`` gives row by row."""
        from streamclean._table.batch import repair_frame

        return repair_frame(self, frame)

    def _changes(self, record: Any, identity: object = None) -> dict[str, Any]:
        """The fields to replace in the record."""
        changes: dict[str, Any] = {}
        self._draw(record if type(record) is dict else _as_dict(record), identity, changes)
        return changes

    def _draw(self, record: dict[str, Any], identity: object, into: dict[str, Any]) -> None:
        """Draw the record's repair, and write the new values ``into`` a dict."""
        lookup = self._lookup
        try:
            cell = lookup.cell_of(record)
        except KeyError:
            cell = self._cell_of_sparse(record)
        except TypeError:
            cell = -1
        if cell >= 0:
            row = lookup.row_of[cell]
        else:
            codes = self._table._codes(record)
            row = self._rows.find_one(codes)
        if not 0 < row < self._first_unseen_row:
            self._note_unseen(record)
        if identity is None and self._key is None:
            draw = self._random()
        elif identity is not None and not lookup.moved[row]:
            draw = 0.0  # No draw could move this record, so spare the hash.
        else:
            draw = self._keyed_draw(record, identity)
        self.seen += 1
        if draw >= lookup.moved[row]:
            return
        first, upto = lookup.starts[row], lookup.upto
        entry = bisect.bisect_right(upto, draw, first, lookup.starts[row + 1] - 1)
        before = upto[entry - 1] if entry > first else 0.0
        place = (draw - before) / (upto[entry] - before)
        changes = self._rows.changes(
            lookup.state[entry], place, record, lookup.free_codes(cell) if cell >= 0 else codes
        )
        into.update(changes)
        self.edited += bool(changes)

    def _cell_of_sparse(self, record: dict[str, Any]) -> int:
        try:
            return self._lookup.cell_of(self._blank | record)
        except TypeError:
            return -1

    def _note_unseen(self, record: Mapping[str, Any]) -> None:
        self.unseen += 1
        if self._table.spec.unseen == "error":
            raise self._table._unseen_error(record)

    def _keyed_draw(self, record: Mapping[str, Any], identity: object) -> float:
        draw = self._hash(record.get(self._key or "") if identity is None else identity)
        if draw is not None:
            return draw
        if self._key_required:
            hint = "" if self._key in record else suggest(self._key, record)
            raise DataError(f"the record has no value for its key {quote(self._key)}{hint}")
        self._unkeyed += 1
        return self._random()

    def _start(self, table: Table) -> None:
        self._random, self._hash = self._generator.one, keyed_draws(self._seed or 0)
        self._swap(table)

    def _swap(self, table: Table) -> None:
        """Serve from another table, keeping the generator and the counters."""
        self._lookup: Lookup = Lookup(table._rows, getattr(self, "_lookup", None))
        self._table, self._rows = table, table._rows
        self._first_unseen_row = table._rows.first_unseen
        self._blank = dict.fromkeys(table.spec.names)

    def __getstate__(self) -> dict[str, Any]:
        kept = ("seen", "edited", "unseen", "_seed", "_key", "_key_required", "_unkeyed")
        return {name: getattr(self, name) for name in (*kept, "_generator", "_table")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, value)
        self._start(self._table)


def _as_dict(record: Any) -> dict[str, Any]:
    if not hasattr(record, "keys"):
        raise DataError(f"a record must be a dict, not a {type(record).__name__}")
    return dict(record)
