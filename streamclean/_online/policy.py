"""Whether a refitted table may go into service, for the cleaner, the refit job and the fleet.

A candidate is held back if its records lost a column or a sizeable group, or if it does clearly
worse on the latest of them than the table in service. Nothing here compares the two tables'
plans, so data that has truly drifted gets its new table however different that is.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence

from streamclean._errors import StreamcleanError, quote
from streamclean._histogram import Histogram, merge, sample_cells, trim
from streamclean._measures.dependence import sides
from streamclean._measures.makeup import Makeup, makeup
from streamclean._online.attempt import Refusal, attempt_fit
from streamclean._online.comparing import clearly_worse
from streamclean._spec import Column, Spec, mismatch, with_learned
from streamclean._table import Table

LATEST = 1_000
"""The latest records are whole parts that hold this many, or a fifth of all if that is less."""

SIZEABLE = 0.08
"""The share of the records from which on a group must not be lost."""

_LOST = 0.1
"""What is left of a column's values, or of a group, when it counts as lost."""

_EVIDENCE = 10
"""The fewest records that must have been expected for their absence to mean something."""

Parts = Sequence[Histogram]
"""The counts of one stream, oldest first."""


class HeldBack(Refusal):
    """Why a table that could be fitted must not go into service."""


@dataclasses.dataclass(frozen=True)
class Policy:
    """``spec`` is the user's own. With ``force``, no candidate is held back."""

    spec: Spec
    force: bool = False

    def outgrown(self, serving: Table | None) -> list[str]:
        """The columns whose learned bins no longer suit the records that ``serving`` was fitted to.

        Counts cannot be moved to other bins. So once such a table is in service, whoever holds a
        window lets go of the counts in its bins, and the next fit learns new ones.
        """
        found = _makeup_of(serving)
        return [name for name in found.crowded if self._is_open(name)] if found else []

    def window_spec(self, serving: Table | None) -> Spec:
        """The spec to count with while ``serving`` serves: its metric, and bins that still suit."""
        if serving is None:
            return self.spec
        reopened = {name: self.spec.column(name) for name in self.outgrown(serving)}
        return _with_columns(with_learned(self.spec, serving.spec), reopened)

    def next_spec(self, serving: Table | None) -> Spec:
        """The spec to fit the table after ``serving`` with."""
        spec = self.window_spec(serving)
        # Numbers that had few values at first must get bins once they turn out to have many.
        reopened = {
            name: dataclasses.replace(column, kind=None, unit=self.spec.column(name).unit)
            for name, column in spec.columns.items()
            if column.kind == "ordered" and not column.order and not self.spec.column(name).kind
        }
        return _with_columns(spec, reopened)

    def propose(self, streams: Sequence[Parts], serving: Table | None) -> Table | Exception:
        """A table that may replace ``serving``, or else a ``HeldBack`` or the fit's error."""
        spec = self.next_spec(serving)
        try:
            counts = _newest(streams, spec)
            if self.force:
                return attempt_fit(counts, spec)
            recent = _newest(streams, spec, share=1 / 5, enough=LATEST)
            self._refuse_losses(streams, counts, recent, serving)
            candidate = attempt_fit(counts, spec)
            # A changed spec, such as a lower strength, may well ask for a table that does worse.
            comparable = serving is not None and not mismatch(self.spec, serving.spec)
            if serving and comparable and isinstance(candidate, Table):
                self._refuse_worse(candidate, serving, trim(recent, spec))
        except (HeldBack, StreamcleanError) as error:
            return error
        return candidate

    def caveat(self, table: Table) -> str | None:
        """What is amiss with a table that went into service all the same."""
        found = _makeup_of(table)
        empty = [name for name, share in found.missing.items() if share == 1] if found else []
        return _no_value("no record in the window", empty) if empty else None

    def _refuse_losses(
        self, streams: Sequence[Parts], counts: Histogram, recent: Histogram, serving: Table | None
    ) -> None:
        spec = self.next_spec(serving)
        now, before = makeup(counts, spec), _makeup_of(serving)
        empty = [name for name in spec.names if now.missing.get(name) == 1]
        if serving is None:
            # With nothing in service, to repair the other columns is better than to wait.
            if not set(empty) < set(spec.repair):
                raise HeldBack(_no_value("no record in the window", empty))
        elif lost := [n for n in empty if _filled(before, n) * counts.records >= _EVIDENCE]:
            raise HeldBack(_no_value("no record in the window", lost))
        elif lost := _emptied(makeup(recent, spec), recent.records, [now, before]):
            raise HeldBack(_no_value("hardly any recent record", lost))

        names = sides(spec)[1]
        side = ", ".join(map(quote, names))
        # Numbers that all lie in one learned bin have outgrown it, which a refit must find out.
        if serving and any(serving.spec.column(n).edges and self._is_open(n) for n in names):
            return
        if _is_one_group(now, names) and not (before and _is_one_group(before, names)):
            raise HeldBack(f"every record in the window has the same {side}")
        # Numbers drift from bin to bin, and that is no loss.
        if serving is None or any(serving.spec.column(n).kind == "numeric" for n in names):
            return
        if before and (share := _lost_group([before], now, counts.records, before)):
            raise HeldBack(
                f"the window lacks a group of {side} that was {share:.0%} of the records"
            )
        # A group fades from a sliding window in steps, of which none looks like a loss.
        third = _newest(streams, spec, share=1 / 3)
        if third.records < counts.records:
            oldest = makeup(_newest([parts[:1] for parts in streams], spec), spec)
            if share := _lost_group(
                [before or now, now, oldest], makeup(third, spec), third.records, oldest
            ):
                raise HeldBack(
                    f"the newest third of the window lacks a group of {side} that was "
                    f"{share:.0%} of the records"
                )

    def _refuse_worse(self, candidate: Table, serving: Table, recent: Histogram) -> None:
        if left := clearly_worse(candidate, serving, recent):
            raise HeldBack(
                f"on the latest {recent.records} records it leaves {left[0]:.3f} nats of "
                f"violation, where the table in service leaves {left[1]:.3f}"
            )

    def _is_open(self, name: str) -> bool:
        return name in self.spec.names and self.spec.column(name).edges is None


