"""Which features a step's model gets. Linear fits on one shared matrix of products decide."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from streamclean._fit.chain.features import Block, Described, describe, joint, summary_of_levels
from streamclean._fit.chain.records import Records

_FEATURES = 72
"""Once a step has this many, only the given columns are still added."""

_RECORDS_A_FEATURE, _RECORDS_A_CURVE = 60, 1_500
"""The noise in a curve of an earlier column adds up along a long chain, and wears its ties away."""

_RESPONSES = 12
_GROUPS_APART = 8
_PRODUCTS = 4e10
"""Cells times features squared: beyond this, the products are summed over a share of the cells."""

_JOINTS, _JOINT_FEATURES = 2, 24
_JOINT_GAIN = 0.01
"""Twice the nats a record that columns must give together, beyond what they give apart."""


class Selector:
    def __init__(self, records: Records) -> None:
        self._records = records
        columns = records.given + records.moving
        self.described: dict[int, Described] = {c: describe(records, c) for c in columns}
        blocks = [b for each in self.described.values() for b in each.values + each.gap]
        self._curves = {block for c in records.moving for block in self.described[c].values[1:]}
        ends = np.cumsum([0, *(len(block.picked) for block in blocks)])
        self._rows = {b: np.arange(*ends[i : i + 2]) for i, b in enumerate(blocks)}

        sizes = np.bincount(records.group, records.cells.counts)
        rank = np.argsort(np.argsort(-sizes, kind="stable"))
        self._class = np.minimum(rank, _GROUPS_APART - 1)[records.group]
        stride = math.ceil(len(records.group) * ends[-1] ** 2 / _PRODUCTS) or 1
        found = [
            self._moments(blocks, np.flatnonzero(self._class == each)[::stride])
            for each in range(self._class.max() + 1)
        ]
        self._sizes, self._means, self._products = map(np.array, zip(*found, strict=True))
        self._within = self._products.sum(0, dtype=float)
        self._joints: dict[tuple[int, ...], tuple[Block, np.ndarray]] = {}

    def choose(self, column: int, earlier: Sequence[int]) -> list[Block]:
        """The blocks for a step. It may know all that is given, and what is missing later on."""
        records, described = self._records, self.described
        known = [c for c in (*records.given, *earlier) if described[c].values]
        offered = [block for c in known for block in described[c].values]
        offered += [block for c in described if c != column for block in described[c].gap]
        own = described[column].values
        if not offered or not own:
            return []
        chosen = self._greedy(offered, self._span(own)[:_RESPONSES])
        # A given column that the model lacks would be put down to the group.
        for given in records.given:
            for i, block in enumerate(described[given].values + described[given].gap):
                trend = i == 0 and records.is_ordered(given)
                if block not in chosen and (trend or self._tells_group(block)):
                    chosen.append(block)
        responses = np.vstack([block.of(records.cells.codes) for block in own])[:3]
        summaries = [
            summary_of_levels(records, c, np.vstack([responses, self._class == np.c_[:3]]))
            for c in known
            if not records.is_ordered(c)
            and records.levels(c) > len(described[c].values[0].picked) + 1
        ]
        return chosen + summaries + self._together(chosen, known, self._span(own)[:3], responses)

    def directions(self, column: int, blocks: Sequence[Block], count: int) -> np.ndarray:
        """(levels, count): the contrasts of a nominal column's levels that context moves most."""
        records = self._records
        codes, counts = records.cells.codes, records.cells.counts
        size = records.levels(column)
        rows = np.vstack([self._class == np.c_[:_GROUPS_APART], *(b.of(codes) for b in blocks)])
        rows = rows - np.average(rows, 1, counts)[:, None]
        totals = records.totals(column)[:size] + 5
        sums = np.array([np.bincount(codes[column], row * counts, size + 1)[:size] for row in rows])
        spread = np.linalg.cholesky((rows * counts) @ rows.T + 5 * np.eye(len(rows)))
        whitened = np.linalg.solve(spread, sums / np.sqrt(totals))
        found = np.linalg.svd(whitened, full_matrices=False)[2][:count].T
        return np.clip(found * np.sqrt(totals.sum() / totals)[:, None] / 3, -16, 16)

    def _moments(
        self, blocks: Sequence[Block], cells: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        width = sum(len(block.picked) for block in blocks)
        counts = self._records.cells.counts
        sums, products = np.zeros(width), np.zeros((width, width))
        for part in np.array_split(cells, len(cells) // 4_096 + 1) if blocks else ():
            codes, root = self._records.cells.codes[:, part], np.sqrt(counts[part], dtype="f4")
            features = np.vstack([block.of(codes) for block in blocks]) * root
            sums += features @ root
            products += features @ features.T
        size = float(counts[cells].sum())
        return size, sums / size, (products - np.outer(sums, sums) / size).astype("f4")

    def _span(self, blocks: Sequence[Block]) -> np.ndarray:
        return np.concatenate([np.zeros(0, np.int64), *(self._rows[block] for block in blocks)])

    def _greedy(self, offered: list[Block], own: np.ndarray) -> list[Block]:
        """Add the block that explains most of what is left, for as long as one beats chance."""
        rows, records = self._span(offered), self._sizes.sum()
        widths = np.array([len(block.picked) for block in offered])
        starts = np.cumsum(widths) - widths
        floor = 0.5 + 1e-5 * records
        cross, left = self._within[np.ix_(rows, own)], self._within[np.ix_(own, own)]
        variances = self._within[rows, rows] + floor
        bonus = np.add.reduceat(self._differs_by_group(rows, own, floor), starts)
        apart = (len(self._sizes) - 1) * widths * len(own)
        bonus = np.maximum(bonus - np.maximum(2 * apart + 4, _by_chance(apart, len(offered))), 0)
        of_all = np.maximum(1.5 * widths * len(own), _by_chance(widths * len(own), len(offered)))
        # A trend is worth having on less evidence than a curve.
        of_first = np.where(widths == 1, 3, _by_chance(widths, len(offered)))
        curves = np.array([block in self._curves for block in offered])
        factors = np.zeros((0, len(rows)))
        picks: list[int] = []
        while len(factors) < min(_FEATURES, 16 + records / _RECORDS_A_FEATURE):
            shares = np.square(cross @ _whitener(left, records)) / variances[:, None]
            gains = bonus + np.maximum(
                np.add.reduceat(shares.sum(1), starts) - of_all,
                np.add.reduceat(shares[:, 0], starts) - of_first,
            )
            gains[picks] = 0
            if curves[picks].sum() >= 2 + records / _RECORDS_A_CURVE:
                gains[curves] = 0
            if gains.max() <= 0:
                break
            picks.append(int(gains.argmax()))
            for i in range(starts[picks[-1]], starts[picks[-1]] + widths[picks[-1]]):
                root = math.sqrt(variances[i])
                factor = (self._within[rows[i], rows] - factors[:, i] @ factors) / root
                explained = cross[i] / root
                cross, left = (
                    cross - np.outer(factor, explained),
                    left - np.outer(explained, explained),
                )
                variances = np.maximum(variances - factor**2, floor)
                factors = np.vstack([factors, factor])
        return [offered[i] for i in picks]

    def _differs_by_group(self, rows: np.ndarray, own: np.ndarray, floor: float) -> np.ndarray:
        """For each feature, how much more it explains with a slope for each group."""
        whitener = _whitener(self._within[np.ix_(own, own)], self._sizes.sum())
        cross = self._products[:, rows[:, None], own] @ whitener
        variances = np.maximum(self._products[:, rows, rows], 0) + floor
        apart = (np.square(cross).sum(2) / variances).sum(0)
        return apart - np.square(cross.sum(0)).sum(1) / variances.sum(0)

    def _tells_group(self, block: Block) -> bool:
        rows = self._rows[block]
        means = self._means[:, rows] - np.average(self._means[:, rows], 0, self._sizes)
        spread = (self._within[rows, rows] + 0.5) / self._sizes.sum()
        evidence = (self._sizes @ np.square(means) / spread).sum()
        return bool(evidence > 2 * (len(self._sizes) - 1) * len(rows) + 4)

    def _together(
        self, chosen: list[Block], known: list[int], own: np.ndarray, responses: np.ndarray
    ) -> list[Block]:
        """The few combinations of columns that explain much of what ``chosen`` leaves."""
        records = self._records
        leading = [c for block in chosen if (c := block.context.columns[0]) in known]
        likeliest = sorted(list(dict.fromkeys(leading + known))[:6])
        sets: list[tuple[int, ...]] = list(itertools.combinations(likeliest, 2))
        given = tuple(c for c in known if c in records.given)
        if 2 < len(given) <= 5 and math.prod(map(records.levels, given)) <= 48:
            sets.append(given)
        if not sets:
            return []
        codes, counts, rows = records.cells.codes, records.cells.counts, self._span(chosen)
        ridge = (0.5 + 1e-5 * self._sizes.sum()) * np.eye(len(rows))
        slopes = np.linalg.solve(
            self._within[np.ix_(rows, rows)] + ridge, self._within[np.ix_(rows, own)]
        )
        left = responses - (self._means[:, own] - self._means[:, rows] @ slopes).T[:, self._class]
        for block in chosen:
            table = slopes[np.isin(rows, self._rows[block])].T @ block.table
            left -= table.take(block.context.key(codes), 1)
        left *= counts / np.sqrt(np.average(left**2, 1, counts) + 1e-4)[:, None]

        found = []
        for columns in sets:
            if columns not in self._joints:
                if len(self._joints) > 64:
                    self._joints.clear()
                block = joint(records, columns, self.described)
                self._joints[columns] = (
                    block,
                    block.context.key(codes) * len(self._sizes) + self._class,
                )
            block, cell = self._joints[columns]
            size = block.table.shape[1] * len(self._sizes)
            totals, *sums = (
                np.bincount(cell, row, size).reshape(-1, len(self._sizes))
                for row in (counts, *left)
            )
            evidence = np.square(block.table @ sums) / (np.square(block.table) @ totals + 1)
            excess = evidence.sum((0, 2)) - 2 * len(left) * len(self._sizes)
            least = 10 + _JOINT_GAIN * counts.sum() * len(left)
            best = np.argsort(-excess, kind="stable")[:_JOINT_FEATURES]
            if excess.sum() > least:
                picked = np.sort(best[excess[best] > min(least / 4, excess.max() / 2)])
                found.append((excess.sum(), Block(block.context, picked)))
        return [block for _, block in sorted(found, key=lambda each: -each[0])[:_JOINTS]]


def _by_chance(freedom: np.ndarray, tries: int) -> np.ndarray:
    """About the most that chance gives a chi-square in so many tries (Laurent and Massart)."""
    surprise = math.log(tries + 1)
    return freedom + 2 * np.sqrt(freedom * surprise) + surprise


def _whitener(products: np.ndarray, records: float) -> np.ndarray:
    """Makes responses uncorrelated with a variance of 1, and leaves the first one first."""
    values, vectors = np.linalg.eigh(products / records)
    sound = (vectors * (np.maximum(values, 0) + 1e-3)) @ vectors.T
    return np.linalg.inv(np.linalg.cholesky(sound)).T
