"""Walk a chain with many records at once. ``single.py`` does the same for one."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from streamclean._cells import UNKNOWN
from streamclean._chain.draws import GATE
from streamclean._chain.model import LEADER, ORDERED, RULED_OUT, TICK_BITS, WEIGHTS, Chain, Step
from streamclean._chain.scale import Scale

_WEIGHTS = np.array(WEIGHTS, float)
_SCORES_AT_ONCE = 2**17
"""Records times codes in one pass, which keeps its arrays in the processor's cache."""

MEMBERS_KEPT = 64
"""The members of a step whose tables are kept at hand."""

_NO_ROWS = np.zeros(0, np.int64)


@dataclasses.dataclass(frozen=True, eq=False)
class Walked:
    """The records after the walk: ``codes`` by column, and ``numbers`` for columns with a scale.

    ``edits`` has, for each step's column, the rows that changed and a place for each in its bin.
    """

    codes: list[np.ndarray]
    numbers: dict[int, np.ndarray]
    edits: dict[int, tuple[np.ndarray, np.ndarray]]


def walk(
    chain: Chain,
    codes: Sequence[np.ndarray],
    numbers: Mapping[int, np.ndarray],
    group: np.ndarray,
    draws: Callable[[int], np.ndarray],
    strength: float = 1.0,
    resample: bool = False,
    weighers: Sequence[Weigher] = (),
) -> Walked:
    """Repair records. ``group`` is -1 where unknown, and ``draws(n)`` is each record's nth draw.

    To walk often, keep a weigher for each step.
    """
    done = Walked(list(codes), dict(numbers), {})
    led = np.zeros(len(group), np.int64) if chain.led_by is None else codes[chain.led_by]
    leader = chain.leaders[led]
    active = (group >= 0) | resample
    if strength < 1:
        active &= draws(GATE) < strength
    changed = np.zeros(len(group), bool)
    for number, step in enumerate(chain.steps, GATE + 1):
        own = codes[step.column]
        target = leader if step.target == LEADER else np.full(len(group), step.target)
        present = active & (own != step.size) & ((own != UNKNOWN) | resample)
        rows = np.flatnonzero(present & (changed | (group != target) | (own == UNKNOWN)))
        following = _NO_ROWS
        if step.formula is not None:
            with np.errstate(invalid="ignore", over="ignore"):
                holds = step.formula.holds(numbers[step.column], numbers)[rows]
            following, rows = rows[holds], rows[~holds]
        if len(rows):
            weigh = weighers[number - GATE - 1] if weighers else Weigher(step)
            _take_step(chain, weigh, codes, done, rows, group[rows], target[rows], draws(number))
        if len(following):
            _follow(step, chain.scales[step.column], numbers, done, following)
        changed[done.edits.get(step.column, (_NO_ROWS,))[0]] = True
    return done


def _follow(
    step: Step, scale: Scale, raw: Mapping[int, np.ndarray], done: Walked, rows: np.ndarray
) -> None:
    """Compute the step's formula again for ``rows``, beside what the scores did for others."""
    assert step.formula is not None
    column = step.column
    numbers, codes = done.numbers[column].copy(), done.codes[column].copy()
    numbers[rows] = step.formula.follow(scale, raw[column], raw, done.numbers)[rows]
    codes[rows] = scale.bins(numbers[rows])
    done.numbers[column], done.codes[column] = numbers, codes
    others = done.edits.get(column, (_NO_ROWS,))[0]
    edited = np.union1d(others, rows[numbers[rows] != raw[column][rows]])
    done.edits[column] = edited, np.zeros(len(edited))


