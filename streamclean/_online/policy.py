"""Whether a refitted table may go into service, for the cleaner, the refit job and the fleet.

A candidate is held back if its records lost a column or a sizeable group, or if it does clearly
worse on the latest of them than the table in service. Nothing here compares the two tables'
plans, so data that has truly drifted gets its new table however different that is.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from streamclean._histogram import trim
from streamclean._measures.dependence import sides
from streamclean._measures.makeup import Makeup
from streamclean._online.attempt import Refusal, attempt_fit
from streamclean._online.comparing import clearly_worse
from streamclean._online.losses import Losses, Parts, no_value
from streamclean._spec import Column, Spec, mismatch, with_learned
from streamclean._table import Table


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
        try:
            return self._judged(streams, serving)
        except Exception as error:  # No failure may stop a stream.
            return error

    def caveat(self, table: Table) -> str | None:
        """What is amiss with a table that went into service all the same."""
        found = _makeup_of(table)
        empty = [name for name, share in found.missing.items() if share == 1] if found else []
        return no_value("no record in the window", empty) if empty else None

    def _judged(self, streams: Sequence[Parts], serving: Table | None) -> Table | Exception:
        spec = self.next_spec(serving)
        losses = Losses(streams, spec, _makeup_of(serving))
        if not self.force and (reason := self._lost(losses, serving)):
            return HeldBack(reason)
        candidate = attempt_fit(losses.counts, spec)
        if serving is None or not isinstance(candidate, Table):
            return candidate
        # A changed spec, such as a lower strength, may well ask for a table that does worse.
        if not (self.force or mismatch(self.spec, serving.spec)):
            recent = trim(losses.latest, spec)
            if left := clearly_worse(candidate, serving, recent):
                return HeldBack(
                    f"on the latest {recent.records} records it leaves {left[0]:.3f} nats of "
                    f"violation, where the table in service leaves {left[1]:.3f}"
                )
        return _excusing(candidate, losses)

    def _lost(self, losses: Losses, serving: Table | None) -> str | None:
        if serving is None:
            # With nothing in service, to repair the other columns is better than to wait.
            if not set(losses.empty) < set(self.spec.repair):
                return no_value("no record in the window", losses.empty)
            return losses.of_all_groups_but_one()
        if reason := losses.of_columns():
            return reason
        columns = {name: serving.spec.column(name) for name in sides(self.spec)[1]}
        # Numbers that all lie in one learned bin have outgrown it, which a refit must find out.
        if any(column.edges and self._is_open(name) for name, column in columns.items()):
            return None
        # Numbers drift from bin to bin, and that is no loss.
        numbers = any(column.kind == "numeric" for column in columns.values())
        return losses.of_all_groups_but_one() or (None if numbers else losses.of_groups())

    def _is_open(self, name: str) -> bool:
        return name in self.spec.names and self.spec.column(name).edges is None


def _with_columns(spec: Spec, columns: dict[str, Column]) -> Spec:
    return spec.replace(columns={**spec.columns, **columns}) if columns else spec


def _makeup_of(table: Table | None) -> Makeup | None:
    """``None`` also for a table of a release that stored none."""
    return None if table is None else table._makeup


def _excusing(table: Table, losses: Losses) -> Table:
    """The table, knowing what it was accepted without. Else one overruling would not be enough."""
    fitted = table._makeup
    if fitted is None or (found := losses.excusing(fitted)) == fitted:
        return table
    return Table(table.spec, table._grid, table._chain or table._layers, table.summary, found)
