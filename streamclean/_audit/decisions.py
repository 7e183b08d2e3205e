"""The fairness of a column of predictions, from a histogram that counts it."""

from __future__ import annotations

import math

import numpy as np

from streamclean._audit import fairness
from streamclean._audit.findings import Fairness, GroupRate
from streamclean._audit.strata import name_cell, number_cells
from streamclean._cells import UNKNOWN, Axis, Cells
from streamclean._errors import DataError, quote, suggest
from streamclean._measures.dependence import sides
from streamclean._spec import Spec

_OPPOSITES = {"0": "1", "false": "true", "no": "yes"}
"""For a column in which no decision was positive."""


def assess(
    cells: Cells, spec: Spec, prediction: str, label: str | None, positive: object
) -> Fairness:
    """Compare the groups of ``spec`` inside its strata. Missing predictions are left out."""
    axis = cells.grid[prediction]
    cells = cells.select(_codes(cells, prediction) != axis.missing)
    if not len(cells.counts):
        raise DataError(f"column {quote(prediction)} holds no predictions")
    if positive is None and len(axis.levels) == 1:
        positive = _OPPOSITES.get(axis.label(0).lower())
    code = _positive(axis, positive)
    predicted, weights = _codes(cells, prediction) == code, cells.counts
    columns = sides(spec)[1]
    examples, group = number_cells(cells, columns)
    stratum = number_cells(cells, spec.given)[1]
    sizes, positives = np.bincount(group, weights), np.bincount(group, weights * predicted)
    reference, *others = np.argsort(-sizes, kind="stable").tolist()

    def rate(own: int) -> GroupRate:
        pair = (group == own) | (group == reference)
        arrays = predicted[pair], group[pair] == own, stratum[pair], weights[pair]
        return GroupRate(
            name_cell(cells, columns, examples[own]),
            int(sizes[own]),
            float(positives[own] / sizes[own]),
            None if own == reference else fairness.rod(*arrays),
            None if own == reference else fairness.log_odds_ratio(*arrays),
        )

    rates = [rate(own) for own in (reference, *others)]
    furthest = max(rates[1:] or rates, key=_distance)
    return Fairness(
        prediction=prediction,
        positive=str(positive) if code == UNKNOWN else axis.label(code),
        reference=rates[0].group,
        protected=furthest.group,
        rod=math.nan if furthest.rod is None else furthest.rod,
        log_odds_ratio=math.nan if furthest.log_odds_ratio is None else furthest.log_odds_ratio,
        demographic_parity=fairness.demographic_parity(predicted, group, weights),
        equalised_odds=None if label is None else _odds_gap(cells, label, predicted, group),
        groups=tuple(rates),
    )


def _codes(cells: Cells, name: str) -> np.ndarray:
    return cells.codes[cells.grid.positions([name])[0]]


def _distance(rate: GroupRate) -> float:
    """Rank by a finite ratio: an infinite one mostly means a group too small to tell."""
    ratio = rate.log_odds_ratio
    return -2 if ratio is None or math.isnan(ratio) else -1 if math.isinf(ratio) else abs(ratio)


def _positive(axis: Axis, positive: object) -> int:
    if len(axis.levels) > 2 and (positive is None or axis.edges is not None):
        raise DataError(
            f"column {quote(axis.name)} holds more than two different predictions; turn scores "
            "into decisions, or name the positive value"
        )
    if positive is None:
        return len(axis.levels) - 1
    code = axis.code(positive)
    if code == axis.missing or (code == UNKNOWN and len(axis.levels) > 1):
        advice = suggest(positive, axis.levels) or f"; it holds {quote(list(axis.levels))}"
        raise DataError(f"column {quote(axis.name)} never holds {quote(positive)}{advice}")
    return code


def _odds_gap(cells: Cells, label: str, predicted: np.ndarray, group: np.ndarray) -> float:
    truth = _codes(cells, label)
    known = truth != cells.grid[label].missing
    return fairness.equalised_odds(
        predicted[known], truth[known], group[known], cells.counts[known]
    )
