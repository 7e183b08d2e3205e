"""A chain inside a table file. See docs/formats.md.

A file may come from anywhere, so the reader checks all that a walk relies on.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from streamclean import _limits
from streamclean._cells import Space
from streamclean._chain.model import (
    FEWEST,
    LEADER,
    ORDERED,
    Bound,
    Chain,
    Context,
    Formula,
    Step,
    Taboo,
    Term,
    Tie,
)
from streamclean._chain.scale import Scale
from streamclean._storage import pack_array, require, unpack_array

LARGEST = 2**26
"""No stored feature or coefficient reaches this."""

_MOST_PARTS = 32
_MOST_KEYS = 4_096
_LARGEST_SCORE = 2.0**50


def scale_to_payload(scale: Scale) -> dict[str, Any]:
    arrays = {name: pack_array(getattr(scale, name)) for name in ("lows", "highs", "counts")}
    starts = pack_array(scale.starts)
    return {**arrays, "starts": starts, "step": scale.step, "decimals": scale.decimals}


def scale_from_payload(stored: Any) -> Scale:
    lows, highs = unpack_array(stored["lows"]), unpack_array(stored["highs"])
    counts = unpack_array(stored["counts"], below=2**53)
    starts = unpack_array(stored["starts"], below=len(lows))
    step, decimals = _whole(stored["step"], 0, 2**53), _whole(stored["decimals"], 0, 16)
    require(len(lows) == len(highs) == len(counts) < 2**16, "a scale's pieces differ in number")
    rising = (lows <= highs).all() and (highs[:-1] <= lows[1:]).all() and (np.diff(lows) > 0).all()
    require(rising and counts.min() > 0, "a scale's pieces are malformed")
    require(not step or abs(np.r_[lows, highs]).max() < 2**60, "a scale's grid is malformed")
    binned = 0 < len(starts) <= _limits.LEVELS and starts[0] == 0 and (np.diff(starts) > 0).all()
    require(binned, "a scale's bins are malformed")
    return Scale(lows, highs, counts, starts, step, decimals)


def to_payload(chain: Chain) -> dict[str, Any]:
    """All but the scales, which stand with the axes."""
    contexts = {term.context: None for step in chain.steps for term in step.terms}
    numbers = {context: number for number, context in enumerate(contexts)}
    return {
        "groups": {"columns": chain.groups.columns, "codes": _pack(chain.groups.codes)},
        "led_by": chain.led_by,
        "leaders": _pack(chain.leaders),
        "contexts": [
            {"columns": c.columns, "keys": list(map(_pack, c.keys)), "features": _pack(c.features)}
            for c in contexts
        ],
        "steps": [
            {
                "column": step.column,
                "coupling": step.coupling,
                "target": step.target,
                "basis": _pack(step.basis),
                "intercepts": _pack(step.intercepts),
                "terms": [
                    [numbers[t.context], _pack(t.picked), _pack(t.coefficients)] for t in step.terms
                ],
                "ties": [[t.column, *map(_pack, (t.home, t.exact, t.profile))] for t in step.ties],
                "taboos": [[taboo.column, _pack(taboo.never)] for taboo in step.taboos],
                "bounds": [[bound.column, bound.sign, bound.margin] for bound in step.bounds],
                **({"formula": dataclasses.astuple(step.formula)} if step.formula else {}),
            }
            for step in chain.steps
        ],
    }


def from_payload(
    stored: Any, levels: Sequence[int], scales: dict[int, Scale], free: Collection[int]
) -> Chain:
    """``levels`` has the number of each column's levels or bins; only ``free`` ones may change."""
    columns = tuple(_whole(column, 0, len(levels)) for column in stored["groups"]["columns"])
    codes = _unpack(stored["groups"]["codes"], (len(columns), None), 0, _limits.LEVELS + 1)
    groups = Space(columns, codes)
    require(columns and 0 < len(groups) == len(groups.index), "its groups are malformed")
    led_by = None if stored["led_by"] is None else _whole(stored["led_by"], 0, len(levels))
    leaders = _unpack(
        stored["leaders"], (1 if led_by is None else levels[led_by] + 2,), 0, len(groups)
    )
    contexts = [_context(context, levels) for context in stored["contexts"]]
    steps = tuple(_step(step, levels, scales, contexts, len(groups)) for step in stored["steps"])
    changed = [step.column for step in steps]
    require(len(set(changed)) == len(changed), "two steps repair one column")
    require(set(changed) <= set(free) - set(columns), "a step changes a column outside repair")
    return Chain(groups, scales, steps, led_by, leaders)


