"""Draws a repair for each record."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Mapping
from typing import Any, TypeVar, cast

from streamclean._errors import DataError, SpecError, StreamcleanWarning, quote, suggest
from streamclean._table.draws import SeededDraws, keyed_draws
from streamclean._table.lookup import Numbering, by_cell
from streamclean._table.rows import NO_ROW, NOTHING_TO_REPAIR
from streamclean._table.table import Table

Frame = TypeVar("Frame")

_SUSPICIOUS_RUN = 200


class Repairer:
    """Applies a table to records. One repairer serves one thread.

    Draws come from a generator started at ``seed``, or from the system's entropy if that is
    ``None``. With ``key``, the name of a field that identifies a record, each draw is a hash of
    that field and the seed: the same record then gets the same repair in any order and process.

    ``seen``, ``edited`` and ``unseen`` count the records so far, and ``missing`` those with no
    value that may change. A long run of the last kind, as after a rename upstream, warns.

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
        self.seen = self.edited = self.unseen = self.missing = 0
        self._others_before = self._missing_run = 0
        self._seed, self._key = None if seed is None else int(seed), key
        self._key_required, self._unkeyed = True, 0
        self._generator = SeededDraws(self._seed)
        self._start(table)

    @property
    def table(self) -> Table:
        return self._table

    def repair(self, record: Mapping[str, Any], identity: object = None) -> dict[str, Any]:
        """A repaired copy of the record. ``identity``, if given, is hashed in place of a key."""
        repaired = record.copy() if type(record) is dict else _as_dict(record)
        if identity is not None or self._key is not None:
            repaired.update(self._changes(repaired, identity))
            return repaired
        # The same steps as in `_changes`: a call less is a tenth of the time.
        quick, random = self._numbering.quick, self._random
        try:
            cell = quick(repaired)
        except (KeyError, TypeError):
            cell = self._numbering.slow(repaired)
        draw = random()
        if cell < 0 or draw < self._attention[cell]:
            repaired.update(self._attend(repaired, cell, draw))
        self.seen += 1
        return repaired

    def repair_many(self, frame: Frame) -> Frame:
        """What ``repair`` gives row by row, for a pandas, Polars or Arrow frame or a list."""
        if isinstance(frame, list):
            return cast(Frame, list(map(self.repair, frame)))
        from streamclean._table.batch import repair_frame

        return repair_frame(self, frame)

    def _changes(self, record: Any, identity: object = None) -> dict[str, Any]:
        """The fields to replace in the record."""
        if type(record) is not dict:
            record = _as_dict(record)
        quick = self._numbering.quick
        try:
            cell = quick(record)
        except (KeyError, TypeError):
            cell = self._numbering.slow(record)
        attention = self._attention[cell] if cell >= 0 else 1.0
        if identity is None:
            draw = self._random() if self._key is None else self._keyed_draw(record, None)
        else:  # Where no draw could move the record, spare the hash.
            draw = self._keyed_draw(record, identity) if attention else 0.0
        changes = self._attend(record, cell, draw) if draw < attention else {}
        self.seen += 1
        return changes

    def _attend(self, record: dict[str, Any], cell: int, draw: float) -> dict[str, Any]:
        """The changes of a record that moves, or that must be counted as unseen or missing."""
        rows = self._rows
        if cell >= 0:
            row, codes = self._row_of[cell], {}
            for column in rows.free:
                stride, size = self._numbering.digits[column]
                codes[column] = cell // stride % size
        else:
            codes = dict(enumerate(self._table._codes(record)))
            row = rows.find_one(list(codes.values()))
        if row == NOTHING_TO_REPAIR:
            self._note_missing(record)
        elif row == NO_ROW or row >= rows.first_unseen:
            self._note_unseen(record)
        changes = rows.draw_one(row, draw, record, codes)
        if changes:
            self.edited += 1
        return changes

    def _note_missing(self, record: Mapping[str, Any]) -> None:
        others = self.seen - self.missing
        self._missing_run = self._missing_run + 1 if others == self._others_before else 1
        self._others_before, self.missing = others, self.missing + 1
        if self._missing_run == _SUSPICIOUS_RUN:
            names = self._table.spec.repair
            hint = "" if names[0] in record else suggest(names[0], record)
            warnings.warn(
                f"{_SUSPICIOUS_RUN} records in a row had no value for "
                f"{' or '.join(map(quote, names))}, and passed unrepaired{hint}",
                StreamcleanWarning,
                stacklevel=4,
            )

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
        self._numbering = Numbering(table._grid)
        self._swap(table)

    def _swap(self, table: Table) -> None:
        """Serve from another table, keeping the generator and the counters."""
        if not self._numbering.suits(table._grid):
            self._numbering = Numbering(table._grid)
        self._table, self._rows = table, table._rows
        self._row_of, self._attention = by_cell(self._rows, self._numbering)

    def __getstate__(self) -> dict[str, Any]:
        derived = ("_random", "_hash", "_numbering", "_rows", "_row_of", "_attention")
        return {name: value for name, value in vars(self).items() if name not in derived}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, value)
        self._start(self._table)


def _as_dict(record: Any) -> dict[str, Any]:
    if not hasattr(record, "keys"):
        raise DataError(f"a record must be a dict, not a {type(record).__name__}")
    return dict(record)
