"""The spec itself."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from streamclean._errors import SpecError, quote
from streamclean._spec import fields
from streamclean._spec.column import Column
from streamclean._spec.combinations import check_combinations
from streamclean._spec.toml import read_toml
from streamclean._storage import StrPath

CostFunction = Callable[[dict[str, Any], dict[str, Any]], float]

COSTS = ("auto", "hamming", "euclidean", "sqeuclidean", "cosine", "correlation", "mlkr")
SOLVERS = ("auto", "exact", "chain", "qclp", "sinkhorn")
UNSEEN = ("pass", "resample", "error")

FUNCTION = "function"
"""Stands for a Python cost function in a table's spec, since a table holds no code."""

_PLAIN = Column()


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Spec:
    """States that ``x`` must be independent of ``y`` given ``given``, and how to get there.

    The keywords are the fields of a spec file; docs/spec.md describes each.

    >>> spec = Spec(x=["status"], y=["sex"], given=["age"], columns={"age": {"edges": [30, 50]}})
    >>> spec.repair
    ('status',)
    >>> spec.replace(strength=2)
    Traceback (most recent call last):
    streamclean._errors.SpecError: strength must be a number from 0 to 1, not 2
    """

    x: tuple[str, ...]
    y: tuple[str, ...]
    given: tuple[str, ...]
    repair: tuple[str, ...]
    cost: str | CostFunction
    solver: str
    target: str | dict[str, Any]
    smoothing: str | float
    strength: float
    unseen: str
    columns: dict[str, Column]
    label: str | None
    metric: dict[str, Any] | None
    sinkhorn: dict[str, float]

    def __init__(
        self,
        x: Sequence[str] = (),
        y: Sequence[str] = (),
        given: Sequence[str] | None = (),
        *,
        repair: Sequence[str] | None = None,
        cost: str | CostFunction = "auto",
        solver: str = "auto",
        target: str | Mapping[str, Any] = "nearest",
        smoothing: str | float = "auto",
        strength: float = 1,
        unseen: str = "pass",
        columns: Mapping[str, Any] | None = None,
        label: str | None = None,
        metric: Mapping[str, Any] | None = None,
        sinkhorn: Mapping[str, float] | None = None,
        **unknown: Any,
    ) -> None:
        fields.table("the spec", unknown, _FIELDS)
        x = fields.names("x", x)
        if not callable(cost) and cost != FUNCTION:
            fields.choice("cost", cost, COSTS)
        if smoothing != "auto":
            smoothing = fields.number("smoothing", smoothing, '"auto" or a weight from 0', 0, 1e12)
        checked = {
            "x": x,
            "y": fields.names("y", y),
            "given": fields.names("given", () if given is None else given),
            "repair": x if repair is None else fields.names("repair", repair),
            "cost": cost,
            "solver": fields.choice("solver", solver, SOLVERS),
            "target": _target(target),
            "smoothing": smoothing,
            "strength": fields.number("strength", strength, "a number from 0 to 1", 0, 1),
            "unseen": fields.choice("unseen", unseen, UNSEEN),
            "columns": _columns({} if columns is None else columns),
            "label": None if label is None else fields.names("label", [label])[0],
            "metric": None if metric is None else _metric(metric),
            "sinkhorn": _sinkhorn({} if sinkhorn is None else sinkhorn),
        }
        vars(self).update(checked)
        check_combinations(self)

    @classmethod
    def load(cls, path: StrPath) -> Spec:
        """Read a spec from a TOML file."""
        try:
            return cls.from_dict(read_toml(path))
        except SpecError as error:
            raise SpecError(f"{path}: {error}") from None

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> Spec:
        """Make a spec from the mapping that :meth:`to_dict` gives."""
        return cls(**fields.table("the spec", settings, _FIELDS))

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain data, without those that are empty."""
        settings = {name: getattr(self, name) for name in _FIELDS}
        settings["columns"] = {name: column.to_dict() for name, column in self.columns.items()}
        return {
            name: list(value) if isinstance(value, tuple) else _copy(value)
            for name, value in settings.items()
            if value is not None and value != {}
        }

    def replace(self, **changes: Any) -> Spec:
        """A copy with some fields changed. A ``repair`` that equals ``x`` follows a new ``x``."""
        if "x" in changes and self.repair == self.x:
            changes.setdefault("repair", None)
        return Spec(**{**vars(self), **changes})

    @property
    def names(self) -> tuple[str, ...]:
        """The constraint's columns: ``x``, then ``y``, then ``given``."""
        return self.x + self.y + self.given

    def column(self, name: str) -> Column:
        """The settings of one column; the defaults if the spec gives none."""
        return self.columns.get(name, _PLAIN)

    def __hash__(self) -> int:
        return hash((self.x, self.y, self.given, self.repair))

    def __repr__(self) -> str:
        defaults = {**Spec(self.x, self.y).to_dict(), "x": None, "y": None}
        shown = {name: v for name, v in self.to_dict().items() if v != defaults.get(name)}
        return f"Spec({', '.join(f'{name}={value!r}' for name, value in shown.items())})"


_FIELDS = tuple(field.name for field in dataclasses.fields(Spec))


def _copy(value: Any) -> Any:
    return copy.deepcopy(value) if isinstance(value, dict) else value


def _target(value: object) -> str | dict[str, Any]:
    if isinstance(value, Mapping) and value:
        group = fields.table("target", value)
        names = fields.names("target", list(group))
        return {name: fields.value_level("target", group[name]) for name in names}
    if not isinstance(value, str) or value not in ("nearest", "pooled"):
        raise SpecError(
            'target must be "nearest", "pooled" or a trusted group such as {sex = "Male"}, '
            f"not {quote(value)}"
        )
    return value


def _columns(value: object) -> dict[str, Column]:
    settings = fields.table("columns", value)
    names = fields.names("columns", list(settings))
    return {name: Column.parse(name, settings[name]) for name in sorted(names)}


def _sinkhorn(value: object) -> dict[str, float]:
    settings = fields.table("sinkhorn", value, ("rho", "lambda", "mu"))
    return {key: fields.positive(f"sinkhorn.{key}", settings[key]) for key in sorted(settings)}


def _metric(value: object) -> dict[str, Any]:
    settings = fields.table("metric", value, ("features", "matrix"))
    features = []
    for feature in fields.sequence("metric.features", settings.get("features")):
        parts = fields.sequence("each of metric.features", feature)
        if len(parts) not in (1, 2):
            raise SpecError("each of metric.features must be [column] or [column, value]")
        levels = [fields.value_level("metric.features", part) for part in parts[1:]]
        features.append([*fields.names("metric.features", parts[:1]), *levels])
    matrix = [
        [fields.finite("metric.matrix", entry) for entry in fields.sequence("metric.matrix", row)]
        for row in fields.sequence("metric.matrix", settings.get("matrix"))
    ]
    if not matrix or any(len(row) != len(features) for row in matrix):
        raise SpecError("metric.matrix must have rows, each with one number for each feature")
    return {"features": features, "matrix": matrix}