def _context(stored: Any, levels: Sequence[int]) -> Context:
    columns = tuple(_whole(column, 0, len(levels)) for column in stored["columns"])
    features = _unpack(stored["features"], (None, None))
    keys = tuple(
        _unpack(packed, (levels[column] + 2,), 0, _MOST_KEYS)
        for column, packed in zip(columns, stored["keys"], strict=True)
    )
    fits = sum(int(each.max()) for each in keys) < len(features) <= _MOST_KEYS
    require(0 < len(columns) <= _MOST_PARTS and fits, "a context's keys are out of range")
    return Context(columns, keys, features)


def _step(
    stored: Any,
    levels: Sequence[int],
    scales: dict[int, Scale],
    contexts: Sequence[Context],
    groups: int,
) -> Step:
    column = _whole(stored["column"], 0, len(levels))
    size = levels[column]
    require(size and stored["coupling"] in (ORDERED, FEWEST), "a step is malformed")
    basis = _unpack(stored["basis"], (None, size))
    intercepts = _unpack(stored["intercepts"], (None, size))
    rows = len(intercepts)
    require(rows - 1 in (groups, groups + 1), "a step has the wrong number of members")
    require(0 < len(basis) <= _MOST_PARTS, "a step's basis is malformed")
    require(len(stored["terms"]) <= 2 * _limits.COLUMNS, "a step has too many terms")
    require(len(stored["ties"]) + len(stored["taboos"]) <= _MOST_PARTS, "a step has too many parts")

    terms, ties, taboos, bounds = [], [], [], []
    for number, picked, coefficients in stored["terms"]:
        context = contexts[_whole(number, 0, len(contexts))]
        picked = _unpack(picked, (None,), 0, context.features.shape[1])
        terms.append(Term(context, picked, _unpack(coefficients, (rows, len(picked), len(basis)))))
    for other, home, exact, profile in stored["ties"]:
        shape = (levels[_whole(other, 0, len(levels))] + 2,)
        home, exact = _unpack(home, shape, -1, size), _unpack(exact, shape, 0, 2) > 0
        ties.append(Tie(other, home, exact, _unpack(profile, (rows, 2 * size))))
    for other, never in stored["taboos"]:
        shape_of_pairs = (levels[_whole(other, 0, len(levels))] + 2, size)
        taboos.append(Taboo(other, _unpack(never, shape_of_pairs, 0, 2) > 0))
    for other, sign, margin in stored["bounds"]:
        numeric = _whole(other, 0, len(levels)) in scales and column in scales
        require(numeric and sign in (1, -1) and math.isfinite(margin), "a bound is malformed")
        bounds.append(Bound(other, int(sign), float(margin)))
    require(largest_score(basis, terms) < _LARGEST_SCORE, "a step's scores are too large")
    target = _whole(stored["target"], LEADER, rows - 1)
    parts = tuple(terms), tuple(ties), tuple(taboos), tuple(bounds)
    formula = _formula(stored["formula"], column, scales) if "formula" in stored else None
    return Step(column, stored["coupling"], target, basis, intercepts, *parts, formula)


def _formula(stored: Any, column: int, scales: dict[int, Scale]) -> Formula:
    columns, factors, constant, tolerance = stored
    others = tuple(_whole(other, 0, _limits.COLUMNS) for other in columns)
    sound = column not in others and {column, *others} <= set(scales)
    sound &= 0 < len(others) == len(factors) <= _limits.COLUMNS
    finite = all(map(math.isfinite, [*factors, constant, tolerance]))
    require(sound and finite, "a formula is malformed")
    return Formula(others, tuple(map(float, factors)), float(constant), float(tolerance))


def largest_score(basis: np.ndarray, terms: Sequence[Term]) -> float:
    """A bound on what the terms can add up to, which must stay exact as a float."""
    loads = np.zeros(len(basis))
    for term in terms:
        features = np.abs(term.context.features[:, term.picked]).max(0, initial=0).astype(float)
        loads += features @ (2 * np.abs(term.coefficients).max(0))
    return float(loads @ np.maximum(np.abs(basis).max(1), 1))


def _pack(array: np.ndarray) -> list[Any]:
    """The shape, then the numbers with 0, -1, 1, -2 ... written as 0, 1, 2, 3 ..."""
    flat = array.astype(np.int64).ravel()
    return [array.shape, pack_array((flat << 1) ^ (flat >> 63))]


def _unpack(
    stored: Any, shape: tuple[int | None, ...], low: int = 1 - LARGEST, below: int = LARGEST
) -> np.ndarray:
    found, packed = stored
    same = all(wanted in (None, size) for wanted, size in zip(shape, found, strict=True))
    require(same and min(found) >= 0, "an array has the wrong shape")
    flat = unpack_array(packed, below=2 * LARGEST)
    array: np.ndarray = ((flat >> 1) ^ -(flat & 1)).reshape(found)
    require(((array >= low) & (array < below)).all(), "a number is out of range")
    return array


def _whole(value: Any, low: int, below: int) -> int:
    require(type(value) is int and low <= value < below, "a number is out of range")
    return int(value)
