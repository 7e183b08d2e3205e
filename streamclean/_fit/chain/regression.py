"""Fit one step's model. Each block of parameters is shrunk by its own evidence.

The blocks' prior variances come from the data by MacKay's update, so what the data does not
support stays near 0 with nothing to tune. The search is L-BFGS, led by the Hessian's blocks.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from streamclean._fit.chain.likelihood import Batch, Design

_ROUNDS, _ITERATIONS = 3, 8
_LIKE_GROWTH = 4
_SETTLED_NATS, _SETTLED_A_RECORD = 0.5, 2e-5
"""A round ends when a full step promises less than the sum of these."""

_FEW_GROUPS = 3
"""Too few to learn from them how far groups lie apart."""

_NEGLIGIBLE = 3e-4
"""Nats a record. A difference between groups that is no larger may be put down to chance."""

_UPDATES, _LEAP = 8, 50.0
"""Updates of the variances in a round, and the factor by which a round may change one."""

_BORROWED = 2.0
"""How many parameters' worth a block's variance takes from all like blocks, in the groups' rows."""


@dataclasses.dataclass(frozen=True, eq=False)
class _Inverse:
    """Of one part's Hessian, in which each group's row touches only the shared one."""

    part: slice
    own: np.ndarray
    pull: np.ndarray
    shared: np.ndarray


@dataclasses.dataclass(frozen=True)
class Difference:
    """The nats that the groups' own rows gain, and how many parameters' worth they spend on it."""

    gain: float
    freedom: float
    records: float

    @property
    def negligible(self) -> bool:
        """Within chance, and so small that it would not add up over many columns."""
        return self.gain < min(2 + 2 * self.freedom, _NEGLIGIBLE * self.records)


def all_chance(differences: Sequence[Difference]) -> bool:
    """Whether no step, nor all together, finds more between the groups than chance would give."""
    gain, freedom = sum(d.gain for d in differences), sum(d.freedom for d in differences)
    alone = any(d.gain > d.freedom + 2 + np.log(len(differences)) for d in differences)
    return not alone and gain < freedom + 2 * np.sqrt(freedom)


