"""Every solver against a linear program, POT, brute force and the paper's own example."""

import itertools

import numpy as np
import ot
import pandas as pd
import pytest

from streamclean import FitError, InfeasibleError, Spec, fit
from streamclean._costs import FullCost, SumCost
from streamclean._solvers import Plan, Problem, Shape, Solution, kernel, linear
from streamclean._solvers.problem import Attempt
from streamclean._solvers.sinkhorn import relax
from tests import datasets
from tests.core import oracle

SOLVERS = ["auto", "exact", "qclp", "sinkhorn"]
FREE_SOLVERS = ["auto", "qclp", "sinkhorn"]
D2 = [{"x": 1, "y": y, "z": z} for y, z in [(0, 0), (0, 1), (1, 0), (1, 0)]]


def raw_fit(records, **settings):
    return fit(records, Spec(["x"], ["y"], ["z"], smoothing=0, **settings), count="n")


def listed(cost):
    size = range(len(cost))
    return {"x": {"costs": {f"x{i}": {f"x{j}": float(cost[i, j]) for j in size} for i in size}}}


def priced(cost):
    return lambda old, new: cost[int(old["x"][1:]), int(new["x"][1:])]


def random_cost(seed, size, forbidden=0.0):
    random = np.random.default_rng(seed)
    cost = np.exp(random.normal(size=(size, size)))
    cost[random.random(cost.shape) < forbidden] = np.inf
    np.fill_diagonal(cost, 0)
    return cost


def assert_optimal(table, records, cost, optimum):
    oracle.assert_keeps_promise(table, records)
    found = oracle.mean_cost(table, records, priced(cost))
    slack = 0.05 * optimum if table.summary.solver == "sinkhorn" else 0
    assert optimum - 1e-9 <= found <= optimum + slack + 1e-9
    assert table.summary.cost == pytest.approx(found, abs=1e-12)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", range(12))
def test_hamming_cost_matches_the_linear_program(seed, solver):
    counts = oracle.random_counts(seed)
    cost, records = 1 - np.eye(len(counts)), oracle.records_of(counts)
    table = raw_fit(records, solver=solver, cost="hamming")
    assert_optimal(table, records, cost, oracle.one_sided_optimum(counts, cost))
    assert table.summary.status == ("converged" if solver == "sinkhorn" else "optimal")


@pytest.mark.parametrize("solver", ["exact", "sinkhorn"])
@pytest.mark.parametrize("forbidden", [0, 0.5])
@pytest.mark.parametrize("seed", range(12))
def test_any_matrix_matches_the_linear_program(seed, forbidden, solver):
    counts = oracle.random_counts(seed)
    cost, records = random_cost(seed, len(counts), forbidden), oracle.records_of(counts)
    optimum = oracle.one_sided_optimum(counts, cost)
    if optimum is None:
        with pytest.raises(InfeasibleError, match='exists in the stratum of z = "z'):
            raw_fit(records, solver=solver, columns=listed(cost))
    else:
        assert_optimal(
            raw_fit(records, solver=solver, columns=listed(cost)), records, cost, optimum
        )


@pytest.mark.parametrize(("name", "power"), [("auto", 1), ("euclidean", 1), ("sqeuclidean", 2)])
@pytest.mark.parametrize("seed", range(12))
def test_closed_forms_on_a_line_match_the_linear_program(seed, name, power):
    counts = oracle.random_counts(seed, (6, 2 + seed % 4, 2))
    numbers = np.cumsum(np.random.default_rng(seed).integers(1, 9, 6))
    records = [{**r, "x": int(numbers[int(r["x"][1:])])} for r in oracle.records_of(counts)]
    deviation = np.repeat(numbers, counts.sum((1, 2))).std()
    cost = (abs(numbers[:, None] - numbers) / deviation) ** power
    table = raw_fit(records, cost=name)
    oracle.assert_keeps_promise(table, records)
    found = oracle.mean_cost(
        table, records, lambda a, b: (abs(a["x"] - b["x"]) / deviation) ** power
    )
    assert found == pytest.approx(oracle.one_sided_optimum(counts, cost), abs=1e-9)
    assert "closed form" in table.summary.reason


