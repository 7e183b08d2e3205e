"""The payload of a table file. See docs/formats.md.

A file may come from anywhere, so the reader checks all that drawing from it relies on.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamclean import _limits
from streamclean._cells import ANY, Axis, Grid, Space, distinct
from streamclean._chain import Chain
from streamclean._chain import stored as chains
from streamclean._measures.makeup import Makeup
from streamclean._spec import Spec
from streamclean._storage import pack_array, require, unpack_array
from streamclean._table.layer import Layer, Sparse
from streamclean._table.summary import HeldOut, Summary

VERSION = 2
"""Version 1 has layers only, and reads values as its release did."""


class Contents(NamedTuple):
    spec: Spec
    grid: Grid
    plan: Sequence[Layer] | Chain
    summary: Summary
    makeup: Makeup | None


def to_payload(contents: Contents) -> dict[str, Any]:
    spec, grid, plan, summary, makeup = contents
    scales = plan.scales if isinstance(plan, Chain) else {}
    axes = [
        {"scale": chains.scale_to_payload(scales[i])} if i in scales else axis.to_payload()
        for i, axis in enumerate(grid.axes)
    ]
    payload: dict[str, Any] = {"spec": spec.to_dict(), "axes": axes}
    if isinstance(plan, Chain):
        payload["chain"] = chains.to_payload(plan)
    else:
        payload["layers"] = [_pack_layer(layer, grid) for layer in plan]
    payload["summary"] = summary.to_dict()
    return payload if makeup is None else {**payload, "makeup": makeup.to_payload()}


def _pack_layer(layer: Layer, grid: Grid) -> dict[str, Any]:
    return {
        "missing": layer.missing,
        "strata": _pack_space(layer.strata, grid),
        "groups": _pack_space(layer.groups, grid),
        "states": _pack_space(layer.states, grid),
        "moves": _pack_rows(layer.moves),
        "targets": _pack_rows(layer.targets),
    }


def _pack_space(space: Space, grid: Grid) -> dict[str, Any]:
    pairs = zip(space.columns, space.codes, strict=True)
    codes = [pack_array(np.where(row == ANY, grid.axes[i].size, row)) for i, row in pairs]
    return {"columns": space.columns, "codes": codes}


def _pack_rows(rows: Sparse) -> dict[str, Any]:
    arrays = {"lengths": rows.lengths + 1, "to": rows.to, "share": rows.share}
    return {name: pack_array(array) for name, array in arrays.items()}


def from_payload(payload: Any) -> Contents:
    spec = Spec.from_dict(payload["spec"])
    chained = "chain" in payload
    axes, scales = [], {}
    for i, (name, stored) in enumerate(zip(spec.names, payload["axes"], strict=True)):
        if chained and "scale" in stored:
            scales[i] = chains.scale_from_payload(stored["scale"])
            axes.append(scales[i].axis(name, spec.column(name).unit))
        else:
            axes.append(Axis.from_payload(name, spec.column(name), stored))
    grid = Grid(tuple(axes))
    free = set(grid.positions(spec.repair))
    plan: Sequence[Layer] | Chain
    if chained:
        plan = chains.from_payload(payload["chain"], [axis.missing for axis in axes], scales, free)
    else:
        plan = [_layer(layer, grid, free) for layer in _list(payload["layers"])]
        require(plan, "it has no layers")
    makeup = Makeup.from_payload(payload["makeup"]) if "makeup" in payload else None
    return Contents(spec, grid, plan, _summary(payload["summary"]), makeup)


def _list(value: Any) -> list[Any]:
    require(isinstance(value, list), "a list was expected")
    return list(value)


def _space(stored: Any, grid: Grid, coarse: bool = False) -> Space:
    columns = tuple(_list(stored["columns"]))
    require(all(type(i) is int and i >= 0 for i in columns), "a column's number is malformed")
    rows = []
    for column, packed in zip(columns, stored["codes"], strict=True):
        size = grid.axes[column].size
        row = unpack_array(packed, below=size + coarse)
        rows.append(np.where(row == size, ANY, row))
    codes = np.array(rows) if rows else np.zeros((0, 1), np.int64)
    size = codes.shape[1]
    require(size and len(distinct(codes - ANY, size)[0]) == size, "a combination is listed twice")
    require(((codes[:-1] == ANY) <= (codes[1:] == ANY)).all(), "a coarser stratum is malformed")
    return Space(columns, codes)


def _rows(stored: Any, states: int) -> Sparse:
    lengths = unpack_array(stored["lengths"], below=states + 2) - 1
    rows = Sparse(lengths, unpack_array(stored["to"], below=states), unpack_array(stored["share"]))
    entries = np.maximum(lengths, 0).sum()
    require(entries == len(rows.to) == len(rows.share), "rows and entries differ in number")
    require((rows.share > 0).all() and (rows.share <= 1).all(), "a probability is out of range")
    require((np.bincount(rows.row, rows.share) < 1 + 1e-9).all(), "a row adds up to more than 1")
    return rows


def _layer(stored: Any, grid: Grid, free: set[int]) -> Layer:
    missing = tuple(_list(stored["missing"]))
    strata = _space(stored["strata"], grid, coarse=True)
    groups, states = _space(stored["groups"], grid), _space(stored["states"], grid)
    used = sorted(missing + strata.columns + groups.columns + states.columns)
    require(used == list(range(len(grid.axes))), "a layer does not use each column once")
    require(free >= {*missing, *states.columns}, "a layer changes a column outside repair")
    require(list(missing) == sorted(missing), "a layer's missing columns are out of order")
    for column, codes in zip(states.columns, states.codes, strict=True):
        axis = grid.axes[column]
        require(codes.max() < axis.missing, "a layer makes a value missing")
        filled = not axis.values or all(axis.values[code] for code in set(codes.tolist()))
        require(filled, "a layer moves numbers into a bin that has no values")
    require(len(stored["moves"]["lengths"][1]) <= 8 * _limits.PLAN_ROWS, "a layer is too large")
    moves, targets = _rows(stored["moves"], len(states)), _rows(stored["targets"], len(states))
    size = len(strata) * len(groups) * len(states)
    require(len(moves.lengths) == size, "a layer has the wrong number of rows")
    require(len(targets.lengths) in (0, len(strata)), "a layer has the wrong number of targets")
    return Layer(missing, strata, groups, states, moves, targets)


def _summary(stored: Any) -> Summary:
    fields: dict[str, Any] = {
        "edited_by_group": {str(k): float(v) for k, v in stored["edited_by_group"].items()},
        "objective": tuple(map(float, stored["objective"])),
        "notes": tuple(map(str, stored["notes"])),
    }
    by_column, held_out = stored.get("edited_by_column"), stored.get("held_out")
    require(isinstance(held_out, dict | None) and held_out != {}, "its summary is malformed")
    fields["edited_by_column"] = by_column and {str(k): float(v) for k, v in by_column.items()}
    fields["held_out"] = held_out and HeldOut(
        int(held_out["records"]),
        *(float(held_out[f.name]) for f in dataclasses.fields(HeldOut)[1:]),
    )
    kinds = {"int": int, "float": float, "str": str}
    for field in dataclasses.fields(Summary):
        if field.name not in fields:
            fields[field.name] = kinds[str(field.type)](stored[field.name])
    return Summary(**fields)
