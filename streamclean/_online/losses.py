"""What a window has lost: the values of a column, or a group."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Collection, Iterable, Sequence

from streamclean._errors import quote
from streamclean._histogram import Histogram, merge, sample_cells
from streamclean._measures.dependence import sides
from streamclean._measures.makeup import Makeup, makeup
from streamclean._spec import Spec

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


class Losses:
    """Holds a window against its own past, and against ``before``, behind the table in service.

    Each check gives its complaint, or ``None``. What that table was accepted without is no loss.
    """

    def __init__(self, streams: Sequence[Parts], spec: Spec, before: Makeup | None) -> None:
        self._streams, self._spec, self._before = streams, spec, before
        self.counts = self._sum(_newest(streams))
        self.latest = self._sum(_newest(streams, share=1 / 5, enough=LATEST))
        self._now, self._late = makeup(self.counts, spec), makeup(self.latest, spec)
        self._excused = before or Makeup({}, {}, ())
        self._side = sides(spec)[1]
        self.empty = [name for name in spec.names if self._now.missing.get(name) == 1]

    def of_columns(self) -> str | None:
        records, excused = self.counts.records, self._excused.gone_columns
        had = [name for name in self.empty if _filled(self._before, name) * records >= _EVIDENCE]
        if lost := [name for name in had if name not in excused]:
            return no_value("no record in the window", lost)
        if lost := [name for name in self._emptied() if name not in excused]:
            return no_value("hardly any recent record", lost)
        return None

    def of_all_groups_but_one(self) -> str | None:
        before = self._before
        if self._is_one_group(self._now, ()) and not (
            before and self._is_one_group(before, before.gone_groups)
        ):
            return f"every record in the window has the same {_listed(self._side)}"
        return None

    def of_groups(self) -> str | None:
        checks = []
        if self._before:
            gone = _gone([self._before], self._now, self.counts.records)
            checks.append(("the window", gone, self._before, self._now))
        if self._fading:
            checks.append(("the newest third of the window", *self._fading))
        for where, gone, old, new in checks:
            lost = {g: share for g, share in gone.items() if g not in self._excused.gone_groups}
            if len(lost) > _heirs(lost, old, new):
                share = max(lost.values())
                return (
                    f"{where} lacks a group of {_listed(self._side)} that was {share:.0%} of the "
                    "records"
                )
        return None

    def excusing(self, fitted: Makeup) -> Makeup:
        """A new table's makeup, with what is still leaving the window: it is not missed again."""
        now, groups = self._now, set[str]()
        if self._fading:
            gone, oldest, third = self._fading
            usual = _usual([now, oldest])
            groups = {
                group
                for group in now.groups.keys() & {*gone, *self._excused.gone_groups}
                if third.groups.get(group, 0) < _LOST * usual[group]
            }
        columns = {
            name
            for name in (*self._emptied(), *self._excused.gone_columns)
            if _filled(self._late, name) < _LOST * _filled(now, name)
        }
        return dataclasses.replace(
            fitted, gone_groups=tuple(sorted(groups)), gone_columns=tuple(sorted(columns))
        )

    def _emptied(self) -> list[str]:
        earlier = [found for found in (self._now, self._before) if found]
        usual = {name: max(_filled(m, name) for m in earlier) for name in self._late.missing}
        return [
            name
            for name, filled in usual.items()
            if _filled(self._late, name) < _LOST * filled
            and filled * self.latest.records >= _EVIDENCE
        ]

    @functools.cached_property
    def _fading(self) -> tuple[dict[str, float], Makeup, Makeup] | None:
        """The groups that the newest third lacks, and the makeups of the oldest parts and of it.

        A group fades from a sliding window in steps, of which none looks like a loss.
        """
        parts = _newest(self._streams, share=1 / 3)
        records = sum(part.records for part in parts)
        if records == self.counts.records:
            return None
        oldest = makeup(self._sum(_newest([own[:1] for own in self._streams])), self._spec)
        earlier = [self._before or self._now, self._now, oldest]
        # The third holds the latest records, and as a rule they alone have enough of each group.
        weight = self.latest.records / records
        least = Makeup({g: share * weight for g, share in self._late.groups.items()}, {}, ())
        if not (self._excused.gone_groups or _gone(earlier, least, records)):
            return None
        third = makeup(self._sum(parts), self._spec)
        return _gone(earlier, third, records), oldest, third

    def _is_one_group(self, found: Makeup, ignored: Collection[str]) -> bool:
        grouped = min(_filled(found, name) for name in self._side)
        groups = found.groups.keys() - ignored
        return len(groups) == 1 and sum(found.groups.values()) >= grouped - 1e-4

    def _sum(self, parts: Parts) -> Histogram:
        return merge(parts, cells=sample_cells(self._spec))


def no_value(which: str, names: Iterable[str]) -> str:
    return f"{which} has a value for {_listed(names)}; check the name"


def _listed(names: Iterable[str]) -> str:
    return ", ".join(map(quote, names))


def _newest(streams: Sequence[Parts], share: float = 1, enough: float = float("inf")) -> Parts:
    """Each stream's fewest newest parts that hold that share, or enough in all."""
    share = min(share, enough / max(sum(part.records for parts in streams for part in parts), 1))
    picked = []
    for parts in streams:
        wanted = share * sum(part.records for part in parts)
        for part in reversed(parts):
            picked.append(part)
            if (wanted := wanted - part.records) <= 0:
                break
    return picked


def _filled(found: Makeup | None, name: str) -> float:
    return 1 - found.missing.get(name, 0) if found else 1


def _usual(earlier: Sequence[Makeup]) -> dict[str, float]:
    return {g: max(m.groups.get(g, 0) for m in earlier) for found in earlier for g in found.groups}


def _gone(earlier: Sequence[Makeup], now: Makeup, records: int) -> dict[str, float]:
    """The earlier share of each sizeable group that is gone."""
    return {
        group: share
        for group, share in _usual(earlier).items()
        if share >= max(SIZEABLE, _EVIDENCE / records) and now.groups.get(group, 0) < _LOST * share
    }


def _heirs(lost: Collection[str], old: Makeup, new: Makeup) -> int:
    """How many groups look like the lost ones under other names.

    Such a group is new or, if ``old`` already had some of it, has gained just what one of them
    lost. When records merely go missing, all other groups gain in proportion.
    """
    shares = [old.groups.get(group, 0) for group in lost]
    left, heirs = max(1 - sum(shares), 1e-9), 0
    for group, share in new.groups.items():
        had = old.groups.get(group, 0)
        took_over = any(abs(share - had - own) <= own / 4 for own in shares)
        heirs += share - had / left >= SIZEABLE and (not had or took_over)
    return heirs
