"""The targets that a spec may fix in place of the nearest one."""

from __future__ import annotations

import numpy as np

from streamclean._cells import Cells
from streamclean._errors import SpecError, quote, suggest
from streamclean._fit.layout import Layout


def check_trusted_group(cells: Cells) -> None:
    target = cells.spec.target
    if isinstance(target, dict) and not trusted(cells, range(len(cells.codes)), cells.codes).any():
        hints = (suggest(value, cells.grid[name].levels) for name, value in target.items())
        group = ", ".join(f"{name} = {quote(value)}" for name, value in target.items())
        raise SpecError(f"target is {group}, and no record is in that group{next(hints)}")


def fixed_target(cells: Cells, layout: Layout, mass: np.ndarray) -> np.ndarray | None:
    """Each stratum's target as (strata, states), or ``None`` if the solver is to find it."""
    if cells.spec.target == "nearest":
        return None
    target = mass.sum(1)
    if isinstance(cells.spec.target, dict):
        own = mass[:, trusted(cells, layout.groups.columns, layout.groups.codes)].sum(1)
        # A stratum without the group takes the group's distribution over all strata.
        if own.any():
            target = np.where(own.any(1, keepdims=True), own, own.sum(0))
    return target / target.sum(1, keepdims=True)


def trusted(cells: Cells, columns: range | tuple[int, ...], codes: np.ndarray) -> np.ndarray:
    """Which combinations lie in the spec's trusted group: all of them, if it names none."""
    group = cells.spec.target if isinstance(cells.spec.target, dict) else {}
    inside = np.ones(codes.shape[1], bool)
    for column, row in zip(columns, codes, strict=True):
        axis = cells.grid.axes[column]
        if axis.name in group:
            inside &= row == axis.code(group[axis.name])
    return inside
