"""The fairness baselines do what their authors say, so that the comparison is a fair one."""

import itertools

import numpy as np
import pandas as pd
import pytest

from benchmarks.fairness import capuchin, measures, methods

RULES = [capuchin.independent_coupling, capuchin.matrix_factorisation, capuchin.maxsat]
COUNTS = {
    (0, 0, 0): 30,
    (0, 0, 1): 8,
    (0, 1, 0): 10,
    (0, 1, 1): 12,
    (1, 0, 0): 5,
    (1, 1, 1): 7,
    (1, 2, 0): 9,
    (1, 2, 1): 9,
}
CELLS = pd.DataFrame([cell for cell, n in COUNTS.items() for _ in range(n)], columns=list("zxy"))


@pytest.mark.parametrize("rule", RULES)
def test_capuchin_reaches_independence_in_every_stratum(rule):
    cells = CELLS.assign(other=np.arange(len(CELLS)) % 3)
    repaired = capuchin.reweigh(cells, ["x"], ["y"], ["z"], rule)
    assert set(repaired["z"]) == {0, 1}
    for _, stratum in repaired.groupby("z"):
        joint = stratum.pivot_table("weight", "x", "y", "sum", fill_value=0).to_numpy()
        assert joint == pytest.approx(np.outer(joint.sum(1), joint.sum(0)) / joint.sum())


def test_the_coupling_matches_a_hand_calculation_and_carries_other_columns():
    cells = CELLS.assign(other=CELLS["x"] + 10)
    repaired = capuchin.reweigh(cells, ["x"], ["y"], ["z"], capuchin.independent_coupling)
    weights = repaired.set_index(["z", "x", "y", "other"])["weight"]
    assert weights[0, 0, 0, 10] == pytest.approx(38 * 40 / 60)
    assert weights[1, 0, 1, 10] == pytest.approx(5 * 16 / 30)
    assert weights.sum() == pytest.approx(len(CELLS))


def test_the_factorisation_is_the_one_that_scikit_learn_finds():
    from sklearn.decomposition import NMF

    counts, model = np.array([[30, 8, 0], [10, 12, 4]]), NMF(1, init="random", random_state=0)
    product = model.fit_transform(counts) @ model.components_
    expected = product * counts.sum() / product.sum()
    assert capuchin.matrix_factorisation(counts) == pytest.approx(expected, rel=1e-2)


@pytest.mark.parametrize("seed", range(5))
def test_maxsat_makes_as_few_changes_as_a_full_search(seed):
    counts = np.random.default_rng(seed).integers(0, 5, (3, 3))
    rows, columns = itertools.product(range(5), repeat=3), itertools.product((0, 1), repeat=3)
    least = min(abs(np.outer(*pair) - counts).sum() for pair in itertools.product(rows, columns))
    assert abs(capuchin.maxsat(counts) - counts).sum() == least


def test_a_redrawn_column_follows_its_stratum_whatever_the_group():
    redrawn = capuchin.redraw(pd.concat([CELLS] * 200), CELLS, ["x"], ["z"], seed=0)
    shares = (redrawn["x"] == 0).groupby([redrawn["z"], redrawn["y"]]).mean()
    assert shares.tolist() == pytest.approx([38 / 60, 38 / 60, 5 / 30, 5 / 30], abs=0.03)


def test_decorrelated_columns_have_one_mean_in_both_groups():
    fitted, served = methods.decorrelate(CELLS, CELLS[:5], ["x"], ["y"])
    assert fitted[CELLS["y"] == 0].mean(0) == pytest.approx(fitted[CELLS["y"] == 1].mean(0))
    assert served == pytest.approx(fitted[:5])


def test_the_gap_in_strata_counts_a_stratum_with_one_decision():
    decision = np.array([1, 1, 1, 0, 0, 0, 0, 0], bool)
    protected = np.array([0, 0, 1, 1, 0, 0, 1, 1], bool)
    assert measures.stratum_gap(decision, protected, np.repeat([0, 1], 4)) == (0.5 + 0) / 2
