"""The payload of a table file. See docs/formats.md.

A file may come from anywhere, so the reader checks all that drawing from it relies on.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamclean import _limits
from streamclean._cells import ANY, Axis, Grid, Space, distinct
from streamclean._spec import Spec
from streamclean._storage import pack_array, unpack_array
from streamclean._table.layer import Layer, Sparse
from streamclean._table.summary import Summary

VERSION = 1


def to_payload(spec: Spec, grid: Grid, layers: Sequence[Layer], summary: Summary) -> dict[str, Any]:
    return {
        "spec": spec.to_dict(),
        "axes": [axis.to_payload() for axis in grid.axes],
        "layers": [
            {
                "missing": layer.missing,
                "strata": _pack_space(layer.strata, grid),
                "groups": _pack_space(layer.groups, grid),
                "states": _pack_space(layer.states, grid),
                "moves": _pack_rows(layer.moves),
                "targets": _pack_rows(layer.targets),
            }
            for layer in layers
        ],
        "summary": summary.to_dict(),
    }


def _pack_space(space: Space, grid: Grid) -> dict[str, Any]:
    pairs = zip(space.columns, space.codes, strict=True)
    codes = [pack_array(np.where(row == ANY, grid.axes[i].size, row)) for i, row in pairs]
    return {"columns": space.columns, "codes": codes}


def _pack_rows(rows: Sparse) -> dict[str, Any]:
    arrays = {"lengths": rows.lengths + 1, "to": rows.to, "share": rows.share}
    return {name: pack_array(array) for name, array in arrays.items()}


def from_payload(payload: Any) -> tuple[Spec, Grid, list[Layer], Summary]:
    spec = Spec.from_dict(payload["spec"])
    axes = zip(spec.names, payload["axes"], strict=True)
    grid = Grid(tuple(Axis.from_payload(name, spec.column(name), axis) for name, axis in axes))
    free = set(grid.positions(spec.repair))
    layers = [_layer(layer, grid, free) for layer in _list(payload["layers"])]
    _require(layers, "it has no layers")
    return spec, grid, layers, _summary(payload["summary"])


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def _list(value: Any) -> list[Any]:
    _require(isinstance(value, list), "a list was expected")
    return list(value)


def _space(stored: Any, grid: Grid, coarse: bool = False) -> Space:
    columns = tuple(_list(stored["columns"]))
    _require(all(type(i) is int and i >= 0 for i in columns), "a column's number is malformed")
    rows = []
    for column, packed in zip(columns, stored["codes"], strict=True):
        size = grid.axes[column].size
        row = unpack_array(packed, below=size + coarse)
        rows.append(np.where(row == size, ANY, row))
    codes = np.array(rows) if rows else np.zeros((0, 1), np.int64)
    size = codes.shape[1]
    _require(size and len(distinct(codes - ANY, size)[0]) == size, "a combination is listed twice")
    _require(((codes[:-1] == ANY) <= (codes[1:] == ANY)).all(), "a coarser stratum is malformed")
    return Space(columns, codes)


def _rows(stored: Any, states: int) -> Sparse:
    lengths = unpack_array(stored["lengths"], below=states + 2) - 1
    rows = Sparse(lengths, unpack_array(stored["to"], below=states), unpack_array(stored["share"]))
    entries = np.maximum(lengths, 0).sum()
    _require(entries == len(rows.to) == len(rows.share), "rows and entries differ in number")
    _require((rows.share > 0).all() and (rows.share <= 1).all(), "a probability is out of range")
    _require((np.bincount(rows.row, rows.share) < 1 + 1e-9).all(), "a row adds up to more than 1")
    return rows


def _layer(stored: Any, grid: Grid, free: set[int]) -> Layer:
    missing = tuple(_list(stored["missing"]))
    strata = _space(stored["strata"], grid, coarse=True)
    groups, states = _space(stored["groups"], grid), _space(stored["states"], grid)
    used = sorted(missing + strata.columns + groups.columns + states.columns)
    _require(used == list(range(len(grid.axes))), "a layer does not use each column once")
    _require(free >= {*missing, *states.columns}, "a layer changes a column outside repair")
    _require(list(missing) == sorted(missing), "a layer's missing columns are out of order")
    for column, codes in zip(states.columns, states.codes, strict=True):
        axis = grid.axes[column]
        _require(codes.max() < axis.missing, "a layer makes a value missing")
        filled = not axis.values or all(axis.values[code] for code in set(codes.tolist()))
        _require(filled, "a layer moves numbers into a bin that has no values")
    _require(len(stored["moves"]["lengths"][1]) <= 8 * _limits.PLAN_ROWS, "a layer is too large")
    moves, targets = _rows(stored["moves"], len(states)), _rows(stored["targets"], len(states))
    size = len(strata) * len(groups) * len(states)
    _require(len(moves.lengths) == size, "a layer has the wrong number of rows")
    _require(len(targets.lengths) in (0, len(strata)), "a layer has the wrong number of targets")
    return Layer(missing, strata, groups, states, moves, targets)


def _summary(stored: Any) -> Summary:
    fields: dict[str, Any] = {
        "edited_by_group": {str(k): float(v) for k, v in stored["edited_by_group"].items()},
        "objective": tuple(map(float, stored["objective"])),
        "notes": tuple(map(str, stored["notes"])),
    }
    kinds = {"int": int, "float": float, "str": str}
    for field in dataclasses.fields(Summary):
        if field.name not in fields:
            fields[field.name] = kinds[str(field.type)](stored[field.name])
    return Summary(**fields)