@pytest.mark.parametrize("way", ["every arc", "column generation", "one column at a time"])
@pytest.mark.parametrize("seed", range(8))
def test_two_columns_in_x_match_the_linear_program(seed, way, monkeypatch):
    if way == "column generation":
        monkeypatch.setattr(linear, "ALL_ARCS", 0)
    if way == "one column at a time":
        monkeypatch.setattr("streamclean._solvers.exact._STATES_A_LEVEL", 0)
    counts = oracle.random_counts(seed, (3, 4, 2 + seed % 3, 2))
    states = np.array(list(itertools.product(range(3), range(4))))
    cost = (states[:, None] != states) @ [1, 2.5]
    records = oracle.records_of(counts, "abyz")
    for form in ("hamming", lambda a, b: (a["a"] != b["a"]) + 2.5 * (a["b"] != b["b"])):
        columns = {} if callable(form) else {"b": {"weight": 2.5}}
        spec = Spec(["a", "b"], ["y"], ["z"], smoothing=0, cost=form, columns=columns)
        table = fit(records, spec, count="n")
        oracle.assert_keeps_promise(table, records)
        optimum = oracle.one_sided_optimum(counts.reshape(12, -1, 2), cost)
        assert table.summary.cost == pytest.approx(optimum, abs=1e-9)