def _with_columns(spec: Spec, columns: dict[str, Column]) -> Spec:
    return spec.replace(columns={**spec.columns, **columns}) if columns else spec


def _makeup_of(table: Table | None) -> Makeup | None:
    """``None`` also for a table of a release that stored none."""
    return None if table is None else table._makeup


def _newest(
    streams: Sequence[Parts], spec: Spec, share: float = 1, enough: float = float("inf")
) -> Histogram:
    """The sum of each stream's fewest newest parts that hold that share, or enough in all."""
    share = min(share, enough / max(sum(part.records for parts in streams for part in parts), 1))
    picked = []
    for parts in streams:
        wanted = share * sum(part.records for part in parts)
        for part in reversed(parts):
            picked.append(part)
            if (wanted := wanted - part.records) <= 0:
                break
    return merge(picked, cells=sample_cells(spec))


def _no_value(which: str, names: Iterable[str]) -> str:
    return f"{which} has a value for {', '.join(map(quote, names))}; check the name"


def _filled(found: Makeup | None, name: str) -> float:
    return 1 - found.missing.get(name, 0) if found else 1


def _emptied(recent: Makeup, records: int, earlier: Sequence[Makeup | None]) -> list[str]:
    usual = {n: max(_filled(found, n) for found in earlier if found) for n in recent.missing}
    return [
        name
        for name, filled in usual.items()
        if _filled(recent, name) < _LOST * filled and filled * records >= _EVIDENCE
    ]


def _is_one_group(found: Makeup, names: Sequence[str]) -> bool:
    grouped = min(_filled(found, name) for name in names)
    return len(found.groups) == 1 and sum(found.groups.values()) >= grouped - 1e-4


def _lost_group(earlier: Sequence[Makeup], now: Makeup, records: int, known: Makeup) -> float:
    """The earlier share of the largest group that is gone, or 0.

    Groups that give way to as many that were not ``known`` have only been given new names.
    """
    usual = {g: max(m.groups.get(g, 0) for m in earlier) for found in earlier for g in found.groups}
    lost = [
        share
        for group, share in usual.items()
        if share >= max(SIZEABLE, _EVIDENCE / records) and now.groups.get(group, 0) < _LOST * share
    ]
    new = [g for g, share in now.groups.items() if share >= SIZEABLE and g not in known.groups]
    return max(lost) if len(lost) > len(new) else 0.0
