"""Merge a fleet's windows, fit one table to them, and publish it."""

from __future__ import annotations

import contextlib
import logging
import time
from pathlib import Path
from typing import Literal

from streamclean import Histogram, Spec, SpecError, StreamcleanError, Table
from streamclean._inner import HeldBack, Policy, quote, value_free
from streamclean_kafka._batch import log
from streamclean_kafka._clients import Interrupted
from streamclean_kafka._fleet.board import Board, Fleet
from streamclean_kafka._fleet.formats import HOLD, TABLE, Snapshot, hold_to_bytes, snapshot_name
from streamclean_kafka._fleet.tables import read_hold, read_table

Status = Literal["published", "unchanged", "too-little-data", "held-back", "failed"]

_EAGER_SECONDS = 2.0


class FleetRefit:
    """It keeps nothing that is not on the two topics, so it may stop or move at any time."""

    def __init__(
        self, fleet: Fleet, spec: Spec, min_records: int, keep: Path | None, force: bool = False
    ) -> None:
        self._fleet, self._spec, self._min_records, self._keep = fleet, spec, min_records, keep
        self._policy = Policy(spec, force)
        self._table: Table | None = None
        self._status: Status | None = None
        self._said = ""
        self.stopping = False

    def once(self) -> Status:
        with self._fleet.boards() as (_, windows, tables):
            return self._round(windows, tables)

    def run(self, seconds: float) -> None:
        """Refit every so many ``seconds``, and sooner while the fleet has no table."""
        while not self.stopping:
            try:
                with self._fleet.boards() as (_, windows, tables):
                    while not self.stopping:
                        self._status = self._round(windows, tables)
                        self._wait(seconds if self._table else min(seconds, _EAGER_SECONDS))
            except Interrupted as fault:
                if self._status is None:
                    raise
                log.warning("%s; connecting anew", fault)
                self._wait(_EAGER_SECONDS)

    def stop(self) -> None:
        self.stopping = True

    def _round(self, windows: Board, tables: Board) -> Status:
        replaced = tables.refresh() and self._read_table(tables)
        if not windows.refresh() and not replaced and self._status is not None:
            return self._status
        spec = self._policy.next_spec(self._table)
        streams, absent = _histograms(windows, spec)
        records = sum(part.records for parts in streams for part in parts)
        if absent:
            # The partitions may be keyed by the very groups that the table must even out.
            self._say(f"waiting for a usable window of {', '.join(absent[:5])}")
            return "too-little-data"
        if records < self._min_records:
            self._say(f"the windows hold {records} records, fewer than {self._min_records}")
            return "too-little-data"
        fitted = self._policy.propose(streams, self._table)
        self._tell_workers(tables, fitted)
        if isinstance(fitted, HeldBack):
            kept = f"table {self._table.id} stays" if self._table else "there is no table yet"
            remedy = "if the change is meant, run with --once --force"
            self._say(f"the refit was held back ({fitted}); {kept}; {remedy}", logging.WARNING)
            return "held-back"
        if isinstance(fitted, Exception):
            log.warning("the refit failed (%s); the table stays", value_free(fitted, spec))
            return "failed"
        if self._table is not None and fitted.id == self._table.id and TABLE in tables.names():
            self._say(f"nothing is new; table {fitted.id} stays")
            return "unchanged"
        if self._keep is not None:
            fitted.save(self._keep / f"{fitted.id}.table")
        tables.put(TABLE, fitted.to_bytes())
        self._table = fitted
        self._say(
            f"published table {fitted.id}, fitted to {records} records in {len(streams)} windows"
        )
        if caveat := self._policy.caveat(fitted):
            log.warning("%s", caveat)
        if names := ", ".join(map(quote, self._policy.outgrown(fitted))):
            log.info("the bins of %s are outgrown, so the windows start anew", names)
        return "published"

    def _tell_workers(self, tables: Board, fitted: Table | Exception) -> None:
        """Put a hold where it is watched, in each worker's ``problem``, or take it away."""
        problem = (
            f"the fleet's refit is held back ({fitted})" if isinstance(fitted, HeldBack) else None
        )
        if problem != read_hold(tables, self._table):
            tables.put(HOLD, hold_to_bytes(self._table.id if self._table else None, problem))

    def _read_table(self, tables: Board) -> bool:
        """Take in the table on the board, and say whether it is another than we knew."""
        known = self._table
        try:
            self._table = read_table(tables, self._spec)
        except SpecError as refusal:
            log.warning("%s; the next refit replaces it", refusal)
            self._table = None
        return known is None or self._table is None or known.id != self._table.id

    def _say(self, message: str, level: int = logging.INFO) -> None:
        if message != self._said:
            log.log(level, "%s", message)
        self._said = message

    def _wait(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while not self.stopping and time.monotonic() < until:
            time.sleep(0.05)


def publish(fleet: Fleet, table: Table) -> None:
    """Make ``table`` the fleet's."""
    with (
        contextlib.closing(fleet.cluster.client()) as client,
        contextlib.closing(Board(client, fleet.tables)) as tables,
    ):
        tables.put(TABLE, table.to_bytes())


def _histograms(windows: Board, spec: Spec) -> tuple[list[list[Histogram]], list[str]]:
    """The panes of each usable window, and the names of the windows that are still wanted."""
    parts, widths = {}, dict[str, int]()
    for name in windows.names():
        try:
            snapshot = Snapshot.from_bytes(windows.get(name) or b"", spec, name)
        except StreamcleanError as error:
            log.warning("the window %s is left out (%s)", quote(name), value_free(error, spec))
        else:
            parts[name] = snapshot.window.parts()
            widths[snapshot.topic] = max(widths.get(snapshot.topic, 0), snapshot.partitions)
    wanted = [snapshot_name(topic, p) for topic, width in widths.items() for p in range(width)]
    return list(parts.values()), [name for name in wanted if name not in parts]