@pytest.mark.parametrize("target", ["nearest", "pooled"])
@pytest.mark.parametrize("seed", range(4))
def test_a_flow_by_columns_matches_the_linear_program_for_squares(seed, target, monkeypatch):
    monkeypatch.setattr("streamclean._solvers.exact._STATES_A_LEVEL", 0)
    counts = oracle.random_counts(seed, (3, 4, 3, 2))
    cells = np.argwhere(counts)
    records = [dict(zip("abyzn", [*c, counts[*c]], strict=True)) for c in cells.tolist()]
    deviations = np.repeat(cells, counts[counts > 0], axis=0).std(0)[:2]
    points = np.array(list(itertools.product(range(3), range(4)))) / deviations
    flat = counts.reshape(12, 3, 2)
    pooled = flat.sum(1) / flat.sum((0, 1)) if target == "pooled" else None
    optimum = oracle.one_sided_optimum(flat, np.square(points[:, None] - points).sum(2), pooled)
    spec = Spec(["a", "b"], ["y"], ["z"], smoothing=0, cost="sqeuclidean", target=target)
    table = fit(records, spec, count="n")
    oracle.assert_keeps_promise(table, records)
    assert table.summary.cost == pytest.approx(optimum, abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_only_y_may_change(seed):
    counts = oracle.random_counts(seed)
    records = oracle.records_of(counts)
    table = raw_fit(records, repair=["y"])
    oracle.assert_keeps_promise(table, records)
    optimum = oracle.one_sided_optimum(counts.transpose(1, 0, 2), 1 - np.eye(counts.shape[1]))
    assert oracle.mean_cost(table, records) == pytest.approx(optimum, abs=1e-9)


def test_part_of_x_may_change_only_if_the_rest_is_independent():
    spec = Spec(["a", "b"], ["y"], repair=["a"], smoothing=0)
    even = oracle.records_of(np.array([[[3, 1], [2, 2]], [[1, 3], [2, 2]]]), "aby")
    table = fit(even, spec, count="n")
    oracle.assert_keeps_promise(table, even)
    assert table.summary.cost == pytest.approx(2 / 16)
    uneven = oracle.records_of(np.array([[[3, 1], [2, 9]], [[1, 3], [2, 2]]]), "aby")
    with pytest.raises(InfeasibleError, match="name more columns in repair"):
        fit(uneven, spec, count="n")


@pytest.mark.parametrize("solver", SOLVERS)
def test_d2_costs_a_quarter_when_only_z_may_change(solver):
    table = fit(D2, Spec(["y"], ["z"], repair=["z"], smoothing=0, solver=solver, cost="hamming"))
    assert oracle.mean_cost(table, D2) == pytest.approx(1 / 4, abs=1e-9)


@pytest.mark.parametrize("solver", FREE_SOLVERS)
def test_d2_costs_a_sixth_when_both_may_change(solver):
    spec = Spec(["y"], ["z"], repair=["y", "z"], smoothing=0, solver=solver, cost="hamming")
    table = fit(D2, spec)
    oracle.assert_keeps_promise(table, D2)
    assert oracle.mean_cost(table, D2) == pytest.approx(1 / 6, abs=1e-9)


@pytest.mark.parametrize("solver", FREE_SOLVERS)
@pytest.mark.parametrize("repair", ["xy", "xz", "yz", "xyz"])
@pytest.mark.parametrize("seed", range(4))
def test_freeing_columns_never_costs_more(seed, repair, solver):
    counts = oracle.random_counts(seed, (3, 2 + seed % 2, 2))
    records = oracle.records_of(counts)
    table = raw_fit(records, repair=list(repair), solver=solver)
    oracle.assert_keeps_promise(table, records)
    for side, view in (("x", counts), ("y", counts.transpose(1, 0, 2))):
        if side in repair:
            optimum = oracle.one_sided_optimum(view, 1 - np.eye(len(view)))
            assert oracle.mean_cost(table, records) <= optimum + 1e-9
    assert table.summary.status != "optimal"


@pytest.mark.parametrize("solver", FREE_SOLVERS)
@pytest.mark.parametrize("seed", range(8))
def test_both_sides_against_brute_force(seed, solver):
    """With P(y) fixed the problem is linear, so a fine scan of P(y) bounds the optimum."""
    counts = oracle.random_counts(seed, (2, 2, 1), zeros=0.1)
    mass = counts.ravel() / counts.sum()
    states = np.array(list(itertools.product(range(2), repeat=2)))
    cost = (states[:, None] != states).sum(2).astype(float)
    # The optimum lies where a cell keeps its mass, and the data's own ratios hit those points.
    ratios = [a / (a + b) for a, b in itertools.permutations(mass, 2) if a + b]
    scan = [*np.linspace(0, 1, 31), *ratios, mass[0] + mass[1], mass[0] + mass[2]]
    best = min(
        ot.emd2(mass, np.outer([p, 1 - p], [q, 1 - q]).ravel(), cost)
        for p, q in itertools.product(scan, repeat=2)
    )
    table = raw_fit(oracle.records_of(counts), repair=["x", "y"], solver=solver)
    assert table.summary.cost <= best * (1.05 if solver == "sinkhorn" else 1) + 1e-9
    assert table.summary.cost >= best - 2 / 30


@pytest.mark.parametrize("solver", FREE_SOLVERS)
def test_only_a_given_column_may_change(solver):
    records = oracle.records_of(oracle.random_counts(3, (2, 2, 2), zeros=0))
    oracle.assert_keeps_promise(raw_fit(records, repair=["z"], solver=solver), records)


def test_a_given_column_with_one_value_cannot_repair_anything():
    records = oracle.records_of(np.array([[[9], [1]], [[1], [9]]]))
    with pytest.raises(InfeasibleError, match="no feasible repair"):
        fit(records, Spec(["x"], ["y"], ["z"], repair=["z"], smoothing=0), count="n")


def test_qclp_objective_never_rises():
    table = raw_fit(oracle.records_of(oracle.random_counts(1)), repair=["x", "y"], solver="qclp")
    assert (np.diff(table.summary.objective) <= 1e-12).all()
    assert table.summary.objective[-1] == pytest.approx(table.summary.cost)


def test_a_plan_that_breaks_the_promise_is_never_returned(monkeypatch):
    nothing = Solution(Attempt(Plan.join([]), np.zeros(1)), "optimal")
    monkeypatch.setattr("streamclean._fit.layers.solve", lambda *_: nothing)
    with pytest.raises(FitError, match="left a CMI"):
        fit(D2, Spec(["y"], ["z"], smoothing=0))


@pytest.mark.parametrize("rho", [32, 1e4])
@pytest.mark.parametrize("scale", [1e-6, 1e3])
def test_sinkhorn_gives_the_same_plan_at_any_scale_of_cost(scale, rho):
    """POT 54: zero masses, sharp regularisation and large costs."""
    counts = oracle.random_counts(5, (5, 3, 2), zeros=0.4)
    cost, records = random_cost(5, 5), oracle.records_of(counts)
    tables = [
        raw_fit(records, solver="sinkhorn", sinkhorn={"rho": rho}, columns=listed(cost * factor))
        for factor in (1, scale)
    ]
    assert_optimal(tables[0], records, cost, oracle.one_sided_optimum(counts, cost))
    for record in records:
        plain, scaled = ({str(c): p for c, p in t.distribution(record)} for t in tables)
        assert scaled == pytest.approx(plain, abs=1e-7)
    assert np.isfinite(tables[1].summary.objective).all()


@pytest.mark.parametrize(
    "settings", [{"rho": 0.5}, {"lambda": 1}, {"rho": 5, "lambda": 10, "mu": 2}]
)
@pytest.mark.parametrize("repair", ["x", "xyz"])
def test_loose_sinkhorn_settings_still_keep_the_promise(settings, repair):
    records = oracle.records_of(oracle.random_counts(2))
    table = raw_fit(records, solver="sinkhorn", sinkhorn=settings, repair=list(repair))
    oracle.assert_keeps_promise(table, records)


@pytest.mark.parametrize("solver", ["exact", "sinkhorn"])
def test_unequal_groups_match_pots_barycentre(solver):
    """POT 870."""
    rows = np.array([[5, 3, 1, 1], [1, 1, 2, 6]]) / 10
    counts = (rows.T * [300, 700]).round().astype(int)[:, :, None]
    cost = np.subtract.outer(np.arange(4.0), np.arange(4.0)) ** 2
    centre = ot.lp.barycenter(rows.T, cost, np.array([0.3, 0.7]))
    optimum = sum(w * ot.emd2(row, centre, cost) for w, row in zip([0.3, 0.7], rows, strict=True))
    table = raw_fit(oracle.records_of(counts), solver=solver, columns=listed(cost))
    assert table.summary.cost == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_direction_of_a_cost_is_respected(solver):
    """POT 374: moving the larger group is cheaper, since the other way costs ten times more."""
    records = oracle.records_of(np.array([[[70], [0]], [[0], [30]]]))
    table = raw_fit(records, solver=solver, columns=listed(np.array([[0, 1], [10, 0]])))
    assert table.distribution(records[0]) == [({"x": "x1"}, 1)]
    assert table.distribution(records[1]) == [({}, 1)]


@pytest.mark.parametrize("seed", range(5))
def test_the_entropic_plan_is_near_the_optimum_before_it_is_finished(seed):
    counts = oracle.random_counts(seed, (4, 3, 2))
    cost = random_cost(seed, 4)
    problem = Problem(
        counts.transpose(2, 1, 0) / counts.sum(), Shape(1, 3, 1, 1, 4), SumCost((cost,))
    )
    rough = relax(problem, problem.mass, {}).sparse(problem)
    assert problem.costs(rough).sum() == pytest.approx(
        oracle.one_sided_optimum(counts, cost), rel=0.05
    )
    assert problem.cmi(problem.push(rough)).max() < 1e-3


@pytest.mark.parametrize("rho", [0.5, 5_000])
def test_both_kernels_equal_the_dense_product(rho):
    from scipy.special import logsumexp

    cost = SumCost((random_cost(0, 3), random_cost(1, 4, forbidden=0.3)))
    dense = (cost.factors[0][:, None, :, None] + cost.factors[1][None, :, None, :]).reshape(12, 12)
    full = FullCost(lambda source, to: dense[source % 12], 12)
    vector = np.random.default_rng(0).normal(size=(2, 12)) * 20
    for each in (
        kernel.AxisKernel(cost),
        kernel.ArcKernel(Problem(np.ones((1, 2, 12)), Shape(1, 2, 1, 1, 12), full)),
    ):
        each.set_rho(rho)
        for shift in (0, 1, 900):
            given = vector + shift * np.arange(12)
            assert each.forward(given) == pytest.approx(logsumexp(given[:, None] - rho * dense, 2))
            assert each.backward(given) == pytest.approx(
                logsumexp(given[:, None] - rho * dense.T, 2)
            )


def test_adult_and_compas_reach_the_known_optimum(adult_train, adult_spec):
    compas = pd.read_csv(datasets.COMPAS), Spec.load(datasets.COMPAS_SPEC), 0.140867, 0.05535
    for frame, spec, optimum, before in [(adult_train, adult_spec, 0.107497, 0.12169), compas]:
        table = fit(frame, spec.replace(smoothing=0))
        assert table.summary.cost == pytest.approx(optimum, abs=5e-7)
        assert table.summary.cmi == pytest.approx(before, abs=5e-6)
        assert table.summary.status == "optimal"

        def binned(record, spec=spec):
            edges = {name: spec.column(name).edges for name in spec.names}
            return {n: int(np.digitize(record[n], e)) if e else record[n] for n, e in edges.items()}

        counted = frame.value_counts(list(spec.names)).reset_index(name="n").to_dict("records")
        moves = [(binned(a), binned(b), mass) for a, b, mass in oracle.pushed(table, counted)]
        changed = sum(mass * sum(a[name] != b[name] for name in a) for a, b, mass in moves)
        assert changed / len(frame) == pytest.approx(optimum, abs=5e-7)
        assert oracle.cmi([(b, mass) for _, b, mass in moves], spec.x, spec.y, spec.given) <= 1e-9


@pytest.mark.parametrize("target", ["nearest", "pooled"])
@pytest.mark.parametrize("smoothing", [0, "auto"])
@pytest.mark.parametrize("seed", range(6))
def test_counts_from_one_to_a_billion_keep_the_promise(seed, smoothing, target):
    counts = oracle.random_counts(seed, (3, 3, 4, 3), zeros=0.6)
    counts = np.ceil((counts > 0) * 1e9 ** np.random.default_rng(seed).random(counts.shape))
    records = oracle.records_of(counts, "abyz")
    spec = Spec(["a", "b"], ["y"], ["z"], smoothing=smoothing, target=target)
    assert oracle.served_cmi(fit(records, spec, count="n"), records) <= (
        1e-5 if smoothing else 1e-9
    )
