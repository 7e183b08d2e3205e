import math

import numpy as np
import pytest
from sklearn.metrics import confusion_matrix

from streamclean._audit import fairness


def arrays(*strata):
    """Each stratum is (others accepted, others refused, protected accepted, protected refused)."""
    size = len(strata)
    return [1, 0, 1, 0] * size, [0, 0, 1, 1] * size, np.repeat(range(size), 4), np.ravel(strata)


def test_odds_ratios_by_hand():
    data = arrays((30, 10, 20, 20), (4, 4, 2, 10))
    assert fairness.rod(*data) == pytest.approx((3 + 5) / 2)
    expected = (30 * 20 / 80 + 4 * 10 / 20) / (10 * 20 / 80 + 4 * 2 / 20)
    assert fairness.log_odds_ratio(*data) == pytest.approx(math.log(expected))


def test_strata_without_a_ratio_are_left_out():
    data = arrays((30, 10, 20, 20), (0, 50, 0, 3), (5, 5, 0, 0))
    assert fairness.rod(*data) == 3
    assert fairness.log_odds_ratio(*data) == pytest.approx(math.log(3))
    assert math.isnan(fairness.rod(*arrays((0, 50, 0, 3))))
    assert math.isnan(fairness.log_odds_ratio(*arrays((0, 50, 0, 3))))


def test_an_empty_cell():
    assert fairness.rod(*arrays((2, 1, 0, 3))) == pytest.approx(2.5 * 3.5 / (1.5 * 0.5))
    assert fairness.log_odds_ratio(*arrays((2, 1, 0, 3))) == math.inf


@pytest.fixture
def decisions():
    rng = np.random.default_rng(0)
    group, label = rng.integers(3, size=500), rng.integers(2, size=500)
    predicted = (rng.random(500) < 0.2 + 0.4 * label + 0.1 * group).astype(int)
    return predicted, label, np.array(["a", "b", "c"])[group], rng.integers(1, 5, 500)


def test_gaps_agree_with_confusion_matrices(decisions):
    predicted, label, group, weights = decisions
    inside = [group == name for name in "abc"]
    matrices = np.array(
        [confusion_matrix(label[i], predicted[i], sample_weight=weights[i]) for i in inside]
    )
    rates = matrices[:, :, 1] / matrices.sum(2)
    accepted = matrices[:, :, 1].sum(1) / matrices.sum((1, 2))
    assert fairness.equalised_odds(*decisions) == pytest.approx(np.ptp(rates, axis=0).max())
    assert fairness.demographic_parity(predicted, group, weights) == pytest.approx(np.ptp(accepted))


def test_scores_are_refused():
    with pytest.raises(ValueError, match="0 and 1"):
        fairness.demographic_parity([0.3, 0.9], ["a", "b"])
