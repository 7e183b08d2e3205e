"""One run of a refit job, and rollback. Each ends in a single commit to the store."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, Literal

from msgspec.structs import replace

from streamclean._errors import FormatError, SpecError, StreamcleanError, quote
from streamclean._files import ReadOptions, expand
from streamclean._histogram import Histogram, conform, merge
from streamclean._online import Span
from streamclean._online.losses import LATEST
from streamclean._online.policy import HeldBack, Policy
from streamclean._refit.inputs import Counter, identified
from streamclean._refit.state import Batch, Generation, Source, State, slide
from streamclean._refit.store import Store
from streamclean._spec import Spec, mismatch
from streamclean._storage import checksum
from streamclean._table import Table, load

Status = Literal[
    "refitted", "unchanged", "rolled-back", "too-little-data", "held-back", "failed", "busy"
]

_PARTS = 10


@dataclasses.dataclass(frozen=True)
class Outcome:
    """What a run did. ``state`` is the one now on disk, and ``table`` the one in service."""

    status: Status
    message: str
    state: State
    table: Table | None
    inputs: list[dict[str, Any]] = dataclasses.field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        history = [
            {
                "table": generation.table,
                "time": datetime.fromtimestamp(generation.time, UTC).isoformat(timespec="seconds"),
                "current": number == self.state.current,
            }
            for number, generation in enumerate(self.state.generations)
        ]
        return {
            "status": self.status,
            "message": self.message,
            "table": self.state.serving.table if self.state.serving else None,
            "window_records": sum(batch.records for batch in self.state.window),
            "inputs": self.inputs,
            "history": history,
            "summary": self.table.summary.to_dict() if self.table else None,
        }


@dataclasses.dataclass(frozen=True, kw_only=True)
class Job:
    """What the command line says about one run. ``at`` is the inputs' time, in seconds."""

    spec: Spec
    inputs: Sequence[str]
    reading: ReadOptions
    count: str | None
    window: Span
    at: float | None
    min_records: int
    keep: int
    recount: bool
    force: bool = False


def refit(store: Store, job: Job, *, wait: float) -> Outcome:
    """Add the new inputs to the window and, if that or the spec has changed, fit a table."""
    with store.locked(wait) as held:
        return _refit(store, store.read(), job) if held else _busy(store)


def roll_back(store: Store, to: str | None, *, wait: float) -> Outcome:
    """Go to the table ``to``, or the one before the current, and to the window that it had."""
    if not store.folder.is_dir():
        raise SpecError(f"there is no state folder {store.folder}; name it with --state")
    with store.locked(wait) as held:
        return _roll_back(store, store.read(), to) if held else _busy(store)


def _busy(store: Store) -> Outcome:
    message = f"Another run holds {store.folder}; try again, or raise --wait."
    return Outcome("busy", message, store.read(), None)


def _refit(store: Store, before: State, job: Job) -> Outcome:
    spec, min_records = job.spec, job.min_records
    state, old = _starting_point(store, before, spec)
    tables = [old] if old is not None and not before.generations else []
    policy = Policy(spec, job.force)
    counter = Counter(policy.next_spec(old), job.reading, job.count)
    stale = state.serving.window if state.serving and policy.outgrown(old) else ()
    state, fresh, inputs = _add_inputs(state, job, counter, stale)
    records = sum(batch.records for batch in state.window)
    fitted_to = checksum({"spec": spec.to_dict(), "window": [b.digest for b in state.window]})
    kept = f"table {old.id} stays" if old else "there is no table yet"

    status: Status
    if state.serving is not None and state.serving.fitted_to == fitted_to:
        status, table, message = "unchanged", old, f"Nothing is new; {kept}."
    elif records < min_records:
        status, table = "too-little-data", old
        message = f"The window holds {records} records, fewer than {min_records}; {kept}."
    elif isinstance(fitted := _fit(store, state.window, fresh, policy, old), HeldBack):
        status, table = "held-back", old
        message = (
            f"The refit was held back: {fitted}. The inputs were added, and {kept}. If the change "
            "is meant, as when a group has a new name or has gone for good, run once with --force."
        )
    elif isinstance(fitted, Exception):
        message = f"The refit failed: {fitted}. Nothing was added, and {kept}."
        return Outcome("failed", message, replace(state, window=before.window), old)
    else:
        status, table = "refitted", fitted
        message = f"Table {fitted.id} is in service, fitted to {records} records."
        if caveat := policy.caveat(fitted):
            message += f" But {caveat}."
        if names := ", ".join(map(quote, policy.outgrown(fitted))):
            message += f" The bins of {names} are outgrown, so the next inputs start a new window."
        generation = Generation(fitted.id, time.time(), state.window, fitted_to)
        generations = (*state.generations[: state.current + 1], generation)[-job.keep - 1 :]
        state = replace(state, generations=generations, current=len(generations) - 1)
        tables.append(fitted)
    store.commit(state, fresh, tables)
    return Outcome(status, message, state, table, inputs)


