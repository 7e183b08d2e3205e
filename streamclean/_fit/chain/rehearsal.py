"""Try the chain on records that it was not fitted to, and see what can still be guessed."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from streamclean._chain import Chain, Walked, walk
from streamclean._fit.chain.records import Records
from streamclean._measures.leak import guess, sample
from streamclean._table.summary import HeldOut

_FOLDS = 4
_ENOUGH = 4_000
"""Folds are rehearsed until they hold this many records."""

_MOST_IN_A_FOLD, _MOST_TO_LEARN = 5_000, 10_000
LEAST_RECORDS = 200

_MANY_PAIRS, _PAIRED_COLUMNS = 400, 6
"""Two nominal columns with this many pairs of levels are watched for new ones."""


@dataclasses.dataclass(frozen=True, eq=False)
class Fold:
    """The cell of each record that is held out, and the weight of each cell in the others."""

    held: np.ndarray
    weights: np.ndarray


def folds(counts: np.ndarray) -> list[Fold]:
    if counts.sum() < LEAST_RECORDS:
        return []
    rows = np.random.default_rng(0).permutation(sample(counts, _MOST_IN_A_FOLD + _MOST_TO_LEARN))
    size = _MOST_IN_A_FOLD if counts.sum() > len(rows) else -(-len(rows) // _FOLDS)
    found = []
    for start in range(0, min(len(rows), _ENOUGH), size):
        others = np.r_[rows[:start], rows[start + size :]]
        found.append(Fold(rows[start : start + size], np.bincount(others, minlength=len(counts))))
    return found


def repair(chain: Chain, records: Records, cells: np.ndarray, seed: int) -> Walked:
    """One repair of each of these cells."""
    random = np.random.default_rng(seed)
    numbers = {column: own[cells] for column, own in records.numbers.items()}
    codes, group = list(records.cells.codes[:, cells]), records.group[cells]
    strength = records.cells.spec.strength
    return walk(chain, codes, numbers, group, lambda _: random.random(len(cells)), strength)


def measure(records: Records, tried: Sequence[tuple[Fold, Chain]]) -> HeldOut | None:
    if not tried or len(records.groups) < 2:
        return None
    cells = np.concatenate([fold.held for fold, _ in tried])
    numbers = {column: own[cells] for column, own in records.numbers.items()}
    codes = list(records.cells.codes[:, cells])
    walks = [repair(chain, records, fold.held, seed) for seed, (fold, chain) in enumerate(tried)]
    by_fold = [_columns(records, records.moving, each.codes, each.numbers) for each in walks]
    base = guess(records.group[cells], _columns(records, records.given, codes, numbers))
    raw_pairs = []
    for (fold, _), each, columns in zip(tried, walks, by_fold, strict=True):
        columns += _new_pairs(records, fold, each.codes)
        raw_pairs.append(_new_pairs(records, fold, list(records.cells.codes[:, fold.held])))
    raw = base.adding(_columns(records, records.moving, codes, numbers) + _joined(raw_pairs))
    repaired = base.adding(_joined(by_fold))
    before, after = raw.over(base), repaired.over(base)
    return HeldOut(
        records=before.records,
        leak_before=before.gain,
        error_before=before.error,
        leak_after=after.gain,
        error_after=after.error,
        guessed_without=before.base_accuracy,
        guessed_before=before.accuracy,
        guessed_after=after.accuracy,
    )


def _joined(by_fold: Sequence[Sequence[np.ndarray]]) -> list[np.ndarray]:
    return [np.concatenate(parts) for parts in zip(*by_fold, strict=True)]


def _new_pairs(records: Records, fold: Fold, codes: Sequence[np.ndarray]) -> list[np.ndarray]:
    """How many of each record's pairs of levels the fold's other records lack, as a column.

    Among hundreds of levels, trees cannot learn which pairs are implausible.
    """
    nominal = [c for c in (*records.given, *records.moving) if not records.is_ordered(c)]
    widest = sorted(nominal, key=lambda column: -records.levels(column))[:_PAIRED_COLUMNS]
    known, found = records.cells.codes, []
    for first, second in itertools.combinations(widest, 2):
        width = records.levels(second) + 1
        size = (records.levels(first) + 1) * width
        if size >= _MANY_PAIRS and not {first, second} <= set(records.given):
            held = np.bincount(known[first] * width + known[second], fold.weights, size)
            found.append(held[codes[first] * width + codes[second]] == 0)
    return [np.sum(found, 0, float)] if found else []


def _columns(
    records: Records,
    columns: Sequence[int],
    codes: Sequence[np.ndarray],
    numbers: Mapping[int, np.ndarray],
) -> list[np.ndarray]:
    """As the guesser takes them: numbers and ranks as floats, nominal codes as integers."""
    found = []
    for column in columns:
        own = codes[column] if column in records.coded else numbers.get(column, codes[column])
        if column not in numbers and records.is_ordered(column):
            own = np.where(own == records.levels(column), np.nan, own)
        found.append(own)
    return found
