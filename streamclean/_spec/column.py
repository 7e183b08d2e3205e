"""The settings of one column."""

from __future__ import annotations

import dataclasses
import itertools
from typing import Any

from streamclean import _limits
from streamclean._errors import SpecError, quote
from streamclean._spec import fields
from streamclean._values import moments
from streamclean._values.amounts import shown
from streamclean._values.levels import Level, fold, is_numeral, level, whole_if_exact

KINDS = ("nominal", "ordered", "numeric")

Moves = tuple[tuple[Level, Level, float], ...]


@dataclasses.dataclass(frozen=True)
class Column:
    """A checked ``columns.NAME`` table. ``None`` means "infer it from the data".

    With a ``unit``, the edges are seconds: since 1970 for ``date``, and plain for ``time``.
    """

    kind: str | None = None
    edges: tuple[float, ...] | None = None
    bins: int | None = None
    order: tuple[Level, ...] | None = None
    weight: float = 1.0
    costs: Moves = ()
    case_sensitive: bool = False
    unit: str | None = None

    @classmethod
    def parse(cls, name: str, settings: object) -> Column:
        if isinstance(settings, Column):
            return settings
        where = f"columns.{name if name.isprintable() else quote(name)}"
        given = fields.table(where, settings, [field.name for field in dataclasses.fields(cls)])
        parsers = {
            "kind": lambda field, value: fields.choice(field, value, KINDS),
            "edges": fields.sequence,
            "bins": _bins,
            "order": _order,
            "weight": fields.positive,
            "costs": _costs,
            "case_sensitive": _flag,
            "unit": lambda field, value: fields.choice(field, value, moments.UNITS),
        }
        parsed: dict[str, Any] = {
            key: parsers[key](f"{where}.{key}", value)
            for key, value in given.items()
            if value is not None
        }
        shapes: list[str] = [key for key in ("edges", "bins", "order") if key in parsed]
        if len(shapes) > 1:
            raise SpecError(f"{where} has both {shapes[0]} and {shapes[1]}; keep one")
        if "edges" in parsed:
            parsed["edges"], parsed["unit"] = _edges(
                f"{where}.edges", parsed["edges"], parsed.get("unit")
            )
        if parsed.get("unit") and shapes == ["order"]:
            raise SpecError(f"{where} has both order and unit; keep one")
        if shapes := shapes or ["unit"] * ("unit" in parsed):
            implied = "ordered" if shapes == ["order"] else "numeric"
            if parsed.setdefault("kind", implied) != implied:
                raise SpecError(f"{where}.{shapes[0]} does not go with kind {parsed['kind']}")
        column = cls(**parsed)
        if column.kind != "nominal" and not any(map(is_numeral, column.order or ())):
            column = dataclasses.replace(column, costs=_as_numbers(column.costs))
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
        if self.edges is not None:
            settings["edges"] = [shown(edge, self.unit) for edge in self.edges]
        if self.costs:
            settings["costs"] = {}
            for old, new, cost in self.costs:
                settings["costs"].setdefault(str(old), {})[str(new)] = cost
        return settings


def _edges(field: str, value: list[Any], unit: str | None) -> tuple[tuple[float, ...], str | None]:
    dated = [moment for edge in value if (moment := moments.read(edge)) is not None]
    if dated:
        unit = unit or moments.unit_of(dated[0])
        if [moments.unit_of(moment) for moment in dated] != [unit] * len(value):
            raise SpecError(f"{field} must be all numbers, all dates or all times, as its unit is")
        edges = list(map(moments.seconds, dated))
    else:
        edges = [fields.finite(field, edge) for edge in value]
        if unit is not None:
            edges = [moments.seconds(moments.from_seconds(edge, unit)) for edge in edges]
    if any(low >= high for low, high in itertools.pairwise(edges)):
        raise SpecError(f"{field} must rise strictly, and {quote(value)} does not")
    if len(edges) >= _limits.LEVELS:
        raise SpecError(f"{field} makes more bins than the limit of {_limits.LEVELS}")
    return tuple(map(whole_if_exact, edges)), unit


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
    # Numbers that rise are numbers. In any other order they are codes, and keep their spelling.
    plain: list[Any] = [level(key) if is_numeral(key) else key for key in order]
    words = any(isinstance(key, str) for key in plain)
    return order if words or any(a >= b for a, b in itertools.pairwise(plain)) else tuple(plain)


def _as_numbers(costs: Moves) -> Moves:
    """Costs with ``"1.0"`` as 1, unless that would make one value of two."""
    plain: dict[Level, Any] = {
        key: level(key) if is_numeral(key) else key for move in costs for key in move[:2]
    }
    if len(set(plain.values())) < len(plain):
        return costs
    return tuple((plain[old], plain[new], cost) for old, new, cost in costs)


def _costs(field: str, value: object) -> Moves:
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
