"""The River transformer."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from river import base

from streamclean import Spec, Table, UnseenError
from streamclean._inner import (
    LiveCleaner,
    Stats,
    StrPath,
    counted,
    flattened,
    frames,
    nested,
    quote,
)

_ROWS_A_SLICE = 10_000
_OUTCOMES_SHOWN = 12
_EDITS_SHOWN = 6


class Cleaner(base.MiniBatchTransformer):
    """Repairs records so that they obey a spec, and refits from a window of the raw ones.

    ``learn_one`` only counts and refits, and ``transform_one`` only repairs. Until there is a
    table, records pass unchanged and count as unseen.

    Parameters
    ----------
    spec
        The constraint.
    table
        A table to start with. Without one, the first is fitted after ``min_records`` records.
    window
        What a refit sees: a number of records, or a time as a ``timedelta`` or like ``"15m"``.
    refit_every
        A number of records or a time, or ``None`` for no refits by schedule.
    seed
        Seeds the draws.
    key
        A field that identifies a record. Its hash is then the draw, so that one table always
        repairs one record alike.
    time
        The field that holds event time. Without it, or the argument ``t`` of ``learn_one``,
        time is the time of arrival.
    refit_on_drift
        Also refit when the output is found to be well above its noise floor.
    min_records
        The fewest records to fit to. By default 1,000, or half the window if that is less.
    background
        Fit on a thread while records keep flowing. When a table takes over is then up to chance.
        By default only the refits of a wide spec go to the background, in a child process. With
        a ``seed`` or a ``key``, their tables take over at set records, so that a run can repeat.
    force
        Put every refitted table in service, even one that lost a column or a group, or that does
        worse than the last. It may be set later too.
    watch
        A table file to serve and to follow as it is replaced. The cleaner then fits nothing.

    Examples
    --------
    Three in four women here are single, and one in four men.

    >>> from streamclean import Spec
    >>> kinds = [("F", "single")] * 3 + [("F", "married"), ("M", "single")] + [("M", "married")] * 3
    >>> people = [{"sex": sex, "status": status} for sex, status in kinds * 1_000]
    >>> cleaner = Cleaner(Spec(x=["status"], y=["sex"], target="pooled"), seed=1)
    >>> for person in people:
    ...     cleaner.learn_one(person)
    >>> women = [cleaner.transform_one(person) for person in people if person["sex"] == "F"]
    >>> round(sum(woman["status"] == "single" for woman in women) / len(women), 1)
    0.5
    >>> cleaner.stats.refits, cleaner.stats.seen
    (2, 4000)
    """

    def __init__(
        self,
        spec: Spec,
        table: Table | None = None,
        window: int | timedelta | str = 50_000,
        refit_every: int | timedelta | str | None = 5_000,
        seed: int | None = None,
        key: str | None = None,
        *,
        time: str | None = None,
        refit_on_drift: bool = False,
        min_records: int | None = None,
        background: bool | None = None,
        force: bool = False,
        watch: StrPath | None = None,
    ) -> None:
        self.spec = spec
        self._first_table = table
        self.window = window
        self.refit_every = refit_every
        self.seed = seed
        self.key = key
        self.time = time
        self.refit_on_drift = refit_on_drift
        self.min_records = min_records
        self.background = background
        self.watch = watch
        self._live = LiveCleaner(
            spec,
            table,
            window=window,
            refit_every=refit_every,
            seed=seed,
            key=key,
            time=time,
            refit_on_drift=refit_on_drift,
            min_records=min_records,
            background=background,
            force=force,
            watch=watch,
        )
        self.force = force

    @property
    def force(self) -> bool:
        """Whether refitted tables go into service unchecked."""
        return self._force

    @force.setter
    def force(self, force: bool) -> None:
        self._force = force
        self._live.set_force(force)

    @property
    def _mutable_attributes(self) -> set[str]:
        return {"force"}

    @property
    def table(self) -> Table | None:
        """The table in service. A clone starts again from the one given to the constructor."""
        return self._live.table

    @property
    def stats(self) -> Stats:
        """Counters: ``seen``, ``edited``, ``unseen``, ``refits``, ``violation_out`` and more."""
        return self._live.stats

    def learn_one(self, x: dict[Any, Any], t: Any = None) -> None:
        """Count a raw record, and refit if that is due. ``t`` is its event time."""
        self._live.learn(x, t)

    def transform_one(self, x: dict[Any, Any]) -> dict[Any, Any]:
        """A repaired copy of ``x``."""
        if self.watch is not None:
            self._live.tick()  # A cleaner that only serves must follow the file too.
        repairer = self._live.repairer
        return self._live.repair(x) if repairer is None else repairer.repair(x)

    def learn_many(self, X: Any) -> None:
        """Learn from each row of a frame in turn, with the same refits as one by one."""
        wanted = [*counted(self.spec), *([] if self.time is None else [self.time])]
        frame = frames.wrap(nested.lift(X, wanted))
        names = [name for name in set(wanted) if name in frame.columns]
        learn = self._live.learn
        for start in range(0, len(frame), _ROWS_A_SLICE):
            part = frame[start : start + _ROWS_A_SLICE]
            columns = [_values(part.get_column(name)) for name in names]
            for row in zip(*columns, strict=True) if names else [()] * len(part):
                learn(dict(zip(names, row, strict=True)))

    def transform_many(self, X: Any) -> Any:
        """A repaired copy of a frame, of the same kind and dtypes."""
        if self.watch is not None:
            self._live.tick()
        return self._live.repair_many(X)

    def debug_one(self, x: dict[Any, Any]) -> str:
        """Say what the table may do to ``x``, and how likely each is. Nothing is drawn."""
        table = self.table
        if table is None:
            return f"No table yet, after {self._live.stats.learned} records learned."
        flat = flattened(x, table.spec.names)
        try:
            outcomes = sorted(table.distribution(flat), key=lambda outcome: -outcome[1])
        except UnseenError as error:
            return f"Table {table.id}\nRefused: {error}"
        lines = [f"Table {table.id}"]
        for changes, probability in outcomes[:_OUTCOMES_SHOWN]:
            edits = [
                f"{name}: {quote(flat.get(name))} -> {quote(v)}" for name, v in changes.items()
            ]
            if len(edits) > _EDITS_SHOWN:
                edits[_EDITS_SHOWN:] = [f"and {len(edits) - _EDITS_SHOWN} more columns"]
            lines.append(f"{probability:7.2%}  {', '.join(edits) or 'no change'}")
        if (rest := 1 - sum(share for _, share in outcomes[:_OUTCOMES_SHOWN])) > 1e-6:
            lines.append(f"{rest:7.2%}  other repairs")
        return "\n".join(lines)

    def _get_params(self) -> dict[str, Any]:
        # River reads parameters from attributes, but `table` moves on with each refit.
        return {**super()._get_params(), "table": self._first_table}

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        # Small enough that River's checks, on 30 to 200 polls, meet fits and edits.
        bins = {"gallup": {"edges": [39, 43]}, "ipsos": {"edges": [40, 46]}}
        spec = Spec(x=["gallup"], y=["ipsos"], columns=bins, smoothing=0)
        yield {
            "spec": spec,
            "window": 100,
            "refit_every": 25,
            "min_records": 20,
            "key": "ordinal_date",
        }


def _values(column: Any) -> list[Any]:
    """A column's values as a fit on the frame would read them."""
    values, codes = frames.factorize(column)
    return [values[code] for code in codes.tolist()]
