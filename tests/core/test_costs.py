"""Named costs against SciPy's distances, and the choices of target, strength and unseen."""

import itertools
import math
import pickle

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.spatial import distance

from streamclean import Repairer, Spec, SpecError, Table, UnseenError, fit
from streamclean._costs import mlkr
from tests.core import oracle

NAMES = "abyz"


def numeric_records(seed):
    counts = oracle.random_counts(seed, (3, 3, 2, 2), zeros=0)
    cells = list(np.ndindex(counts.shape))
    points = np.repeat(cells, counts.ravel(), axis=0)
    records = [{**dict(zip(NAMES, c, strict=True)), "n": int(counts[c])} for c in cells]
    return counts, records, lambda cell: (np.array(cell) - points.mean(0)) / points.std(0)


@pytest.mark.parametrize("solver", ["exact", "sinkhorn"])
@pytest.mark.parametrize("name", ["euclidean", "sqeuclidean", "cosine", "correlation", "auto"])
def test_named_costs_are_scipys_on_standardised_columns(name, solver):
    _, records, standard = numeric_records(1)
    measure = getattr(distance, "cityblock" if name == "auto" else name)

    def cost(old, new):
        return measure(*(standard([record[n] for n in NAMES]) for record in (old, new)))

    spec = Spec(["a", "b"], ["y"], ["z"], smoothing=0)
    table = fit(records, spec.replace(cost=name, solver=solver), count="n")
    oracle.assert_keeps_promise(table, records)
    assert table.summary.cost == pytest.approx(oracle.mean_cost(table, records, cost), abs=1e-9)
    optimum = fit(records, spec.replace(cost=cost), count="n").summary.cost
    assert table.summary.cost == pytest.approx(optimum, rel=1e-7 if solver == "exact" else 0.05)


def test_euclidean_matches_the_linear_program():
    counts, records, standard = numeric_records(2)
    points = [standard((a, b, 0, 0)) for a, b in itertools.product(range(3), repeat=2)]
    optimum = oracle.one_sided_optimum(counts.reshape(9, 2, 2), distance.cdist(points, points))
    table = fit(records, Spec(["a", "b"], ["y"], ["z"], smoothing=0, cost="euclidean"), count="n")
    assert table.summary.cost == pytest.approx(optimum, abs=1e-9)


@pytest.mark.parametrize("solver", ["qclp", "sinkhorn"])
@pytest.mark.parametrize("name", ["euclidean", "cosine", "mlkr"])
def test_blind_repair_takes_costs_that_are_not_sums(name, solver):
    _, records, _ = numeric_records(3)
    label = "y" if name == "mlkr" else None
    spec = Spec(["a"], ["y"], ["b"], smoothing=0, cost=name, label=label)
    blind = fit(records, spec.replace(repair=spec.names, solver=solver), count="n")
    oracle.assert_keeps_promise(blind, records)
    assert blind.summary.cost <= fit(records, spec, count="n").summary.cost + 1e-9


def test_a_function_sees_whole_records_and_may_forbid_moves():
    def cost(old, new):
        assert set(old) == set(new) == {"x", "y", "z"}
        return math.inf if old["y"] == "y1" else 1

    records = oracle.records_of(oracle.random_counts(0, (3, 2, 2), zeros=0))
    table = fit(records, Spec(["x"], ["y"], ["z"], cost=cost), count="n")
    assert table.summary.edited_by_group['y = "y1"'] == 0 < table.summary.edited
    assert pickle.loads(pickle.dumps(table)) == table
    with pytest.raises(SpecError, match="cannot store a cost function"):
        fit(records, table.spec, count="n")


@pytest.mark.parametrize("cost", [lambda a, b: -1, lambda a, b: math.nan, lambda a, b: a["q"]])
def test_a_bad_function_is_named(cost):
    with pytest.raises(SpecError, match="the cost function"):
        fit(oracle.records_of(oracle.random_counts(0)), Spec(["x"], ["y"], cost=cost), count="n")


def test_costs_about_no_value_in_the_data_are_refused():
    spec = Spec(["x"], ["y"], columns={"x": {"costs": {"x_0": {"x_1": math.inf}}}})
    with pytest.raises(SpecError, match=r'columns\.x\.costs names "x_0".*did you mean "x0"'):
        fit(oracle.records_of(oracle.random_counts(0)), spec, count="n")


def test_mlkr_gradient_matches_differences():
    random = np.random.default_rng(0)
    points, answers, flat = (
        random.normal(size=(15, 3)),
        random.normal(size=(15, 2)),
        random.random(9),
    )
    numeric = approx_fprime(flat, lambda v: mlkr.loss(v, points, answers)[0], 1e-7)
    assert mlkr.loss(flat, points, answers)[1] == pytest.approx(numeric, abs=1e-5)


