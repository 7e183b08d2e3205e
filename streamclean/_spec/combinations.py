"""Fields that are fine alone and make no sense together."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any, Protocol

from streamclean import _limits
from streamclean._errors import SpecError, quote, suggest
from streamclean._spec.column import Column

_TAKE_COSTS = ("auto", "hamming", "euclidean", "sqeuclidean")
_TAKE_WEIGHTS = (*_TAKE_COSTS, "cosine", "correlation")
_CHAIN_COSTS = ("auto", "hamming", "sqeuclidean")


class Spec(Protocol):
    """The spec calls these checks, so they cannot import its class."""

    @property
    def x(self) -> tuple[str, ...]: ...
    @property
    def y(self) -> tuple[str, ...]: ...
    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def repair(self) -> tuple[str, ...]: ...
    @property
    def cost(self) -> str | Callable[..., float]: ...
    @property
    def solver(self) -> str: ...
    @property
    def target(self) -> str | Mapping[str, Any]: ...
    @property
    def smoothing(self) -> str | float: ...
    @property
    def unseen(self) -> str: ...
    @property
    def columns(self) -> Mapping[str, Column]: ...
    @property
    def label(self) -> str | None: ...
    @property
    def metric(self) -> Mapping[str, Any] | None: ...
    @property
    def sinkhorn(self) -> Mapping[str, float]: ...


def check_combinations(spec: Spec) -> None:
    _check_names(spec)
    _check_solver(spec)
    _check_target(spec)
    _check_cost(spec)


def within_one_side(spec: Spec) -> bool:
    """Whether only columns of x, or only columns of y, may change."""
    return set(spec.repair) <= set(spec.x) or set(spec.repair) <= set(spec.y)


def chain_sides(spec: Spec) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The columns that a chain repairs, and those of its groups."""
    return (spec.x, spec.y) if set(spec.x) <= set(spec.repair) else (spec.y, spec.x)


def chain_obstacle(spec: Spec) -> str | None:
    """The setting that the chain cannot honour, if there is one."""
    if not set(chain_sides(spec)[0]) <= set(spec.repair):
        return "a repair that names neither all of x nor all of y"
    if spec.cost not in _CHAIN_COSTS:
        return f"the cost {_cost_name(spec)}"
    if spec.smoothing != "auto":
        return f"smoothing = {spec.smoothing:g}"
    priced = [name for name, column in spec.columns.items() if column.costs]
    return f"the prices or forbidden moves in columns.{priced[0]}.costs" if priced else None


def _cost_name(spec: Spec) -> str:
    return quote(spec.cost) if isinstance(spec.cost, str) else "given as a function"


def _check_names(spec: Spec) -> None:
    for field in ("x", "y", "repair"):
        if not getattr(spec, field):
            raise SpecError(f"{field} must name at least one column")
    if len(spec.names) > _limits.COLUMNS:
        raise SpecError(f"x, y and given name more columns than the limit of {_limits.COLUMNS}")
    for first, second in itertools.combinations(("x", "y", "given"), 2):
        for name in getattr(spec, first):
            if name in getattr(spec, second):
                raise SpecError(f"column {quote(name)} is in both {first} and {second}; keep one")
    described = [name for name in spec.columns if name != spec.label]
    for field, names in (("repair", spec.repair), ("columns", described)):
        for name in names:
            if name not in spec.names:
                raise SpecError(
                    f"{field} names {quote(name)}, which is not in x, y or given"
                    + suggest(name, spec.names)
                )


def _check_solver(spec: Spec) -> None:
    if spec.solver == "exact" and not within_one_side(spec):
        raise SpecError(
            'solver "exact" needs repair to name only columns of x, or only columns of y; '
            'use solver "auto", "qclp" or "sinkhorn"'
        )
    if spec.solver == "chain" and (obstacle := chain_obstacle(spec)):
        raise SpecError(
            f'solver "chain" cannot take {obstacle}; leave that out, or use solver "auto" with '
            "one or two columns"
        )
    if spec.sinkhorn and spec.solver != "sinkhorn":
        raise SpecError(f'sinkhorn settings need solver "sinkhorn", not {quote(spec.solver)}')


def _check_target(spec: Spec) -> None:
    if spec.target == "nearest":
        return
    if set(spec.repair) not in (set(spec.x), set(spec.y)):
        raise SpecError(
            'a target other than "nearest" needs repair to name all of x, or all of y, and no more'
        )
    if spec.solver in ("qclp", "sinkhorn"):
        raise SpecError(
            f"solver {quote(spec.solver)} searches for the nearest target, so it cannot take "
            'another target; use solver "auto"'
        )
    groups = spec.y if set(spec.repair) == set(spec.x) else spec.x
    for name in spec.target if isinstance(spec.target, dict) else ():
        if name not in groups:
            raise SpecError(
                f"target names {quote(name)}, but a trusted group is a value of "
                f"{' or '.join(map(quote, groups))}, the side that may not change"
            )


def _check_cost(spec: Spec) -> None:
    cost = _cost_name(spec)
    if spec.cost == "mlkr" and spec.label is None and spec.metric is None:
        raise SpecError('cost "mlkr" needs label, the column that the metric is learned against')
    for field in ("label", "metric"):
        if spec.cost != "mlkr" and getattr(spec, field) is not None:
            raise SpecError(f'{field} goes only with cost "mlkr", not with the cost {cost}')
    for name, column in spec.columns.items():
        if column.costs and spec.cost not in _TAKE_COSTS:
            raise SpecError(f"columns.{name}.costs does not go with the cost {cost}")
        if spec.unseen == "resample" and any(math.isinf(move[2]) for move in column.costs):
            raise SpecError(
                f'unseen "resample" draws any value, so it would make the moves that '
                f'columns.{name}.costs forbids; use "pass" or "error"'
            )
        if column.weight != 1 and spec.cost not in _TAKE_WEIGHTS:
            raise SpecError(f"columns.{name}.weight does not go with the cost {cost}")
