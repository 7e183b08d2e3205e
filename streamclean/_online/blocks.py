"""The violation in some recent records, before and after the repair that they were served."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
from typing import NamedTuple

import numpy as np

from streamclean._errors import StreamcleanError
from streamclean._histogram import chain_reason, count_rows, place, trim
from streamclean._measures.adjusting import Basis, plain_basis
from streamclean._measures.dependence import Violation, sides, violation
from streamclean._measures.leak import Leak, leaks
from streamclean._measures.scores import Scores, scores
from streamclean._measures.variables import as_found, combined, grouped, groups_of, missing
from streamclean._online.waiting import Row, Waiting
from streamclean._spec import Spec, counted
from streamclean._table import Repairer, Table
from streamclean._values.frames import factorize_list
from streamclean._values.levels import spelling

_MOST_TERMS = 120

Arrays = dict[str, np.ndarray]


class Reading(NamedTuple):
    """By strata, or for a wide spec by a model that guesses the group."""

    records: int
    raw: Violation | Leak
    repaired: Violation | Leak


@dataclasses.dataclass(frozen=True)
class Served:
    """Raw rows, and the table that served them."""

    waiting: Waiting
    spec: Spec
    table: Table | None
    seed: int

    @functools.cached_property
    def rows(self) -> list[Row]:
        return self.waiting.rows()

    @functools.cached_property
    def repaired(self) -> list[Row]:
        """The rows after a repair with draws of its own. One that is refused stays as it is."""
        if self.table is None:
            return self.rows
        names = counted(self.spec)
        records = [dict(zip(names, row, strict=False)) for row in self.rows]
        # The repairer in service has already warned of whatever is wrong with these records.
        repairer = Repairer(self.table, self.seed).for_part("monitor", log=lambda _: None)
        return [
            tuple((record | changes).values()) if changes and isinstance(changes, dict) else row
            for row, record, changes in zip(
                self.rows, records, repairer.changes_many(records), strict=True
            )
        ]


@dataclasses.dataclass(frozen=True)
class Block:
    """The rows of a block, after some that came before. They are measured only if someone asks.

    A model needs more records than a short block has, so a wide spec reads the earlier ones too.
    """

    own: Served
    earlier: tuple[Served, ...] = ()

    @functools.cached_property
    def wide(self) -> bool:
        """Whether the job is the chain's, whose strata are too sparse to measure in."""
        own = self.own
        if own.table is not None:
            return own.table.spec.solver == "chain"
        try:
            return (
                chain_reason(trim(count_rows(own.rows, own.spec), own.spec), own.spec) is not None
            )
        except StreamcleanError:
            return False

    @functools.cached_property
    def reading(self) -> Reading | None:
        """None if nothing in the block can be measured."""
        # A refit meets the same fault and reports it. Reading a counter must not raise.
        with contextlib.suppress(StreamcleanError):
            return self._guessed() if self.wide else self._counted()
        return None

    @functools.cached_property
    def scores(self) -> tuple[Scores, Scores]:
        """Of the raw and of the repaired rows. Only a block with a reading has them."""
        spec, found = self.own.spec, []
        (values, groups), basis = sides(spec), None
        for arrays in self._arrays:
            if basis is None or not set(spec.repair).isdisjoint(spec.given):
                given, length = self._given(arrays), len(arrays[values[0]])
                strata = None if self.wide else Basis(combined(given, length))
                basis = strata or plain_basis(given, length, _MOST_TERMS)
            columns = {name: arrays[name] for name in values}
            found.append(scores(basis, [grouped(arrays[name]) for name in groups], columns))
        return found[0], found[1]

    def _counted(self) -> Reading | None:
        spec = self.own.spec
        raw = trim(count_rows(self.own.rows, spec), spec)
        if not raw.records:
            return None
        before = violation(place(raw, spec))
        if self.own.table is None:
            return Reading(raw.records, before, before)
        repaired = trim(count_rows(self.own.repaired, spec), spec)
        return Reading(raw.records, before, violation(place(repaired, spec)))

    def _guessed(self) -> Reading | None:
        raw, repaired = self._arrays
        values, names = sides(self.own.spec)
        length = len(raw[values[0]])
        if not length:
            return None
        stages = [raw] if self.own.table is None else [raw, repaired]
        groups = groups_of([raw[name] for name in names])
        found = leaks(groups, self._given(raw), [[own[name] for name in values] for own in stages])
        return Reading(length, found[0], found[-1])

    def _given(self, arrays: Arrays) -> list[np.ndarray]:
        """With the gaps in the columns that may change, since no repair fills one."""
        spec = self.own.spec
        gaps = (missing(arrays[name]) for name in spec.repair)
        return [*(arrays[name] for name in spec.given), *(gap * 1 for gap in gaps if gap.any())]

    @functools.cached_property
    def _arrays(self) -> tuple[Arrays, Arrays]:
        """Each column of the raw rows, and of the repaired."""
        parts = (*self.earlier, self.own) if self.wide else (self.own,)
        spec, before, after = self.own.spec, {}, {}
        rows = [*itertools.chain(*(p.rows for p in parts), *(p.repaired for p in parts))]
        for name, column in zip(spec.names, zip(*rows, strict=False), strict=False):
            values, codes = factorize_list(column)
            array = as_found((list(map(_plain, values)), codes), spec.column(name))
            before[name], after[name] = np.split(array, 2)
        return before, after


def _plain(value: object) -> object:
    """A list or the like in one record counts as a gap."""
    if type(value) in (str, int, float):
        return value
    try:
        return spelling(value)
    except StreamcleanError:
        return None
