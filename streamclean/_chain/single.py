"""Walk a chain with one record, as quickly as Python can. ``batch.py`` gives the same results.

A row of scores is packed into one long integer, 64 bits to a code, so that one addition does the
work of a loop.
"""

from __future__ import annotations

import bisect
import itertools
import operator
import struct
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from streamclean._cells import UNKNOWN
from streamclean._chain.batch import MEMBERS_KEPT
from streamclean._chain.draws import GATE, derived
from streamclean._chain.model import LEADER, ORDERED, RULED_OUT, TICK_BITS, WEIGHTS, Chain, Step

Weigh = Callable[[list[int]], list[int]]

_LIFT = 2**56
"""Added to every packed number, which must not be negative when it is unpacked."""

_FEW_SCORES = 500_000
"""Up to this many, a chain packs its terms' scores; beyond, their loads, which take less room."""

_SOURCE = """
def weigh(codes):
    total = {total}
    scores = unpack(total.to_bytes(size, "little"))
    top = max(scores)
    low, out = top - reach, top - ruled_out
    return [weights[(top - s) >> {bits}] if s > low else floor if s > out else 0 for s in scores]
"""


class Walker:
    """Serves one thread."""

    def __init__(self, chain: Chain, strength: float, resample: bool) -> None:
        self._strength, self._resample = strength, resample
        self._led_by, self._leaders = chain.led_by, chain.leaders.tolist()
        scores = sum(s.size * len(term.context.features) for s in chain.steps for term in s.terms)
        few = scores * min(len(chain.groups), 8) <= 2 * _FEW_SCORES
        self._targets = {step.target for step in chain.steps}
        self._steps = [
            (number, s.column, s.size, s.target, s, chain.scales.get(s.column), _Weighers(s, few))
            for number, s in enumerate(chain.steps, GATE + 1)
        ]
        self._formulas = any(step.formula for step in chain.steps)
        self._edges = {column: scale.edges.tolist() for column, scale in chain.scales.items()}

    def rests(self, raw: Sequence[int], group: int) -> bool:
        """Whether a record with known values is its own target in every step."""
        leader = self._leaders[0 if self._led_by is None else raw[self._led_by]]
        return self._targets <= ({group, LEADER} if group == leader else {group})

    def walk(
        self, raw: list[int], numbers: list[Any], group: int, draw: float
    ) -> dict[int, tuple[int, float]]:
        """The new code of each column that changes, with its new number or else its place.

        ``numbers`` has the record's number for each column with a scale, and is written to.
        """
        edits: dict[int, tuple[int, float]] = {}
        if group < 0 and not self._resample:
            return edits
        if self._strength < 1 and derived(draw, GATE) >= self._strength:
            return edits
        leader = self._leaders[0 if self._led_by is None else raw[self._led_by]]
        now = raw
        read = numbers.copy() if self._formulas else numbers
        for number, column, size, target, step, scale, weighers in self._steps:
            old = raw[column]
            if target == LEADER:
                target = leader
            if old == size or (old == UNKNOWN and not self._resample):
                continue
            found: tuple[int, float] | None = None
            follows = step.formula is not None and step.formula.holds(read[column], read)
            if follows:
                if not edits:
                    continue
            elif group < 0 or old == UNKNOWN:
                found = _pick(weighers[target](now), derived(draw, number))
            elif group == target and not edits:
                continue
            elif (own := weighers[group](raw)) != (aim := weighers[target](now)):
                at = derived(draw, number)
                if step.coupling == ORDERED:
                    if scale is not None:
                        at = scale.place(numbers[column], at)
                    found = _pick(aim, (sum(own[:old]) + at * own[old]) / sum(own))
                else:
                    found = _fewest(own, aim, old, at)
            if scale is not None:
                before = numbers[column]
                after = before if found is None else scale.number(*found)
                if follows and step.formula is not None:
                    after = float(step.formula.follow(scale, before, read, numbers))
                for bound in () if follows else step.bounds:
                    if found is not None or bound.column in edits:
                        limit = numbers[bound.column] + bound.sign * bound.margin
                        if after < limit if bound.sign > 0 else after > limit:
                            after = float(scale.beyond(np.array([limit]), bound.sign)[0])
                if after == before:
                    continue
                numbers[column] = after
                found = bisect.bisect_right(self._edges[column], after), after
            elif found is None or found[0] == old:
                continue
            if not edits:
                now = raw.copy()
            edits[column] = found
            now[column] = found[0]
        return edits