def _roll_back(store: Store, state: State, to: str | None) -> Outcome:
    known = [generation.table for generation in state.generations]
    if to is None and not state.current:
        raise SpecError(f"{store.folder} holds no earlier table to roll back to")
    if to is not None and to not in known:
        raise SpecError(f"{store.folder} holds no table {quote(to)}; it has {', '.join(known)}")
    if to is None:
        number = state.current - 1
    else:
        matches = [number for number, table in enumerate(known) if table == to]
        number = state.current if state.current in matches else matches[-1]
    state = replace(state, current=number, window=state.generations[number].window)
    store.commit(state, {}, [])
    message = f"Table {known[number]} is in service, with the window that it was fitted to."
    return Outcome("rolled-back", message, state, store.table(known[number]))


def _starting_point(store: Store, state: State, spec: Spec) -> tuple[State, Table | None]:
    """The table in service. One that the job did not make is taken into its history."""
    if state.serving is not None:
        table, where = store.table(state.serving.table), store.folder
    elif store.output.exists():
        try:
            table, where = load(store.output), store.output
        except FormatError as error:
            raise FormatError(f"{error}; refit will not write over it") from None
        state = replace(state, generations=(Generation(table.id, time.time(), (), ""),))
    else:
        return state, None
    if difference := mismatch(spec, table.spec, strict=False):
        raise SpecError(
            f"the table in {where} is for another spec: {difference}; for a new constraint or "
            "new bins, start a job with another output and state folder"
        )
    return state, table


def _add_inputs(
    state: State, job: Job, count: Counter, stale: Sequence[Batch]
) -> tuple[State, dict[str, Histogram], list[dict[str, Any]]]:
    """The ``stale`` batches, counted in outgrown bins, leave as soon as a new one comes."""
    # Inputs stay in their order of arrival even if the machine's clock has been set back.
    now = max([time.time(), *(batch.time for batch in state.window)])
    at, size = now if job.at is None else job.at, job.window
    batches, sources = list(state.window), dict(state.sources)
    counted = dict.fromkeys(state.counted)
    fresh: dict[str, Histogram] = {}
    found: list[tuple[str, str, str, int | None]] = []
    for name in expand(job.inputs):
        with identified(name, sources, count) as source:
            held = any(batch.digest == source.digest for batch in batches)
            if held or (source.digest in counted and not job.recount):
                found.append((name, "duplicate", source.digest, None))
                continue
            counts = fresh[source.digest] = source.count()
        counted[source.digest] = None
        if source.path is not None:
            sources[source.path] = Source(source.digest, source.size)
        batches = [batch for batch in batches if batch.digest != source.grew_from]
        if counts.records:
            batches = [batch for batch in batches if batch not in stale]
        batches = list(slide([*batches, Batch(source.digest, counts.records, at)], size))
        fresh = {batch.digest: fresh[batch.digest] for batch in batches if batch.digest in fresh}
        found.append((name, "grown" if source.grew_from else "new", source.digest, counts.records))
    window = slide(batches, size)
    inside = {batch.digest for batch in window}
    inputs = [
        {"name": str(name), "status": status, "records": records, "in_window": digest in inside}
        for name, status, digest, records in found
    ]
    return replace(state, window=window, counted=tuple(counted), sources=sources), fresh, inputs


def _fit(
    store: Store,
    window: Sequence[Batch],
    fresh: dict[str, Histogram],
    policy: Policy,
    serving: Table | None,
) -> Table | Exception:
    """Add the inputs up into a few parts, as a live window's panes, so that memory is bounded."""
    spec, records = policy.next_spec(serving), sum(batch.records for batch in window)
    parts: list[Histogram] = []
    for batch in reversed(window):
        part = fresh[batch.digest] if batch.digest in fresh else store.histogram(batch.digest)
        full = records / _PARTS if len(parts) > 1 else min(LATEST, records / _PARTS)
        open_part = [parts.pop()] if parts and parts[-1].records < full else []
        try:
            parts.append(merge([*open_part, conform(part, spec)]))
        except StreamcleanError as error:
            return error
    return policy.propose([parts[::-1]], serving)
