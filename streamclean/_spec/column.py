"""The settings of one column."""

from __future__ import annotations

import dataclasses
import itertools
from typing import Any

from streamclean import _limits
from streamclean._errors import SpecError, quote
from streamclean._spec import fields
from streamclean._values.levels import Level, fold, whole_if_exact

KINDS = ("nominal", "ordered", "numeric")


@dataclasses.dataclass(frozen=True)
class Column:
    """A checked ``columns.NAME`` table. ``None`` means "infer it from the data"."""

    kind: str | None = None
    edges: tuple[float, ...] | None = None
    bins: int | None = None
    order: tuple[Level, ...] | None = None
    weight: float = 1.0
    costs: tuple[tuple[Level, Level, float], ...] = ()
    case_sensitive: bool = False

    @classmethod
    def parse(cls, name: str, settings: object) -> Column:
        if isinstance(settings, Column):
            return settings
        where = f"columns.{name if name.isprintable() else quote(name)}"
        given = fields.table(where, settings, [field.name for field in dataclasses.fields(cls)])
        parsers = {
            "kind": lambda field, value: fields.choice(field, value, KINDS),
            "edges": _edges,
            "bins": _bins,
            "order": _order,
            "weight": fields.positive,
            "costs": _costs,
            "case_sensitive": _flag,
        }
        parsed: dict[str, Any] = {
            key: parsers[key](f"{where}.{key}", value)
            for key, value in given.items()
            if value is not None
        }
        shapes = [key for key in ("edges", "bins", "order") if key in parsed]
        if len(shapes) > 1:
            raise SpecError(f"{where} has both {shapes[0]} and {shapes[1]}; keep one")
        if shapes:
            implied = "ordered" if shapes == ["order"] else "numeric"
            if parsed.setdefault("kind", implied) != implied:
                raise SpecError(f"{where}.{shapes[0]} does not go with kind {parsed['kind']}")
        column = cls(**parsed)
        order = column.order or ()
        if len(set(order if column.case_sensitive else map(fold, order))) < len(order):
            raise SpecError(f"{where}.order lists a value twice")
        return column

    def to_dict(self) -> dict[str, Any]:
        """The settings that differ from the defaults, as :meth:`parse` takes them."""
        settings: dict[str, Any] = {
            field.name: list(value) if isinstance(value, tuple) else value
            for field in dataclasses.fields(self)
            if (value := getattr(self, field.name)) != field.default
        }
        if self.costs:
            settings["costs"] = {}
            for old, new, cost in self.costs:
                settings["costs"].setdefault(str(old), {})[str(new)] = cost
        return settings


def _edges(field: str, value: object) -> tuple[float, ...]:
    edges = [fields.finite(field, edge) for edge in fields.sequence(field, value)]
    if any(low >= high for low, high in itertools.pairwise(edges)):
        raise SpecError(f"{field} must rise strictly, and {quote(value)} does not")
    if len(edges) >= _limits.LEVELS:
        raise SpecError(f"{field} makes more bins than the limit of {_limits.LEVELS}")
    return tuple(map(whole_if_exact, edges))


def _bins(field: str, value: object) -> int:
    wanted = f"a whole number from 2 to {_limits.LEVELS}"
    bins = fields.number(field, value, wanted, 2, _limits.LEVELS)
    if not bins.is_integer():
        raise SpecError(f"{field} must be {wanted}, not {quote(value)}")
    return int(bins)


def _order(field: str, value: object) -> tuple[Level, ...]:
    order = tuple(fields.value_level(field, item) for item in fields.sequence(field, value))
    if not 1 <= len(order) <= _limits.LEVELS:
        raise SpecError(f"{field} must list from 1 to {_limits.LEVELS} values")
    return order


def _costs(field: str, value: object) -> tuple[tuple[Level, Level, float], ...]:
    moves = []
    for start, row in fields.table(field, value).items():
        for end, price in fields.table(f"{field}.{quote(start)}", row).items():
            where = f"{field} from {quote(start)} to {quote(end)}"
            old, new = fields.value_level(field, start), fields.value_level(field, end)
            cost = fields.number(where, price, "a number from 0 up, or inf to forbid it", 0)
            if old != new:
                moves.append((old, new, cost))
            elif cost:
                raise SpecError(f"{where} must be 0: keeping a value is free")
    return tuple(moves)


def _flag(field: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise SpecError(f"{field} must be true or false, not {quote(value)}")
    return value