def _fewest(own: list[int], aim: list[int], code: int, at: float) -> tuple[int, float] | None:
    own_total, aim_total = float(sum(own)), float(sum(aim))
    mine, wanted = own[code] * aim_total, aim[code] * own_total
    if wanted and at * mine < wanted:
        return None
    gaps = [b * own_total - a * aim_total for a, b in zip(own, aim, strict=True)]
    lack = [int(gap / 2**30) if gap > 0 else 0 for gap in gaps]
    if not any(lack):
        return None
    return _pick(lack, (at * mine - wanted) / (mine - wanted) if mine > wanted else at)


def _pick(weights: list[int], rank: float) -> tuple[int, float]:
    upto = list(itertools.accumulate(weights))
    point = min(rank * upto[-1], upto[-1] - 0.5)
    code = bisect.bisect_right(upto, point)
    return code, (point - (upto[code] - weights[code])) / weights[code]


class _Weighers(dict[int, Weigh]):
    """For each member, the function from a record's codes to the step's weights."""

    def __init__(self, step: Step, expanded: bool) -> None:
        self._step, self._expanded = step, expanded or step.size <= len(step.basis) + 2

    def __missing__(self, member: int) -> Weigh:
        if len(self) >= MEMBERS_KEPT:
            del self[next(iter(self))]
        weigh = self[member] = _compiled(self._step, member, self._expanded)
        return weigh


def _compiled(step: Step, member: int, expanded: bool) -> Weigh:
    """One unrolled sum. Only whole numbers go into the source; no name or text from a table."""
    scope: dict[str, Any] = {
        "__builtins__": {"max": max},
        "unpack": struct.Struct(f"<{step.size}Q").unpack,
        "size": 8 * step.size,
        "weights": WEIGHTS,
        "floor": WEIGHTS[-1],
        "ruled_out": RULED_OUT,
        "reach": len(WEIGHTS) << TICK_BITS,
        "base": _packed(step.base(member)[None] + _LIFT)[0],
    }

    def named(value: object) -> str:
        scope[f"table{len(scope)}"] = value
        return f"table{len(scope) - 1}"

    parts = []
    for term in step.terms:
        context, loads = term.context, term.loads(member)
        rows = _packed(loads @ step.basis if expanded else loads)
        pairs = [(int(c), k.tolist()) for c, k in zip(context.columns, context.keys, strict=True)]
        if len(pairs) == 1:
            parts.append(f"{named([rows[key] for key in pairs[0][1]])}[codes[{pairs[0][0]}]]")
        else:
            key = " + ".join(f"{named(by_code)}[codes[{column}]]" for column, by_code in pairs)
            parts.append(f"{named(rows)}[{key}]")
    if parts and not expanded:
        parts = [f"{named(_spreader(step.basis))}({' + '.join(parts)})"]
    parts += [f"{named(_packed(p.scores(member)))}[codes[{int(p.column)}]]" for p in step.direct]
    exec(_SOURCE.format(total=" + ".join(["base", *parts]), bits=TICK_BITS), scope)
    weigh: Weigh = scope["weigh"]
    return weigh


def _spreader(basis: np.ndarray) -> Callable[[int], int]:
    """From packed loads to packed scores."""
    rows, size = _packed(basis), 8 * len(basis)
    unpack, top = struct.Struct(f"<{len(basis)}q").unpack, _ones(len(basis)) << 63

    def spread(loads: int) -> int:
        signed = unpack(((loads + top) ^ top).to_bytes(size, "little"))
        total: int = sum(map(operator.mul, signed, rows))
        return total

    return spread


def _packed(rows: np.ndarray) -> Sequence[int]:
    """Each row as the sum of its numbers times 2**(64 * position)."""
    data, size = (rows + 2**62).astype("<u8").tobytes(), 8 * rows.shape[1]
    lift = _ones(rows.shape[1]) << 62
    return [int.from_bytes(data[i : i + size], "little") - lift for i in range(0, len(data), size)]


def _ones(count: int) -> int:
    return ((1 << 64 * count) - 1) // (2**64 - 1)
