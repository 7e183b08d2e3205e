"""The windowed, refitting cleaner under both connectors."""

from __future__ import annotations

import math
import operator
import secrets
import warnings
from collections.abc import Callable, Sequence
from datetime import timedelta
from typing import Any

from streamclean._cells.rows import Record, flattened, row_reader
from streamclean._errors import (
    DataError,
    FormatError,
    SpecError,
    StreamcleanWarning,
    UnseenError,
    quote,
)
from streamclean._online.arguments import check_arguments, check_table
from streamclean._online.attempt import Refusal, value_free
from streamclean._online.clock import seconds
from streamclean._online.monitor import SHORTEST_BLOCK, Monitor
from streamclean._online.policy import HeldBack, Policy
from streamclean._online.refitter import Refitter
from streamclean._online.spans import Span
from streamclean._online.stats import Stats
from streamclean._online.waiting import Row, part_of
from streamclean._online.watch import TableWatch
from streamclean._online.window import CountWindow, make_window
from streamclean._spec import Spec, counted, mismatch, with_learned
from streamclean._storage import StrPath
from streamclean._table import Repairer, Table
from streamclean._table.draws import Seed
from streamclean._table.repairer import ByRow, Identify
from streamclean._table.replacing import with_replaced
from streamclean._values import frames
from streamclean._values.jsoncolumns import JsonColumns, factors


