"""Draws a repair for each record."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from streamclean import _engines
from streamclean._cells import nested
from streamclean._cells.rows import Record, flattened, indirect, put
from streamclean._errors import DataError, SpecError, quote, suggest
from streamclean._table.batch import FrameColumns, dict_columns, frame_columns
from streamclean._table.chained import ChainLookup
from streamclean._table.counters import Changes, Counters, Log
from streamclean._table.draws import (
    Draws,
    Seed,
    draws_of_identities,
    draws_of_integers,
    keyed_draws,
)
from streamclean._table.lazily import repair_lazily
from streamclean._table.lookup import CellLookup
from streamclean._table.serving import (
    SERVED,
    UNSEEN,
    DrawsOf,
    Lookup,
    Outcomes,
)
from streamclean._table.table import Table
from streamclean._values import frames

Frame = TypeVar("Frame")
ByRow = Mapping[int, Changes | DataError]
Identify = Callable[[Sequence[int]], Sequence[object]]
"""From the numbers of some rows to their identities."""

_MANY_IDENTIFIED = 256
"""From this many records on, any table is quicker by column than with a hash call for each."""


class Repairer(Counters):
    """Applies a table to records. One repairer serves one thread.

    With no ``seed``, the first records decide the draws: the same input gets the same repair,
    and other inputs get other draws. A whole number fixes the draws whatever the input, and
    ``None`` takes them from the system's entropy. With ``key``, the name of a field that
    identifies a record, each draw is a hash of that field and the seed: the same record then
    gets the same repair in any order and process.

    ``seen``, ``edited`` and ``unseen`` count the records so far, and ``missing`` those with no
    value that may change. When records stop being repaired, as after a rename upstream, it warns
    once, and ``problem`` says why for as long as that lasts.

    >>> import streamclean
    >>> rows = [{"x": "a", "y": "M"}] * 3 + [{"x": "b", "y": "F"}]
    >>> table = streamclean.fit(rows, streamclean.Spec(x=["x"], y=["y"], smoothing=0))
    >>> repairer = Repairer(table, key="id")
    >>> repairer.repair({"id": 7, "x": "b", "y": "F"})
    {'id': 7, 'x': 'a', 'y': 'F'}
    >>> repairer.seen, repairer.edited, repairer.unseen
    (1, 1, 0)
    """

    def __init__(
        self, table: Table, seed: int | Seed | None = Seed.FROM_INPUT, key: str | None = None
    ) -> None:
        if not isinstance(table, Table):
            raise SpecError(f"table must be a Table, not a {type(table).__name__}; see load")
        if seed is not None and not isinstance(seed, numbers.Integral | Seed):
            raise SpecError(f"seed must be a whole number or None, not {quote(seed)}")
        if key in table.spec.names:
            raise SpecError(
                f"key {quote(key)} is a column of the constraint, so equal records would all be "
                "repaired alike; name a field that identifies a record"
            )
        super().__init__()
        self.unkeyed = 0
        self._seed = seed if seed is None or isinstance(seed, Seed) else int(seed)
        self._key = key
        self._on_stream = False
        self._draws = Draws(self._seed)
        self._start(table)

    @property
    def table(self) -> Table:
        return self._table

    def repair(self, record: Mapping[str, Any], identity: object = None) -> dict[str, Any]:
        """A repaired copy of the record. ``identity``, if given, is hashed in place of a key."""
        repaired = record.copy() if type(record) is dict else _as_dict(record)
        random = self._draws.one
        if identity is not None or self._roundabout or random is None:
            if changes := self.changes(repaired, identity):
                put(repaired, changes)
            return repaired
        # The same steps as in `changes`: a call less is a tenth of the time.
        lookup = self._lookup
        one = lookup.one
        outcome = one(repaired, random())
        if outcome is not None:
            changes, status, unknown, empty = outcome
            if status or unknown or empty:
                self._count(repaired, outcome)
            elif changes:
                self.edited += 1
            repaired.update(changes)
        self.seen += 1
        return repaired

    def repair_many(self, frame: Frame) -> Frame:
        """What ``repair`` gives row by row, for a list or a frame. A lazy frame stays lazy."""
        if _engines.is_lazy(frame):
            self._of_parts = self.seen, None
            return cast(Frame, repair_lazily(self, frame))
        _engines.refuse_foreign(frame)
        repaired = self._repair_list(frame) if isinstance(frame, list) else self.repair_frame(frame)
        self.finish()
        return cast(Frame, repaired)

    # The inner interface: all that cleaners, files and engines may use besides the above.

    @classmethod
    def on_stream(
        cls, table: Table, seed: int | Seed, key: str | None, log: Log | None, label: str
    ) -> Repairer:
        """As ``for_part``, but it goes on when a key or a column is absent.

        ``label`` is random text, or empty where the draws must repeat.
        """
        repairer = cls(table, seed, key)
        repairer._draws = Draws(repairer._seed, label.encode())
        if label:
            repairer._draws.skip_opening()
        repairer._on_stream, repairer._log = True, log
        return repairer

    def for_part(self, label: str, log: Log | None = None) -> Repairer:
        """A fresh one for a part of the data, with draws that no other ``label`` has.

        Keyed draws are the same in every part. ``log``, if given, takes its warnings.
        """
        repairer = type(self)(self._table, self._seed, self._key)
        repairer._draws = Draws(self._seed, b"part " + label.encode())
        repairer._log = log
        return repairer

    def set_aside(self, count: int, first: Sequence[Record]) -> Callable[[int, int], np.ndarray]:
        """Take the next ``count`` draws, to be had later by start and stop; see ``unread``."""
        return self._draws.set_aside(count, first)

    @property
    def key(self) -> str | None:
        return self._key

    @property
    def unread(self) -> int:
        """How many of the next records decide the draws, and so should come with every field."""
        return self._draws.unread if self._key is None else 0

    def serve(self, table: Table) -> None:
        """Go on with another table for the same columns, keeping the draws and the counters."""
        self._use(table, self._lookup)

    def changes(self, record: Any, identity: object = None) -> Changes:
        """The fields to replace in the record, by the spec's names."""
        if type(record) is not dict:
            record = _as_dict(record)
        flat = flattened(record, self._paths) if self._paths else record
        lookup = self._lookup
        one, rests = lookup.one, lookup.rests
        # Where no draw could move the record, spare the hash.
        if identity is not None and rests(flat):
            outcome = None
        else:
            outcome = one(flat, self._draw(flat, identity))
        changes = {} if outcome is None else self._count(flat, outcome)
        self.seen += 1
        return changes

    _changes = changes  # A cleaner of the first release must unpickle far enough to be refused.

    def changes_many(
        self, records: Sequence[Any], identities: Sequence[object] | None = None
    ) -> list[Changes | DataError]:
        """For each record, what ``changes`` returns or the error that it raises."""
        if identities is None:
            identities = [None] * len(records)
        found: list[Changes | DataError] = []
        if len(records) < self._lookup.batch_from:
            changes = self.changes
            for record, identity in zip(records, identities, strict=True):
                try:
                    found.append(changes(record, identity))
                except DataError as error:
                    found.append(error)
            return found
        flats, draws, errors = [], [], []
        for place, (record, identity) in enumerate(zip(records, identities, strict=True)):
            try:
                flat = record if type(record) is dict else _as_dict(record)
                if self._paths:
                    flat = flattened(flat, self._paths)
                draws.append(self._draw(flat, identity))
                flats.append(flat)
            except DataError as error:
                errors.append((place, error))
        outcomes = self._at_once(flats, np.array(draws, float).take)
        found += outcomes.by_record() if outcomes else map(self._alone, flats, draws)
        for place, failure in errors:
            found.insert(place, failure)
        return found

    def changes_by_row(self, records: Sequence[Changes], identify: Identify) -> ByRow:
        """As ``changes_many`` for dicts with identities, but only where there is any to tell."""
        if len(records) >= _MANY_IDENTIFIED:
            paths, seed = self._paths, self._hash_seed
            flats = [flattened(record, paths) for record in records] if paths else records

            def draws(rows: np.ndarray) -> np.ndarray:
                return draws_of_identities(seed, identify(rows.tolist()))

            if outcomes := self._at_once(flats, draws):
                return outcomes.by_row()
        found = self.changes_many(list(records), identify(range(len(records))))
        return {row: changes for row, changes in enumerate(found) if changes}

    def repair_frame(self, native: Any, draws: np.ndarray | None = None) -> Any:
        """Repair a frame that need not be the last, with the next draws or with these."""
        names = [*self._table.spec.names, self._key]
        columns = frame_columns(nested.lift(native, names))
        if not self._on_stream:
            key = [] if self._key is None else [self._key]
            frames.require_columns([*self._table.spec.names, *key], columns.names)
        outcomes = self._lookup.many(
            columns, self._frame_draws(columns) if draws is None else draws.take
        )
        if self._refuses and (unseen := outcomes.status == UNSEEN).any():
            self.unseen += 1
            raise self._lookup.refusal(columns.record(int(unseen.argmax())))
        ordered = [n for n in outcomes.replaced if self._table.spec.column(n).kind == "ordered"]
        orders = {name: self._lookup.levels(name) for name in ordered}
        repaired = columns.replaced(outcomes.replaced, orders)
        changed = {name: rows for name, (rows, _, _) in outcomes.replaced.items()}
        repaired = nested.lower(repaired, native, names, changed)
        self._count_many(columns, outcomes)
        return repaired

    def recall(self, record: Any, identity: object) -> Changes:
        """What ``changes`` gives for this identity, but nothing is counted or warned of."""
        flat = flattened(_as_dict(record), self._paths)
        draw = self._hash(identity)
        if draw is None:
            raise DataError("the record has no value for its key")
        changes, status, _, _ = self._lookup.one(flat, draw) or ({}, SERVED, (), ())
        if status == UNSEEN and self._refuses:
            raise self._lookup.refusal(flat)
        return changes

    def _repair_list(self, records: list[Any]) -> list[dict[str, Any]]:
        if len(records) < self._lookup.batch_from:
            return list(map(self.repair, records))
        copies = list(map(_as_dict, records))
        for record, changes in zip(copies, self.changes_many(copies), strict=True):
            if isinstance(changes, DataError):
                raise changes
            put(record, changes)
        return copies

    def _alone(self, record: dict[str, Any], draw: float) -> Changes | DataError:
        try:
            outcome = self._lookup.one(record, draw)
            changes = {} if outcome is None else self._count(record, outcome)
        except DataError as error:
            return error
        self.seen += 1
        return changes

    def _at_once(self, records: Sequence[Any], draws: DrawsOf) -> Outcomes | None:
        """The outcomes of flat records, or ``None`` if some record is due an error."""
        if not records:
            return None
        columns = dict_columns(records)
        try:
            outcomes = self._lookup.many(columns, draws)
        except DataError:
            return None
        if self._refuses and (outcomes.status == UNSEEN).any():
            return None
        self._count_many(columns, outcomes)
        return outcomes

    def _draw(self, record: dict[str, Any], identity: object) -> float:
        if identity is None and self._key is None:
            random = self._draws.one
            return self._draws.next(record) if random is None else random()
        draw = self._hash(record.get(self._key or "") if identity is None else identity)
        return self._draw_without_key(record) if draw is None else draw

    def _frame_draws(self, columns: FrameColumns) -> DrawsOf:
        if self._key is None:
            return self._draws.many(len(columns), columns.records(0, self.unread)).take
        keys = columns.numbers(self._key)
        if keys is not None and keys.dtype.kind in "iu":
            return lambda rows: draws_of_integers(self._hash_seed, keys.take(rows))
        draws = np.array(list(map(self._hash, columns.values(self._key))), float)
        for i in np.flatnonzero(np.isnan(draws)).tolist():
            draws[i] = self._draw_without_key(columns.record(i) if self._draws.unread else {})
        return draws.take

    def _draw_without_key(self, record: dict[str, Any]) -> float:
        if not self._on_stream:
            hint = "" if self._key in record else suggest(self._key, record)
            raise DataError(f"the record has no value for its key {quote(self._key)}{hint}")
        self.unkeyed += 1
        if self.unkeyed == 1:
            text = (
                f"a record lacks its key {quote(self._key)}, so it drew from the generator and a "
                "replay may repair it otherwise; stats.unkeyed counts such records"
            )
            self._warn([(text, text)])
        return self._draws.next(record)

    def _start(self, table: Table) -> None:
        self._hash_seed = self._seed if isinstance(self._seed, int) else 0
        self._hash = keyed_draws(self._hash_seed)
        self._use(table, None)

    def _use(self, table: Table, previous: Lookup | None) -> None:
        self._judge_by(table.spec, _lookup_of(table, previous))
        self._table = table
        self._paths = indirect([*table.spec.names, self._key])
        self._roundabout = self._key is not None or bool(self._paths)

    def __getstate__(self) -> dict[str, Any]:
        return {name: v for name, v in vars(self).items() if name not in ("_hash", "_lookup")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_generator" in state:  # Of the first release, inside a stored scikit-learn pipeline.
            fresh = Repairer(state["_table"], state["_seed"], state["_key"])
            fresh.set_aside(state["_generator"].position[1], [])
            counts = {name: state[name] for name in ("seen", "edited", "unseen", "missing")}
            state = fresh.__getstate__() | counts
        for name, value in state.items():
            setattr(self, name, value)
        self._start(self._table)


def _lookup_of(table: Table, previous: Lookup | None) -> Lookup:
    if table._chain is None:
        return CellLookup(table, previous)
    return ChainLookup(table.spec, table._grid, table._chain, table._makeup)


def _as_dict(record: Any) -> dict[str, Any]:
    if not hasattr(record, "keys"):
        raise DataError(f"a record must be a dict, not a {type(record).__name__}")
    return dict(record)