class Regression:
    """``parameters`` is (1 + groups, parameters). Training again goes on from where it stands."""

    def __init__(self, design: Design, groups: int, ordered: bool) -> None:
        self._design, self._ordered = design, ordered
        self.parameters = np.zeros((1 + groups, design.parts[-1].stop))
        self._freedom = 0.0
        self._started, self._records = False, 0.0
        self._hessians: list[np.ndarray] = []
        # Blocks: by term and by whether it moves the mean, the spread or the shape.
        widths = [1, *(len(block.picked) for block in design.blocks)]
        term = np.repeat(np.arange(len(widths)), widths)
        role = np.minimum(np.arange(design.basis.shape[1]), 2 if ordered else 0)
        self._block = np.zeros(self.parameters.shape[1], np.int64)
        loads, intercepts, ridges = design.split(self._block)
        self._terms = 3 * len(widths)
        loads[:], intercepts[:], ridges[:] = 3 * term + role[:, None], self._terms, self._terms + 1
        self._constant = self._block < 3
        self._precision = np.full(self.parameters.shape, 3.0)
        self._precision[0] = self._precision[:, self._constant] = 0.3
        self._precision[0, self._constant] = 0.01

    def train(self, batches: Sequence[Batch]) -> None:
        """Each round renews the variances, and then searches.

        After records like these, one round will do, and with their Hessian.
        """
        if not batches:
            return
        records = sum(float(batch.weights.sum()) for batch in batches)
        if not self._started and self._ordered:
            self._start_normal(batches)
        growth = records / self._records if self._records else np.inf
        groups = len(self.parameters) - 1
        for _ in range(1 if growth <= _LIKE_GROWTH else _ROUNDS):
            if growth <= _LIKE_GROWTH:
                hessians = [hessian * growth for hessian in self._hessians]
                loss, slope = self._evaluate(self.parameters, batches)
            else:
                hessians = [np.zeros((groups, *[p.stop - p.start] * 2)) for p in self._design.parts]
                loss, slope = self._evaluate(self.parameters, batches, hessians)
            if self._started:
                self._shrink(self._invert(hessians))
            self._started, self._hessians, self._records = True, hessians, records
            settled = _SETTLED_NATS + _SETTLED_A_RECORD * records
            self._search(batches, loss, slope, self._invert(hessians), settled)

    def difference(self, batches: Sequence[Batch], shares: np.ndarray) -> Difference:
        rows = self.parameters[0] + self.parameters[1:]
        gain = sum(b.chances(shares @ rows)[1] - b.chances(rows[b.group])[1] for b in batches)
        return Difference(gain, self._freedom, sum(float(b.weights.sum()) for b in batches))

    def pooled(self, shares: np.ndarray) -> Regression:
        """A model of one group, which starts from the mean of these."""
        single = Regression(self._design, 1, self._ordered)
        single.parameters[0] = self.parameters[0] + shares @ self.parameters[1:]
        single._precision[0], single._started = self._precision[0], True
        return single

    def _start_normal(self, batches: Sequence[Batch]) -> None:
        """Where context all but fixes a number, the search would take long to get there from 0."""
        design = self._design
        score, shares = design.basis[:, 0].astype(float), np.exp(design.prior)
        if shares.max() > 0.2:
            return
        size, groups = design.features, len(self.parameters) - 1
        products = np.zeros((groups, size + 1, size + 1))
        for batch in batches:
            rows = np.vstack([batch.features, score[batch.codes].astype("f4")])
            products[batch.group] += (rows * batch.weights) @ rows.T
        records = products[:, 0, 0]
        means = products[:, 0] / (records[:, None] + 1)
        within = products.sum(0) - np.einsum("gi,gj->ij", products[:, 0], means)
        ridge = (1 + 1e-5 * records.sum()) * np.eye(size - 1)
        slopes = np.linalg.solve(within[1:-1, 1:-1] + ridge, within[1:-1, -1])
        variance = (within[-1, -1] - slopes @ within[1:-1, -1]) / max(records.sum() - size, 1)
        if variance < 0.5 and records.sum() > 3 * size:
            variance = max(variance, 0.003)
            loads = design.split(self.parameters)[0]
            loads[0, 0, 1:] = slopes / variance
            loads[1:, 0, 0] = (means[:, -1] - means[:, 1:-1] @ slopes) / variance
            loads[0, :, 0] -= (1 / variance - 1) / 2 * (shares * score**2) @ design.basis
            self._precision[:, :size] *= variance**2

    def _evaluate(
        self, parameters: np.ndarray, batches: Sequence[Batch], hessians: Sequence[np.ndarray] = ()
    ) -> tuple[float, np.ndarray]:
        """The data's loss and its gradient. Any ``hessians`` are added to."""
        total, slope = 0.0, np.zeros(parameters.shape)
        for batch in batches:
            chances, loss = batch.chances(parameters[0] + parameters[1 + batch.group])
            total += loss
            if hessians:
                for hessian, block in zip(hessians, batch.curvature(chances), strict=True):
                    hessian[batch.group] += block
            batch.add_slope(chances, slope[1 + batch.group])
        slope[0] = slope[1:].sum(0)
        return total, slope

    def _invert(self, hessians: Sequence[np.ndarray]) -> list[_Inverse]:
        inverses = []
        for part, hessian in zip(self._design.parts, hessians, strict=True):
            eye = np.eye(hessian.shape[1])
            hessian = hessian + 1e-5 * hessian * eye  # Sums of float32 may not be quite definite.
            own = np.linalg.inv(hessian + self._precision[1:, part, None] * eye)
            pull = own @ hessian
            shared = np.diag(self._precision[0, part]) + (
                self._precision[1:, part, None] * pull
            ).sum(0)
            inverses.append(_Inverse(part, own, pull, np.linalg.inv(shared)))
        return inverses

    def _shrink(self, inverses: Sequence[_Inverse]) -> None:
        variance = np.zeros(self.parameters.shape)
        for each in inverses:
            variance[0, each.part] = np.diag(each.shared)
            through_shared = ((each.pull @ each.shared) * each.pull).sum(2)
            variance[1:, each.part] = np.einsum("gii->gi", each.own) + through_shared
        # What the data alone says of each parameter, the others held: the update can then be
        # repeated at no cost, and it needs that to take a needless block to 0.
        evidence = np.maximum(1 / np.maximum(variance, 1e-300) - self._precision, 1e-9)
        pull = self.parameters * (evidence + self._precision)
        low, high = self._precision / _LEAP, self._precision * _LEAP
        for _ in range(_UPDATES):
            total = evidence + self._precision
            self._freedom = float((evidence / total)[1:].sum())
            self._precision = np.clip(
                self._updated((pull / total) ** 2, evidence / total), low, high
            )

    def _updated(self, squares: np.ndarray, determined: np.ndarray) -> np.ndarray:
        """The precisions, from each parameter's square and the share that the data determines."""
        (own, sums), (own_counts, counts) = (
            [self._by_block(rows[0]), self._by_block(rows[1:].sum(0))]
            for rows in (squares, determined)
        )
        for role in range(3):
            like = slice(3 + role, self._terms, 3)
            sums[like] += _BORROWED * sums[like].sum() / (counts[like].sum() + 1e-9)
            counts[like] += _BORROWED
        precision = np.empty(squares.shape)
        shared = 1 / np.clip((own + 1e-3) / (own_counts + 1e-3), 1e-4, 1e5)[self._block]
        precision[0] = np.where(self._constant, self._precision[0], shared)
        precision[1:] = 1 / np.clip(sums / (counts + 1e-9), 1e-6, 1e5)[self._block]
        if self._ordered and len(precision) <= 1 + _FEW_GROUPS:
            # A shift that is shrunk in one step is passed on to every column that follows this one.
            precision[1:, 0] = np.minimum(precision[1:, 0], 3.0)
        return precision

    def _by_block(self, row: np.ndarray) -> np.ndarray:
        return np.bincount(self._block, row, self._terms + 2)

    def _search(
        self,
        batches: Sequence[Batch],
        loss: float,
        slope: np.ndarray,
        inverses: Sequence[_Inverse],
        settled: float,
    ) -> None:
        def penalised(at: np.ndarray, loss: float, slope: np.ndarray) -> tuple[float, np.ndarray]:
            return loss + (self._precision * at**2).sum() / 2, slope + self._precision * at

        loss, slope = penalised(self.parameters, loss, slope)
        memory: list[tuple[np.ndarray, np.ndarray]] = []
        for _ in range(_ITERATIONS):
            direction = _direction(slope, memory, inverses)
            promise = (direction * slope).sum()
            if not promise > settled:
                return
            length = 1.0 if memory else 0.5
            for _ in range(12):
                trial = self.parameters - length * direction
                new_loss, new_slope = penalised(trial, *self._evaluate(trial, batches))
                if new_loss <= loss - 1e-4 * length * promise:
                    break
                fitted = promise * length / (2 * (new_loss - loss + promise * length))
                length *= min(fitted, 0.5) if fitted > 0.1 else 0.1
            else:
                return
            step, change = trial - self.parameters, new_slope - slope
            if (step * change).sum() > 1e-10:
                memory.append((step, change))
            self.parameters, loss, slope = trial, new_loss, new_slope


def _direction(
    slope: np.ndarray, memory: Sequence[tuple[np.ndarray, np.ndarray]], inverses: Sequence[_Inverse]
) -> np.ndarray:
    """The two loops of L-BFGS."""
    alphas = []
    for step, change in reversed(memory):
        alphas.append((step * slope).sum() / (step * change).sum())
        slope = slope - alphas[-1] * change
    direction = _solve(inverses, slope)
    if memory:
        step, change = memory[-1]
        direction *= (step * change).sum() / (change * _solve(inverses, change)).sum()
    for (step, change), alpha in zip(memory, reversed(alphas), strict=True):
        direction += step * (alpha - (change * direction).sum() / (step * change).sum())
    return direction


def _solve(inverses: Sequence[_Inverse], slope: np.ndarray) -> np.ndarray:
    found = np.zeros(slope.shape)
    for each in inverses:
        own = slope[1:, each.part]
        shared = each.shared @ (slope[0, each.part] - (own[:, None] @ each.pull).sum(0)[0])
        found[0, each.part] = shared
        found[1:, each.part] = (each.own @ own[..., None])[..., 0] - each.pull @ shared
    return found
