"""Columns as rows of numbers, for the models that are not trees.

As in ``leak``, floats are numbers and integers are nominal codes.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

_FEWEST_RECORDS = 5
_COMMON_SHARE = 0.05


def features(column: np.ndarray, most_levels: int = 24) -> dict[object, np.ndarray]:
    """What may matter in a column, under names that mean the same in another sample of it.

    A number gives its value, its rank, how extreme it is, and whether it is a gap or a common
    value. A nominal column gives one indicator for each of its commonest levels.
    """
    values, codes, counts = np.unique(column, return_inverse=True, return_counts=True)
    if len(values) < 2:
        return {}
    numeric = column.dtype.kind == "f"
    least = max(_FEWEST_RECORDS, _COMMON_SHARE * len(column) if numeric else 0)
    found: dict[object, np.ndarray] = {
        values[code].item(): (codes == code).astype(float)
        for code in np.argsort(-counts, kind="stable")[:most_levels]
        if counts[code] >= least and values[code] == values[code]
    }
    if numeric:
        known = ~np.isnan(column)
        rank = (np.cumsum(counts) - counts / 2)[codes] / known.sum() - 0.5
        found["rank"] = np.where(known, rank, 0)
        found["extreme"] = found["rank"] ** 2
        finite = column[np.isfinite(column)]
        if len(finite):
            # In eighths, so that no difference overflows. Only wild values are clipped.
            low, middle, high = np.quantile(finite, [0.005, 0.5, 0.995], method="nearest") / 8
            width = high - low
            scaled = (np.clip(column / 8, low - width, high + width) - middle) / (width or 1)
            found["value"] = np.where(known, scaled, 0)
        found["gap"] = (~known).astype(float)
    return {name: row for name, row in found.items() if np.ptp(row) > 0}


def design(columns: Sequence[np.ndarray], length: int, most: int = 400) -> np.ndarray:
    """The features of given columns as inputs of a model, shape (features, records)."""
    rows = []
    for column in columns:
        own = features(column, max(most // len(columns), 4))
        own.pop("extreme", None)
        # A model can bend a value for itself, unless the value is so skewed that ranks help.
        if {"value", "rank"} <= own.keys() and np.corrcoef(own["value"], own["rank"])[0, 1] > 0.9:
            del own["rank"]
        rows += [
            standard(row) if name in ("value", "rank") else 2 * (row - row.mean())
            for name, row in own.items()
        ]
    return np.array(rows).reshape(len(rows), length)


def standard(rows: np.ndarray) -> np.ndarray:
    """With mean 0 and, unless they are constant, variance 1."""
    centred = rows - rows.mean(axis=-1, keepdims=True)
    return centred / np.maximum(centred.std(axis=-1, keepdims=True), 1e-12)


def bends(rows: np.ndarray, knots: int) -> np.ndarray:
    """A basis of the broken lines in each of ``rows`` (k, n), shape (k * knots, n)."""
    places = np.quantile(rows, (np.arange(knots) + 1) / (knots + 1), axis=1)
    return np.maximum(rows - places[:, :, None], 0).reshape(-1, rows.shape[1])