def test_mlkr_spares_what_predicts_the_label_and_refits_without_labels():
    random = np.random.default_rng(0)
    a, b = random.integers(0, 4, (2, 600))
    rows = [
        {"a": i, "b": j, "y": int(i + j + noise > 3), "score": i}
        for i, j, noise in zip(a.tolist(), b.tolist(), random.normal(size=600), strict=True)
    ]
    table = fit(rows, Spec(["a", "b"], ["y"], cost="mlkr", label="score", smoothing=0))
    metric = table.spec.metric
    lengths = dict(
        zip(
            (f[0] for f in metric["features"]),
            np.linalg.norm(metric["matrix"], axis=0),
            strict=True,
        )
    )
    assert lengths["a"] > 2 * lengths["b"]
    unlabelled = [{name: row[name] for name in "aby"} for row in rows]
    again = fit(unlabelled, Table.from_bytes(table.to_bytes()).spec)
    assert again.summary.cost == pytest.approx(table.summary.cost)


@pytest.mark.parametrize("cost", ["hamming", "listed"])
@pytest.mark.parametrize("target", ["pooled", {"y": "y1"}])
@pytest.mark.parametrize("seed", range(4))
def test_a_fixed_target_is_reached_at_least_cost(seed, target, cost):
    counts = oracle.random_counts(seed, (4, 3, 2), zeros=0)
    records = oracle.records_of(counts)
    wanted = counts.sum(1) if target == "pooled" else counts[:, 1]
    wanted = wanted / wanted.sum(0)
    matrix = 1 - np.eye(4)
    columns = {}
    if cost == "listed":
        matrix[0, 1], matrix[2, 3] = 5, 0.1
        columns = {"x": {"costs": {"x0": {"x1": 5}, "x2": {"x3": 0.1}}}}
    spec = Spec(["x"], ["y"], ["z"], smoothing=0, target=target, columns=columns)
    table = fit(records, spec, count="n")
    oracle.assert_keeps_promise(table, records)
    reached = np.zeros((4, 2))
    for _, new, mass in oracle.pushed(table, records):
        reached[int(new["x"][1]), int(new["z"][1])] += mass
    assert reached / reached.sum(0) == pytest.approx(wanted)
    assert table.summary.cost == pytest.approx(oracle.one_sided_optimum(counts, matrix, wanted))


def test_a_stratum_without_the_trusted_group_takes_its_overall_distribution():
    records = [{"x": "a", "y": "M", "z": 0}, {"x": "b", "y": "F", "z": 1}]
    table = fit(records, Spec(["x"], ["y"], ["z"], smoothing=0, target={"y": "M"}))
    assert table.distribution(records[1]) == [({"x": "a"}, 1)]


def test_an_absent_trusted_group_is_refused():
    with pytest.raises(SpecError, match=r'no record is in that group; did you mean "Male"'):
        fit([{"x": 1, "y": "Male"}], Spec(["x"], ["y"], target={"y": "Mael"}))


@pytest.mark.parametrize("strength", [0, 0.3, 1])
def test_strength_scales_every_move(strength):
    records = oracle.records_of(oracle.random_counts(1))
    spec = Spec(["x"], ["y"], ["z"], smoothing=0)
    full, part = (fit(records, spec.replace(strength=s), count="n") for s in (1, strength))
    assert oracle.mean_cost(part, records) == pytest.approx(strength * full.summary.cost)
    assert part.summary.served_cmi == pytest.approx(oracle.served_cmi(part, records), abs=1e-12)


class TestUnseen:
    records = ({"x": "a", "y": "M", "z": 0, "n": 30}, {"x": "b", "y": "F", "z": 0, "n": 10})
    strangers = (
        {"x": "new", "y": "F", "z": 0},
        {"x": "b", "y": "new", "z": 0},
        {"x": "b", "y": "F", "z": 9},
        {"x": "b", "y": "M", "z": 0},
    )

    def repairer(self, unseen):
        spec = Spec(["x"], ["y"], ["z"], smoothing=0, unseen=unseen)
        return Repairer(Table.from_bytes(fit(self.records, spec, count="n").to_bytes()))

    def test_pass(self):
        repairer = self.repairer("pass")
        assert tuple(map(repairer.repair, self.strangers)) == self.strangers
        assert (repairer.seen, repairer.edited, repairer.unseen) == (4, 0, 4)

    def test_resample(self):
        repairer = self.repairer("resample")
        for stranger in self.strangers:
            assert repairer.repair(stranger) == {**stranger, "x": "a"}
            assert repairer.table.distribution(stranger) == [({"x": "a"}, 1)]
        assert repairer.unseen == 4

    def test_error(self):
        repairer = self.repairer("error")
        with pytest.raises(UnseenError, match='the value "new" of column "x"'):
            repairer.repair(self.strangers[0])
        with pytest.raises(UnseenError, match='x = "b", y = "M"'):
            repairer.table.distribution(self.strangers[3])
        assert repairer.repair({"x": None, "y": "F", "z": 0})["x"] is None
