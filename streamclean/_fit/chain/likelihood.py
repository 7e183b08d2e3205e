"""The log loss of one step's multinomial model, with its slope and its curvature.

A row of parameters holds the loads (basis rows x features), an intercept for each code, and the
weights of each ridge's shapes. Row 0 is shared, and row ``1 + g`` is what group ``g`` adds to it.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Sequence

import numpy as np

from streamclean._chain import Taboo
from streamclean._fit.chain.features import Block
from streamclean._fit.chain.ties import SHAPES, Ridge

_SCORES_AT_ONCE = 2**17
_LEAST_SCORE = -30
"""Below this a chance is as good as 0, and its float would be slow to work with."""


@dataclasses.dataclass(frozen=True, eq=False)
class Design:
    """``basis`` is (codes, rows), and ``prior`` each code's log share. Feature 0 is constant."""

    column: int
    basis: np.ndarray
    prior: np.ndarray
    blocks: Sequence[Block]
    ridges: Sequence[Ridge]
    taboos: Sequence[Taboo]

    @functools.cached_property
    def features(self) -> int:
        return 1 + sum(len(block.picked) for block in self.blocks)

    @functools.cached_property
    def parts(self) -> list[slice]:
        """Of a row of parameters: one for each row of the basis, the intercepts, all ridges."""
        codes, rows = self.basis.shape
        ends = np.cumsum([0, *[self.features] * rows, codes, SHAPES * len(self.ridges)]).tolist()
        return [slice(*pair) for pair in itertools.pairwise(ends)]

    def split(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Views of the loads, the intercepts and the ridges' weights, along the last axis."""
        *_, intercepts, ridges = self.parts
        rows = parameters.shape[:-1]
        return (
            parameters[..., : intercepts.start].reshape(*rows, -1, self.features),
            parameters[..., intercepts],
            parameters[..., ridges].reshape(*rows, len(self.ridges), SHAPES),
        )


class Batch:
    """Some records of one group, few enough for their scores to stay in the processor's cache."""

    def __init__(self, design: Design, codes: np.ndarray, weights: np.ndarray, group: int) -> None:
        self._design, self.group, self.weights = design, group, weights.astype("f4")
        constant = np.ones((1, len(weights)), "f4")
        self.features = np.vstack([constant, *(block.of(codes) for block in design.blocks)])
        self.codes = codes[design.column]
        self._own = self.codes * len(weights) + np.arange(len(weights))
        self._others = [codes[ridge.column] for ridge in design.ridges]
        self._marks = [np.eye(len(r.home), dtype="f4")[codes[r.column]] for r in design.ridges]
        self._never = None
        if design.taboos:
            never = [taboo.never.T.take(codes[taboo.column], 1) for taboo in design.taboos]
            self._never = functools.reduce(np.logical_or, never) * np.float32(-1e3)

    def chances(self, parameters: np.ndarray) -> tuple[np.ndarray, float]:
        """(codes, records), and the loss."""
        design = self._design
        loads, intercepts, ridges = design.split(parameters.astype("f4"))
        scores = design.basis @ (loads @ self.features)
        scores += (intercepts + design.prior)[:, None]
        for weights, ridge, marks in zip(ridges, design.ridges, self._marks, strict=True):
            scores += np.tensordot(weights, ridge.shapes, 1) @ marks.T
        if self._never is not None:
            scores += self._never
        scores -= scores.max(0)
        own = scores.take(self._own)
        np.exp(np.maximum(scores, _LEAST_SCORE, out=scores), out=scores)
        totals = scores.sum(0)
        scores *= 1 / totals
        return scores, float((self.weights * (np.log(totals) - own)).sum(dtype=float))

    def add_slope(self, chances: np.ndarray, slope: np.ndarray) -> None:
        """Add the loss's gradient to ``slope``. This uses ``chances`` up."""
        design = self._design
        chances.ravel()[self._own] -= 1
        loads, intercepts, ridges = design.split(slope)
        loads += ((design.basis.T @ chances) * self.weights) @ self.features.T
        intercepts += chances @ self.weights
        if design.ridges:
            chances *= self.weights
        for weights, ridge, marks in zip(ridges, design.ridges, self._marks, strict=True):
            weights += np.tensordot(ridge.shapes, chances @ marks, 2)

    def curvature(self, chances: np.ndarray) -> list[np.ndarray]:
        """The Hessian's block for each of the design's parts."""
        design, basis = self._design, self._design.basis.T
        spread = np.maximum(np.square(basis) @ chances - np.square(basis @ chances), 1e-4)
        blocks = [_square(self.features * root) for root in np.sqrt(spread * self.weights)]
        root = np.sqrt(self.weights)
        blocks.append(np.diag(1.02 * (chances @ self.weights)) - _square(chances * root))
        # Ridges often run side by side, so they share a block; only their means couple there.
        size = SHAPES * len(design.ridges)
        means, own = np.zeros((size, len(root)), "f4"), np.zeros((size, size))
        for i, ridge in enumerate(design.ridges):
            part = slice(i * SHAPES, (i + 1) * SHAPES)
            means[part] = [(s.take(self._others[i], 1) * chances).sum(0) for s in ridge.shapes]
            cells = (chances * self.weights) @ self._marks[i]
            second = _square((ridge.shapes * np.sqrt(cells)).reshape(SHAPES, -1))
            own[part, part] = 1.001 * second - _square(means[part] * root)
        return [*blocks, own]


def batches(
    design: Design, codes: np.ndarray, group: np.ndarray, weights: np.ndarray
) -> list[Batch]:
    """The cells that have a weight, and a value for the step's column."""
    cells = np.flatnonzero((weights > 0) & (codes[design.column] < len(design.prior)))
    cells = cells[np.argsort(group[cells], kind="stable")]
    length = max(_SCORES_AT_ONCE // max(len(design.prior), 24), 256)
    return [
        Batch(design, codes[:, part], weights[part], int(group[part[0]]))
        for own in np.split(cells, np.flatnonzero(np.diff(group[cells])) + 1)
        if len(own)
        for part in np.array_split(own, -(-len(own) // length))
    ]


def _square(rows: np.ndarray) -> np.ndarray:
    return rows @ rows.T
