"""Metric learning for kernel regression (Weinberger and Tesauro, 2007): the paper's cost C2."""

from __future__ import annotations

from typing import Any

import numpy as np

from streamclean._cells import Cells, Space
from streamclean._costs.geometry import Feature, Geometry
from streamclean._errors import DataError, LimitError, quote
from streamclean._values.levels import fold

_SAMPLE = 700
_FEATURES = 300
_PULL = 1e-3
"""How hard the map is pulled toward plain Euclidean distance."""

_RIDGE = 1e-3
"""Keeps a direction that the label ignores from becoming free to move along."""


def learn(cells: Cells, geometry: Geometry) -> dict[str, Any]:
    """Learn the linear map under which near records best predict each other's label."""
    from scipy.optimize import minimize

    spec, grid = cells.spec, cells.grid
    (label,) = grid.positions([spec.label or ""])
    columns = [column for column in range(len(spec.names)) if column != label]
    features = [feature for column in columns for feature in geometry.features(column)]
    if len(features) > _FEATURES:
        raise LimitError(
            f'cost "mlkr" would learn from {len(features)} levels and ordered columns, above the '
            f"limit of {_FEATURES}; merge rare levels or choose another cost"
        )
    labelled = cells.select(cells.codes[label] != grid.axes[label].missing)
    if len(np.unique(labelled.codes[label])) < 2:
        raise DataError(f'cost "mlkr" needs the label {quote(spec.label)} to have two values')
    upto = np.cumsum(labelled.counts)
    size = int(min(_SAMPLE, upto[-1]))
    picks = np.sort(np.random.default_rng(0).choice(int(upto[-1]), size, replace=False))
    codes = labelled.codes[:, np.searchsorted(upto, picks, "right")]
    points = geometry.points(Space(tuple(columns), codes[columns]))
    answers = geometry.points(Space((label,), codes[[label]]))
    start = np.eye(len(features)).ravel()
    found = minimize(loss, start, (points, answers), "L-BFGS-B", jac=True, options={"maxiter": 40})
    linear = found.x.reshape(len(features), -1)
    gram = linear.T @ linear
    gram /= np.trace(gram) / len(gram)
    matrix = np.linalg.cholesky(gram + _RIDGE * np.eye(len(gram))).T
    # Stored for raw positions, so that the metric means the same on any later data.
    units = [geometry.deviations.get(c, 1.0) for c in columns for _ in geometry.features(c)]
    return {"features": [list(f) for f in features], "matrix": (matrix / units).tolist()}


def loss(flat: np.ndarray, points: np.ndarray, answers: np.ndarray) -> tuple[float, np.ndarray]:
    """The mean leave-one-out error of kernel regression under the map ``flat``, and its gradient.

    ``points`` is (records, features) and ``answers`` is (records, outputs).
    """
    linear = flat.reshape(points.shape[1], -1)
    mapped = points @ linear.T
    logits = 2 * mapped @ mapped.T - np.square(mapped).sum(1)
    np.fill_diagonal(logits, -np.inf)
    kernel = np.exp(logits - logits.max(1, keepdims=True))
    kernel /= kernel.sum(1, keepdims=True)
    predicted = kernel @ answers
    error = (predicted - answers) / len(points)
    pull = kernel * ((error * predicted).sum(1, keepdims=True) - error @ answers.T)
    laplacian = np.diag(pull.sum(0) + pull.sum(1)) - pull - pull.T
    drift = linear - np.eye(len(linear))
    value = len(points) * np.square(error).sum() + _PULL * np.square(drift).sum()
    return float(value), (4 * mapped.T @ laplacian @ points + 2 * _PULL * drift).ravel()


def embed(geometry: Geometry, states: Space) -> np.ndarray:
    """(states, dimensions) under the spec's metric. A feature it lacks gets its own dimension."""
    metric = geometry.spec.metric or {}
    known = {_key(feature): i for i, feature in enumerate(metric["features"])}
    matrix = np.array(metric["matrix"])
    points = geometry.points(states)
    features = [(c, feature) for c in states.columns for feature in geometry.features(c)]
    learned, others = np.zeros((len(states), len(matrix))), []
    for values, (column, feature) in zip(points.T, features, strict=True):
        if _key(feature) in known:
            unit = geometry.deviations.get(column, 1.0)
            learned += np.outer(values * unit, matrix[:, known[_key(feature)]])
        else:
            others.append(values)
    return np.column_stack([learned, *others])


def _key(feature: Feature) -> tuple[Any, ...]:
    return (feature[0], *map(fold, feature[1:]))
