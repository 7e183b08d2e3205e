"""Find the numbers that are sums of others: a total and its parts, or one length in two units."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from streamclean._chain import Formula
from streamclean._fit.chain.records import Records

_SEARCHED = 2_000
_LEAST_RECORDS = 50

_UNEXPLAINED = 1e-4
"""The most of a column's variance that rounding may leave to it."""

_LEAST_PART = 1e-6
_FLOAT32 = 1e-6


def formulas(records: Records, order: Sequence[int]) -> tuple[list[int], dict[int, Formula]]:
    """The order with each total after its parts, and the formula of each column that has one."""
    order, found = list(order), dict[int, Formula]()
    columns, rows = _complete(records, [*records.given, *order])
    if len(columns) < 2:
        return order, found
    values = np.array([records.numbers[column][rows] for column in columns])
    values /= np.maximum(np.abs(values).max(1, keepdims=True), 1e-300)
    values -= values.mean(1, keepdims=True)
    values /= np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-300)
    products = values @ values.T
    free: list[int] = []
    for i, column in enumerate(columns):
        ridge = 1e-12 * np.eye(len(free))
        slopes = np.linalg.solve(products[np.ix_(free, free)] + ridge, products[free, i])
        left = products[i, i] - slopes @ products[free, i]
        if left > _UNEXPLAINED:
            free.append(i)
            continue
        # Rounding gives every column a small slope by chance.
        errors = np.diag(np.linalg.inv(products[np.ix_(free, free)] + ridge)) * max(left, 0)
        real = np.abs(slopes) > np.maximum(4 * np.sqrt(errors / len(rows)), _LEAST_PART)
        parts = [columns[j] for j, taken in zip(free, real, strict=True) if taken]
        if column not in order or not parts:
            continue
        total, rising = column, [p for p, s in zip(parts, slopes[real], strict=True) if s > 0]
        # As a difference, a part could fall out of its range. A sum seldom does.
        if len(rising) == 1 < len(parts) and rising[0] in order:
            used = any(rising[0] in formula.columns for formula in found.values())
            total = column if used else rising[0]
        formula = _formula(records, total, [c for c in (*parts, column) if c != total])
        if formula is None:
            continue
        found[total] = formula
        if total != column:
            order.remove(total)
            order.insert(order.index(column) + 1, total)
            free[free.index(columns.index(total))] = i
    return order, found


def _complete(records: Records, offered: Sequence[int]) -> tuple[list[int], np.ndarray]:
    """Columns of plain numbers, and enough cells that have them all."""
    cells = np.arange(len(records.group))[:: len(records.group) // _SEARCHED + 1]
    axes = records.cells.grid.axes
    plain = [c for c in offered if c in records.numbers and axes[c].unit is None]
    present = {column: np.isfinite(records.numbers[column][cells]) for column in plain}
    kept, whole = set[int](), np.ones(len(cells), bool)
    for column in sorted(plain, key=lambda each: -present[each].sum()):
        if (whole & present[column]).sum() < _LEAST_RECORDS + 2 * len(kept):
            break
        whole &= present[column]
        kept.add(column)
    return [column for column in plain if column in kept], cells[whole]


def _formula(records: Records, total: int, parts: Sequence[int]) -> Formula | None:
    """The formula, if it holds in every record that has these columns, but for rounding."""
    values = np.array([records.numbers[column] for column in (total, *parts)])
    values = values[:, np.isfinite(values).all(0)]
    if np.abs(values).max() > 1e100:
        return None
    own, others = values[0], values[1:]
    centred = others - others.mean(1, keepdims=True)
    sizes = np.maximum(np.abs(centred).max(1), 1e-300)
    fitted = np.linalg.lstsq(centred.T / sizes, own - own.mean())[0] / sizes
    widths = np.array([records.scales[column].width for column in (total, *parts)])
    least = (own - fitted @ others).var()
    for digits in (1, 3, 6, 15):  # The simplest factors that serve as well are likely true.
        factors = np.array([float(f"{factor:.{digits}g}") for factor in fitted])
        left = own - factors @ others
        if left.var() > (1 + 10 * len(parts) / len(own)) * least + 1e-24 * own.var():
            continue
        reach = np.r_[1, np.abs(factors)]
        tolerance = float(reach @ (widths / 2 + _FLOAT32 * values.std(1)))
        constant = float(left.mean())
        constant = 0.0 if abs(constant) < 4 * left.std() / len(left) ** 0.5 else constant
        if np.abs(left - constant).max() <= tolerance and left.var() <= _UNEXPLAINED * own.var():
            return Formula(tuple(parts), tuple(factors.tolist()), constant, tolerance)
    return None
