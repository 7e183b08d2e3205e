"""One step, from its records to the whole numbers that the table stores."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from streamclean import _limits
from streamclean._chain import Context, Step, Term, Tie
from streamclean._chain.model import COEFFICIENT_UNIT, FEATURE_UNIT, FEWEST, LEADER, ORDERED
from streamclean._chain.stored import LARGEST
from streamclean._errors import LimitError, quote
from streamclean._fit.chain import plausibility
from streamclean._fit.chain.features import FEW_LEVELS, lumps, smooth
from streamclean._fit.chain.likelihood import Batch, Design, batches
from streamclean._fit.chain.records import Records
from streamclean._fit.chain.regression import Difference, Regression
from streamclean._fit.chain.selection import Selector
from streamclean._fit.chain.targets import averaged, pool
from streamclean._fit.chain.ties import ridges

_OWN_CONTRASTS = 16
"""A nominal column with more levels gets as many contrasts as context can tell apart."""

_DETAIL, _DETAIL_OF_FEW = (6, 6), (8, 20)
"""A number's smooth functions, and its marks for common values. Few columns can afford more."""

_ABSENT = -60_000
"""The score, in nats, of a level or bin that no record has: enough to rule it out."""

_OVERLAP = 0.8
"""Groups must overlap this much, by Bhattacharyya's coefficient, to have a sensible mean."""


def fit_step(
    records: Records, selector: Selector, order: Sequence[int], at: int, parts: Sequence[np.ndarray]
) -> tuple[list[Step], Difference]:
    """The step for ``order[at]``, fitted to each of ``parts``: weights for the records' cells.

    Each fit starts from the one before, so that the later ones cost little. The difference
    between the groups is that in the last.
    """
    column, cells = order[at], records.cells
    design = _design(records, selector, column, order[:at], order[at + 1 :])
    bounds = tuple(plausibility.bounds(records, column, [*records.given, *order[:at]]))
    taboos = tuple(design.taboos)
    ordered = records.is_ordered(column)
    coupling = ORDERED if records.has_ranks(column) and cells.spec.cost != "hamming" else FEWEST
    present = cells.counts * (cells.codes[column] < records.levels(column))
    shares = np.bincount(records.group, present) / present.sum()
    regression, members = Regression(design, len(shares), ordered), pool(records)
    steps = []
    for weights in parts:
        data = batches(design, cells.codes, records.group, weights)
        regression.train(data)
        rows = regression.parameters[0] + regression.parameters[1:]
        mean, target = shares @ rows, len(rows)
        difference = regression.difference(data, shares)
        if difference.negligible:
            rows, target = np.tile(mean, (len(rows), 1)), LEADER
        elif members is None:
            if averaged(records, column) and _overlap(data, rows, shares) > _OVERLAP:
                rows = np.vstack([rows, mean])
            else:
                target = LEADER
        elif members.sum() == 1:
            target = int(members.argmax())
        else:
            single = regression.pooled(shares * members / max(shares @ members, 1e-9))
            everyone, chosen = np.zeros_like(records.group), weights * members[records.group]
            single.train(batches(design, cells.codes, everyone, chosen))
            rows = np.vstack([rows, single.parameters.sum(0)])
        basis, intercepts, terms, ties = _whole_numbers(design, mean, rows)
        steps.append(Step(column, coupling, target, basis, intercepts, terms, ties, taboos, bounds))
    return steps, difference


def _design(
    records: Records, selector: Selector, column: int, earlier: Sequence[int], later: Sequence[int]
) -> Design:
    known, size = [*records.given, *earlier], records.levels(column)
    totals = records.totals(column)[:-1]
    shares = records.shares(column)
    blocks = selector.choose(column, earlier)
    if records.is_ordered(column):
        waves, marks = _DETAIL_OF_FEW if len(records.moving) <= 2 else _DETAIL
        waves = size - 1 if size <= FEW_LEVELS else waves
        basis = smooth(shares, waves, lumps(records, column), marks)
    elif size <= _OWN_CONTRASTS:
        basis = np.eye(size)
    else:
        basis = selector.directions(column, blocks, _OWN_CONTRASTS)
    basis = np.rint(basis * FEATURE_UNIT) / FEATURE_UNIT
    basis[totals == 0] = 0  # No context may raise the score of what no record has.
    taboos = plausibility.taboos(records, column, known, later)
    prior = np.where(totals > 0, np.log(shares), _ABSENT).astype("f4")
    design = Design(
        column, basis.astype("f4"), prior, blocks, ridges(records, column, known), taboos
    )
    entries = len(records.groups) * sum((part.stop - part.start) ** 2 for part in design.parts)
    if entries > _limits.PLAN_ENTRIES:
        raise LimitError(
            f"the model of {quote(records.cells.grid.axes[column].name)}, with {size} levels in "
            f"{len(records.groups)} groups, needs more entries than the limit of "
            f"{_limits.PLAN_ENTRIES}; merge rare groups or levels"
        )
    return design


def _overlap(data: Sequence[Batch], rows: np.ndarray, shares: np.ndarray) -> float:
    """How alike the largest groups' distributions are, in the contexts of some of the records."""
    largest = np.argsort(-shares, kind="stable")[:8]
    weights = shares[largest] / shares[largest].sum()
    found = []
    for batch in data[:: len(data) // 4 + 1]:
        logs = [np.log(batch.chances(rows[group])[0]) for group in largest]
        found.append(np.exp(np.tensordot(weights, logs, 1)).sum(0))
    return float(np.concatenate(found).mean())


def _whole_numbers(
    design: Design, shared: np.ndarray, members: np.ndarray
) -> tuple[np.ndarray, np.ndarray, tuple[Term, ...], tuple[Tie, ...]]:
    """A step's basis, intercepts, terms and ties."""

    def rounded(values: np.ndarray) -> np.ndarray:
        return np.clip(np.rint(values * COEFFICIENT_UNIT), 1 - LARGEST, LARGEST - 1).astype(
            np.int64
        )

    loads, intercepts, weights = design.split(np.vstack([shared, members - shared]))
    intercepts = intercepts + loads[:, :, 0] @ design.basis.T
    intercepts[0] += design.prior
    by_context: dict[Context, list[tuple[np.ndarray, np.ndarray]]] = {}
    start = 1
    for block in design.blocks:
        own = loads[:, :, start : start + len(block.picked)].transpose(0, 2, 1)
        by_context.setdefault(block.context, []).append((block.picked, own))
        start += len(block.picked)
    terms = tuple(
        Term(
            context,
            np.concatenate([p for p, _ in found]),
            rounded(np.hstack([c for _, c in found])),
        )
        for context, found in by_context.items()
    )
    ties = tuple(r.tie(rounded(weights[:, i] @ r.profiles)) for i, r in enumerate(design.ridges))
    basis = np.rint(design.basis.T * FEATURE_UNIT).astype(np.int64)
    return basis, rounded(intercepts), terms, ties
