"""One layer of a table: estimate, solve, store, and check the promise on what was stored."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection

import numpy as np

from streamclean._cells import ANY, Cells, Space, distinct
from streamclean._costs import Geometry, build_cost
from streamclean._errors import FitError, InfeasibleError
from streamclean._estimate import coarser_strata, estimate
from streamclean._fit.layout import Layout, check_size, lay_out
from streamclean._fit.targets import fixed_target
from streamclean._solvers import Plan, Problem, Solution, choose, solve
from streamclean._table import Layer, Sparse
from streamclean._table.layer import CERTAIN

PROMISE = 1e-9
"""The most CMI that a table may serve."""

_WEIGHTLESS = 1e-18
"""Scales coarser strata, which repeat the same records, out of every total."""


@dataclasses.dataclass(frozen=True, eq=False)
class Fitted:
    """A layer and its story. Masses in ``problem`` are numbers of records."""

    layer: Layer
    layout: Layout
    problem: Problem
    plan: Plan
    solution: Solution
    solver: str
    reason: str
    served_cmi: float


def fit_layer(
    cells: Cells,
    geometry: Geometry,
    free: Collection[int],
    missing: tuple[int, ...],
    standby: bool = False,
) -> Fitted:
    """Fit the layer for ``cells``. A ``standby`` layer has coarser strata only."""
    spec = cells.spec
    layout = lay_out(cells, free, missing)
    mass, strata, examples = _masses(cells, layout, standby)
    contexts = Space(strata.columns, layout.strata.codes[:, examples])
    cost = build_cost(geometry, layout.factors, lambda: Space.product([contexts, layout.groups]))
    problem = Problem(mass, layout.shape, cost, (len(layout.free_z), len(layout.free_y)))
    solver, reason = ("exact", "") if standby else choose(problem, spec)
    solution = solve(problem, solver, spec, fixed_target(cells, layout, mass))
    if not solution.best.complete:
        failed = _name(cells, strata, int(np.argmax(np.isinf(solution.best.costs))))
        raise _infeasible(cells, failed, proven=problem.one_sided)

    full = _stored(problem, solution.best.plan, 1.0)
    served = problem.push(Plan(full.row, full.to, full.share))
    cmi = problem.cmi(served)
    if not cmi.max() <= PROMISE:
        raise FitError(
            f"the solver {solver} left a CMI of {cmi.max():.2g} in the stratum of "
            f"{_name(cells, strata, int(cmi.argmax()))}; try another solver or coarser bins"
        )
    moves = full if spec.strength == 1 else _stored(problem, solution.best.plan, spec.strength)
    plan = Plan(moves.row, moves.to, moves.share)
    if moves is not full:
        cmi = problem.cmi(problem.push(plan))
    layer = Layer(missing, strata, layout.groups, layout.states, moves, _no_rows())
    if spec.unseen == "resample":
        layer = _with_targets(layer, served.sum(1), spec.strength)
    served_cmi = float(cmi @ mass.sum((1, 2)))
    return Fitted(layer, layout, problem, plan, solution, solver, reason, served_cmi)


def _masses(cells: Cells, layout: Layout, standby: bool) -> tuple[np.ndarray, Space, np.ndarray]:
    """The estimate as (strata, groups, states), those strata, and a seen stratum within each."""
    free_z = Space.product(layout.free_z)
    given = [*layout.strata.columns, *free_z.columns]
    length = len(cells.counts)
    example, stratum = distinct(cells.codes[given], length)
    shape = (len(layout.x), len(layout.y), len(example))
    cell = (layout.x.find(cells.codes) * shape[1] + layout.y.find(cells.codes)) * shape[2] + stratum
    counts = np.bincount(cell, cells.counts, int(np.prod(shape))).reshape(shape)
    possible = np.ones(shape[0], bool)
    for column, codes in zip(layout.x.columns, layout.x.codes, strict=True):
        possible &= np.isin(codes, cells.codes[column], kind="table")
    fine = cells.codes[:, example]
    mass = estimate(counts, fine[given], possible, cells.spec.smoothing)

    codes, examples = layout.strata.codes, np.arange(len(layout.strata))
    if free_z.columns:
        kept = np.broadcast_to(layout.strata.find(fine), len(example))
        return layout.arrange(mass, kept, free_z.find(fine)), layout.strata, examples
    if given and cells.spec.smoothing != 0:
        coarse = coarser_strata(mass, codes)
        parts = [(mass, codes, examples), (coarse[0] * _WEIGHTLESS, *coarse[1:])][standby:]
        mass, codes, examples = (np.concatenate(part, -1) for part in zip(*parts, strict=True))
        check_size(cells, layout, len(examples))
    arranged = layout.arrange(mass, np.arange(len(examples)), np.zeros(len(examples), np.int64))
    return arranged, Space(layout.strata.columns, codes), examples


def _stored(problem: Problem, plan: Plan, strength: float) -> Sparse:
    plan = plan.select(plan.share * strength > 1e-13)
    totals = np.bincount(plan.source, plan.share)[plan.source]
    share = plan.share / np.where(totals > CERTAIN, totals, 1) * strength
    return Sparse.of(problem.mass.ravel() > 0, plan.source, plan.to, share)


def _no_rows() -> Sparse:
    return Sparse(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


def _with_targets(layer: Layer, served: np.ndarray, strength: float) -> Layer:
    """Add each stratum's repaired distribution, and a stratum that takes in every record."""
    strata, moves = layer.strata, layer.moves
    if strata.columns and not (strata.codes[0] == ANY).any():
        codes = np.pad(strata.codes, ((0, 0), (0, 1)), constant_values=ANY)
        lengths = np.pad(
            moves.lengths, (0, len(layer.groups) * len(layer.states)), constant_values=-1
        )
        strata, moves = Space(strata.columns, codes), dataclasses.replace(moves, lengths=lengths)
        served = np.vstack([served, served.sum(0)])
    shares = served / served.sum(1, keepdims=True) * strength
    row, to = np.nonzero(shares > 1e-13)
    targets = Sparse.of(np.ones(len(strata), bool), row, to, shares[row, to])
    return dataclasses.replace(layer, strata=strata, moves=moves, targets=targets)


def _name(cells: Cells, strata: Space, stratum: int) -> str:
    codes = strata.codes[:, stratum]
    return cells.grid.describe(strata.columns[: int((codes != ANY).sum())], codes[codes != ANY])


def _infeasible(cells: Cells, stratum: str, proven: bool) -> InfeasibleError:
    verdict = "no feasible repair exists" if proven else "no feasible repair was found"
    advice = "allow more moves, or name more columns in repair"
    if cells.spec.smoothing != 0:
        advice += " (with smoothing every level has some mass; smoothing = 0 uses the raw counts)"
    return InfeasibleError(f"{verdict} in the stratum of {stratum}: {advice}")