def _take_step(
    chain: Chain,
    weigh: Weigher,
    raw: Sequence[np.ndarray],
    done: Walked,
    rows: np.ndarray,
    group: np.ndarray,
    target: np.ndarray,
    draws: np.ndarray,
) -> None:
    step = weigh.step
    column, scale = step.column, chain.scales.get(step.column)
    old, draws = raw[column][rows], draws[rows]
    fresh = (group < 0) | (old == UNKNOWN)
    start = draws
    if scale is not None and step.coupling == ORDERED:
        start = scale.places(done.numbers[column][rows], draws)
    new, places, moved = old.copy(), np.zeros(len(rows)), np.zeros(len(rows), bool)
    # Sorted, the records of one pass have few members among them.
    order = np.argsort(group, kind="stable")
    length = max(_SCORES_AT_ONCE // step.size, 256)
    for first in range(0, len(rows), length):
        part = order[first : first + length]
        own = weigh(raw, rows[part], np.maximum(group[part], 0))
        aim = weigh(done.codes, rows[part], target[part])
        at = np.where(fresh[part], draws[part], start[part])
        new[part], places[part], moved[part] = move(
            step.coupling, own, aim, old[part], at, fresh[part]
        )
    if scale is None:
        moved &= new != old
    else:
        before = done.numbers[column][rows]
        after = before.copy()
        after[moved] = scale.numbers(new[moved], places[moved])
        for bound in step.bounds:
            other = done.numbers[bound.column][rows]
            touched = moved | np.isin(rows, done.edits.get(bound.column, (_NO_ROWS,))[0])
            limit = other + bound.sign * bound.margin
            broken = touched & (after < limit if bound.sign > 0 else after > limit)
            after[broken] = scale.beyond(limit[broken], bound.sign)
        moved, new = after != before, scale.bins(after)
        done.numbers[column] = done.numbers[column].copy()
        done.numbers[column][rows] = after
    done.codes[column] = raw[column].copy()
    done.codes[column][rows[moved]] = new[moved]
    done.edits[column] = rows[moved], places[moved]


class Weigher:
    """Gives a step's weights as (codes, records), and keeps each member's tables for the next."""

    def __init__(self, step: Step) -> None:
        self.step = step
        self._basis = step.basis.T.astype(float)
        self._taboos = [taboo.scores(0).T.astype(float) for taboo in step.taboos]
        self._tables: dict[int, tuple[list[np.ndarray], list[np.ndarray], np.ndarray]] = {}

    def __call__(
        self, codes: Sequence[np.ndarray], rows: np.ndarray, members: np.ndarray
    ) -> np.ndarray:
        if members.min() == members.max():
            return self._of_member(codes, rows, int(members[0]))
        weights = np.empty((self.step.size, len(rows)))
        for member in np.unique(members).tolist():
            which = np.flatnonzero(members == member)
            weights[:, which] = self._of_member(codes, rows[which], member)
        return weights

    def _of_member(self, codes: Sequence[np.ndarray], rows: np.ndarray, member: int) -> np.ndarray:
        # Whole numbers below 2**53 add up exactly as floats, in whatever order.
        step = self.step
        if member not in self._tables:
            if len(self._tables) >= MEMBERS_KEPT:
                del self._tables[next(iter(self._tables))]
            self._tables[member] = (
                [term.loads(member).astype(float) for term in step.terms],
                [tie.scores(member).T.astype(float) for tie in step.ties] + self._taboos,
                step.base(member).astype(float)[:, None],
            )
        by_term, by_part, base = self._tables[member]
        used = {c for term in step.terms for c in term.context.columns}
        own = [row[rows] if column in used else row for column, row in enumerate(codes)]
        loads = np.zeros((len(rows), self._basis.shape[1]))
        for term, table in zip(step.terms, by_term, strict=True):
            loads += table.take(term.context.key(own), 0)
        scores = self._basis @ loads.T
        scores += base
        for part, table in zip(step.direct, by_part, strict=True):
            scores += table.take(codes[part.column][rows], 1)
        np.subtract(scores.max(0), scores, out=scores)
        ticks = scores.astype(np.int64) >> TICK_BITS
        weights: np.ndarray = _WEIGHTS.take(ticks, mode="clip")
        weights *= scores < RULED_OUT
        return weights


def move(
    coupling: str,
    own: np.ndarray,
    aim: np.ndarray,
    codes: np.ndarray,
    at: np.ndarray,
    fresh: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Take records from the weights ``own`` to the weights ``aim``, both (codes, records).

    ``at``, from 0 to 1, is where each lies within its code. A ``fresh`` record forgets its code,
    and is drawn from ``aim``. Returns the new codes, the places in them, and who moves at all.
    """
    each = np.arange(len(codes))
    own_total, aim_total = own.sum(0), aim.sum(0)
    if coupling == ORDERED:
        below = (own * (np.arange(len(own))[:, None] < codes)).sum(0)
        rank = np.where(fresh, at, (below + at * own[codes, each]) / own_total)
        return (*_pick(aim, rank), fresh | (own != aim).any(0))
    mine, wanted = own[codes, each] * aim_total, aim[codes, each] * own_total
    lack = np.where(fresh, aim, np.floor(np.maximum(aim * own_total - own * aim_total, 0) / 2**30))
    leaves = (wanted == 0) | (at * mine >= wanted)
    moved = (fresh | leaves) & lack.any(0)
    some = moved & ~fresh & (mine > wanted)
    rank = np.divide(at * mine - wanted, mine - wanted, out=at.copy(), where=some)
    new, places = codes.copy(), np.zeros(len(codes))
    new[moved], places[moved] = _pick(lack[:, moved], rank[moved])
    return new, places, moved


def _pick(weights: np.ndarray, ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The code at each rank of whole ``weights``, and the place within it."""
    upto = weights.copy()
    for code in range(1, len(upto)):  # Several times quicker than `cumsum` along this axis.
        upto[code] += upto[code - 1]
    point = np.minimum(ranks * upto[-1], upto[-1] - 0.5)
    codes = (upto <= point).sum(0)
    each = np.arange(len(codes))
    weight = weights[codes, each]
    return codes, (point - (upto[codes, each] - weight)) / weight
