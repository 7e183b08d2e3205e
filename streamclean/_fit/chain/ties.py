"""Numbers that keep close to another column's, as this month's bill does to the last.

Smooth features cannot draw so sharp a ridge. Were it left out, a move would blur it in the groups
that move, and so give them away.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from streamclean._chain import Tie
from streamclean._fit.chain.features import lumps
from streamclean._fit.chain.records import Records

SHAPES = 7
_TIES = 2
_LEAST_BINS = 9
_LEAST_NATS = 20


@dataclasses.dataclass(frozen=True, eq=False)
class Ridge:
    """A tie before its profile is known: that will be a sum of a few fixed shapes."""

    column: int
    home: np.ndarray
    exact: np.ndarray
    bins: int

    @functools.cached_property
    def profiles(self) -> np.ndarray:
        """(shapes, 2 * bins), each as a tie's profile."""
        away = np.arange(1 - self.bins, self.bins)
        far = np.abs(away)
        shapes = [away == 0, away == 1, away == -1, np.exp(-far / 2), np.exp(-far / 6)]
        profiles = np.zeros((SHAPES, 2 * self.bins))
        profiles[:-1, :-1], profiles[-1, -1] = [*shapes, np.sign(away) * np.exp(-far / 4)], 1
        return profiles

    @functools.cached_property
    def shapes(self) -> np.ndarray:
        """(shapes, bins, codes of the other column)."""
        away = np.arange(self.bins)[:, None] - np.maximum(self.home, 0)
        shapes = self.profiles[:, away + self.bins - 1]
        shapes[-1] = (away == 0) & self.exact
        return (shapes * (self.home >= 0)).astype("f4")

    def tie(self, profile: np.ndarray) -> Tie:
        return Tie(self.column, self.home, self.exact, profile)


def ridges(records: Records, column: int, known: Sequence[int]) -> list[Ridge]:
    """The sharpest ridges along equal numbers, equal ranks or opposite ranks."""
    size = records.levels(column)
    if not records.is_ordered(column) or size < _LEAST_BINS:
        return []
    found = []
    for other in known:
        if not records.is_ordered(other) or records.levels(other) < _LEAST_BINS:
            continue
        pairs = records.crossed(other, column)[:-1, :-1]
        if not pairs.any():
            continue
        theirs, own = pairs.sum(1) / pairs.sum(), pairs.sum(0) / pairs.sum()
        rank = theirs.cumsum() - theirs / 2
        homes = [np.minimum(np.searchsorted(own.cumsum(), r), size - 1) for r in (rank, 1 - rank)]
        if column in records.scales and other in records.scales:
            middles = records.scales[other].numbers(np.arange(len(rank)), np.full(len(rank), 0.5))
            homes.insert(0, records.scales[column].bins(middles))
        expected = np.outer(theirs, own) * pairs.sum()
        gains = [_sharpness(pairs, expected, home) for home in homes]
        if max(gains) > _LEAST_NATS:
            home = homes[int(np.argmax(gains))]
            exact = np.r_[lumps(records, other) & lumps(records, column)[home], False, False]
            found.append((max(gains), Ridge(other, np.r_[home, -1, -1], exact, size)))
    return [ridge for _, ridge in sorted(found, key=lambda each: -each[0])[:_TIES]]


def _sharpness(pairs: np.ndarray, expected: np.ndarray, home: np.ndarray) -> float:
    """The nats by which records heap up at home, against the bins around it."""
    far = np.abs(np.arange(pairs.shape[1]) - home[:, None])
    zones = (far <= 1, (far > 1) & (far <= 5))
    seen, chance = (
        np.array([each[zone].sum() + 1 for zone in zones]) for each in (pairs, expected)
    )
    chance *= seen.sum() / chance.sum()
    return float(seen @ np.log(seen / chance)) if seen[0] > chance[0] else 0.0