class LiveCleaner:
    """Repairs records with one table while it learns the next from a window of raw ones.

    ``streamclean_river.Cleaner`` documents the arguments. With ``window=None``, or with
    ``watch``, it fits nothing itself but still measures the violation. Trouble that does not
    stop the stream is a warning or, given ``log``, a message for it that quotes no record.

    One thread uses a cleaner. Any thread may read ``stats`` and ``table``. ``repairer`` is ``None``
    until there is a table; from then on it may be asked for repairs directly, which saves a call.
    """

    def __init__(
        self,
        spec: Spec,
        table: Table | None = None,
        *,
        window: Span | str | None = 50_000,
        refit_every: Span | str | None = 5_000,
        seed: int | None = None,
        key: str | None = None,
        time: str | None = None,
        refit_on_drift: bool = False,
        min_records: int | None = None,
        background: bool | None = None,
        force: bool = False,
        watch: StrPath | None = None,
        log: Callable[[str], object] | None = None,
    ) -> None:
        check_arguments(spec, table, seed, key, time, watch)
        self.spec = spec
        self.window = None if window is None or watch is not None else make_window(spec, window)
        if refit_on_drift and self.window is None:
            raise SpecError("refit_on_drift needs a window, and cannot be combined with watch")
        self._refitter = None
        if self.window is not None:
            self._refitter = Refitter(
                self.window,
                Policy(spec, force),
                refit_every,
                min_records,
                background,
                seed is not None or key is not None,
            )
        self._monitor = Monitor(self.window.size if self.window else None)
        self._watch = None if watch is None else TableWatch(watch)
        # A key is there so that every process draws alike, which a random seed would undo.
        self._seed = Seed.FROM_INPUT if seed is None else seed
        self._label = secrets.token_hex(16) if seed is None and key is None else ""
        self._key, self._time, self._log = key, time, log
        self._refit_on_drift = refit_on_drift
        self._alarm_pane = -math.inf
        self._block_pane = 0
        self._step_at: float = 0
        self._waiting = False
        self.repairer: Repairer | None = None
        self._read_by(spec)
        self._passed = self._untimed = self._refits = self._failed_refits = self._drifts = 0
        self._problem: str | None = None
        self._problem_kind: type | None = None
        self._timed = self._refitter is not None and (
            self._refitter.timer is not None or isinstance(self._refitter.window.size, timedelta)
        )
        if table is not None:
            self._serve(table)
        self._plan()
        self._look_at_file()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_read": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "repairer" not in state:
            raise FormatError(
                "this cleaner was pickled by another release; save its table there, and start a "
                "new cleaner with that"
            )
        self.__dict__.update(state)
        self._read_by(self._cell_spec)

    @property
    def table(self) -> Table | None:
        """The table in service."""
        return None if self.repairer is None else self.repairer.table

    @property
    def awaits_table(self) -> bool:
        """Whether the first table is being fitted in the background. ``tick`` collects it."""
        return self.repairer is None and bool(self._refitter and self._refitter.job)

    @property
    def stats(self) -> Stats:
        """The counters. The first read after each block measures it, in some milliseconds."""
        repairer, window, block = self.repairer, self.window, self._monitor.last
        reading = block.reading if block else None
        return Stats(
            seen=self._passed + (repairer.seen if repairer else 0),
            edited=repairer.edited if repairer else 0,
            unseen=self._passed + (repairer.unseen if repairer else 0),
            missing=repairer.missing if repairer else 0,
            unkeyed=repairer.unkeyed if repairer else 0,
            learned=self._monitor.records,
            window_records=window.records if window else 0,
            late=window.late if window else 0,
            uncounted=window.uncounted if window else 0,
            untimed=self._untimed,
            table_id=repairer.table.id if repairer else None,
            refits=self._refits,
            failed_refits=self._failed_refits,
            problem=(repairer and repairer.problem) or self._problem,
            drifts=self._drifts,
            violation_in=max(reading.raw.excess, 0.0) if reading else None,
            violation_out=max(reading.repaired.excess, 0.0) if reading else None,
        )

    def learn(self, record: Record, time: Any = None) -> None:
        """Count a raw record, and refit if that is due. ``time`` is its event time."""
        # What `_read` does with a plain record, without the call.
        get, read = self._get, self._read
        try:
            row = get(record) if type(record) is dict else read(record)
        except KeyError:
            row = read(record)
        rows = self._monitor.rows
        rows.append(row)
        if self._timed:
            self._add_timed(row, record, time)
        elif self.window is not None:
            self.window.add(row)
        if len(rows) >= self._step_at or (self._waiting and self._has_news()):
            self._step()

    def learn_many(self, records: Sequence[Any]) -> None:
        """As ``learn`` on each of some flat dicts, with no event times. ``None`` is no record."""
        if not isinstance(records, JsonColumns):
            records = [record for record in records if record is not None]
        if self._timed:
            for record in records:
                self.learn(record)
            return
        run, done = [factors(records, name) for name in counted(self._cell_spec)], 0
        while done < len(records):
            block, width = self._monitor.rows, len(counted(self._cell_spec))
            due = self._waiting and self._refitter is not None and self._refitter.ready
            stop = done + (1 if due else max(math.ceil(self._step_at) - len(block), 1))
            part, done = part_of(run[:width], done, stop), stop
            block.add_run(part)
            if isinstance(self.window, CountWindow):
                self.window.add_run(part)
            if len(block) >= self._step_at or (self._waiting and self._has_news()):
                self._step()

    def repair(self, record: Record) -> dict[Any, Any]:
        """A repaired copy of ``record``."""
        if self.repairer is not None:
            return self.repairer.repair(record)
        self._pass(1)
        self._read(record)  # Refuses what is not a record.
        return dict(record)

    def changes(self, record: Record, identity: object = None) -> dict[str, Any]:
        """The new values of the columns that change."""
        if self.repairer is not None:
            return self.repairer.changes(record, identity)
        self._pass(1)
        return {}

    def changes_many(
        self, records: Sequence[Record], identities: Sequence[object] | None = None
    ) -> list[dict[str, Any] | DataError]:
        """For each record, what ``changes`` returns or the error that it raises."""
        if self.repairer is not None:
            return self.repairer.changes_many(records, identities)
        try:
            self._pass(len(records))
        except UnseenError as error:
            return [error] * len(records)
        return [{} for _ in records]

    def changes_by_row(self, records: Sequence[dict[str, Any]], identify: Identify) -> ByRow:
        """The same for dicts with identities, but only where there is any to tell."""
        if self.repairer is not None:
            return self.repairer.changes_by_row(records, identify)
        return {row: found for row, found in enumerate(self.changes_many(records)) if found}

    def recall(self, record: Record, identity: object) -> dict[str, Any]:
        """What ``changes`` gives for this identity, but nothing is counted or warned of."""
        return {} if self.repairer is None else self.repairer.recall(record, identity)

    def repair_many(self, frame: Any) -> Any:
        """A repaired copy of a data frame."""
        if self.repairer is not None:
            return self.repairer.repair_many(frame)
        wrapped = frames.wrap(frame)
        self._pass(len(wrapped))
        return with_replaced(wrapped, {})

    def swap(self, table: Table) -> None:
        """Put a table from elsewhere in service. One for another spec is a ``SpecError``."""
        check_table(self.spec, table, strict=True)
        self._serve(table)
        self._plan()

    def set_force(self, force: bool) -> None:
        """Overrule the policy from the next refit on, or stop doing so."""
        if self._refitter is not None:
            self._refitter.policy = Policy(self.spec, force)

    def tick(self) -> None:
        """Attend to the timer, a finished background fit and the watched file, while idle."""
        if self._refitter is not None:
            self._refitter.idle(self._monitor.records)
        if self._has_news():
            self._step()

    def close(self) -> None:
        """Give up a background fit, after a short wait for it to end."""
        if self._refitter is not None:
            self._refitter.close()

    def _add_timed(self, row: Row, record: Record, time: Any) -> None:
        assert self._refitter is not None
        window, timer = self._refitter.window, self._refitter.timer
        stamp = None
        if time is not None or self._time is not None:
            if time is None and self._time is not None:
                time = flattened(record, (self._time,)).get(self._time)
            stamp = seconds(time)
            if stamp is None:
                window.add(row, math.nan)
                self._untimed += 1
                if self._untimed == 1:
                    self._say(
                        f"a record has no readable time in {quote(self._time or 'time')}, so it "
                        "counts as now; give a number, a datetime or ISO 8601 text"
                    )
                return
        window.add(row, stamp)
        if timer is not None and timer.rings(stamp):
            self._refitter.wanted = True
            self._step_at = 0
        elif window.newest != self._block_pane and len(self._monitor.rows) >= SHORTEST_BLOCK:
            self._step_at = 0

    def _has_news(self) -> bool:
        self._look_at_file()
        return self._refitter is not None and self._refitter.ready

    def _step(self) -> None:
        """Do what is due: end a block, then collect or start a refit."""
        monitor, refitter = self._monitor, self._refitter
        turned = self._timed and self.window is not None and self.window.newest != self._block_pane
        if (turned or len(monitor.rows) >= monitor.length) and self._end_block() and refitter:
            # One refit on a window that is mostly stale mends little, so they go on until no
            # record from before the alarm is left.
            refitter.wanted |= 0 <= self._block_pane - self._alarm_pane <= refitter.window.panes
        outcome = refitter.step(monitor.records) if refitter else None
        known = self._problem
        if isinstance(outcome, Table):
            self._serve(outcome)
            self._refits += 1
        self._plan()
        if isinstance(outcome, HeldBack):
            self._keep_table("the refit was held back", outcome)
        elif isinstance(outcome, Exception):
            self._keep_table("the refit failed", outcome)
        elif outcome and refitter and (caveat := refitter.policy.caveat(outcome)):
            # Nothing depends on an empty column, so all else would look well.
            self._problem, self._problem_kind = caveat, None
            if caveat != known:
                self._say(caveat)

    def _plan(self) -> None:
        monitor, refitter = self._monitor, self._refitter
        due = refitter.next_due(monitor.records) if refitter else math.inf
        self._step_at = min(monitor.length, len(monitor.rows) + due - monitor.records)
        self._waiting = self._watch is not None or (refitter is not None and refitter.busy)

    def _end_block(self) -> bool:
        block = self._monitor.end_block(self._cell_spec, self.table)
        if block is not None and self.window is not None:
            self._block_pane = self.window.newest
            if self._refit_on_drift and self._monitor.alarm(block):
                self._drifts += 1
                self._alarm_pane = self._block_pane
        return block is not None

    def _serve(self, table: Table) -> None:
        self._end_block()
        self._read_by(with_learned(self.spec, table.spec))
        # A metric's label goes once the metric is learned.
        self._monitor.rows.narrow(len(counted(self._cell_spec)))
        if self._refitter is not None:
            self._refitter.serve(table, self._monitor.records)
        if self.repairer is None:
            self.repairer = Repairer.on_stream(table, self._seed, self._key, self._log, self._label)
        else:
            self.repairer.serve(table)
        self._problem = None

    def _read_by(self, spec: Spec) -> None:
        self._cell_spec, names = spec, counted(spec)
        self._read, self._get = row_reader(names), operator.itemgetter(*names)

    def _look_at_file(self) -> None:
        news = None if self._watch is None else self._watch.poll()
        if isinstance(news, Table):
            if difference := mismatch(self.spec, news.spec, strict=True):
                news = Refusal(f"it is for another spec: {difference}")
            elif self.table is None or news.id != self.table.id:
                self.swap(news)
            else:
                self._problem = None
        if isinstance(news, Exception) and self._watch is not None:
            self._keep_table(f"the watched file {self._watch.path} was refused", news)

    def _pass(self, records: int) -> None:
        self._passed += records
        if self.spec.unseen == "error" and records:
            raise UnseenError(
                'there is no table yet, and the spec says unseen = "error"; start with a table, '
                "or learn from min_records records first"
            )

    def _keep_table(self, event: str, error: Exception) -> None:
        self._failed_refits += 1
        repeated = self._problem is not None and type(error) is self._problem_kind
        self._problem, self._problem_kind = f"{event} ({value_free(error, self.spec)})", type(error)
        if not repeated:
            table = self.table
            result = f"table {table.id} stays in service" if table else "records pass unrepaired"
            if isinstance(error, HeldBack):
                result += "; if the change is meant, overrule with force"
            self._say(f"{self._problem if self._log else f'{event} ({error})'}; {result}")

    def _say(self, message: str) -> None:
        if self._log is not None:
            self._log(message)
        else:
            warnings.warn(message, StreamcleanWarning, stacklevel=2)
