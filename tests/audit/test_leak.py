"""The leak against closed forms and against scikit-learn's boosted trees."""

import math

import numpy as np
import pytest

from streamclean._measures.leak import THOROUGH, guess, leaks, sample

N = 6000


def entropy(*shares):
    return -sum(share * math.log(share) for share in shares)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_the_gain_is_the_information_of_a_noisy_copy(rng):
    group = rng.integers(2, size=N)
    copy = group ^ (rng.random(N) < 0.2)
    (found,) = leaks(group, [rng.normal(size=N)], [[copy]])
    assert found.gain == pytest.approx(math.log(2) - entropy(0.2, 0.8), abs=3 * found.error)
    assert (found.accuracy, found.auc) == pytest.approx((0.8, 0.8), abs=0.02)
    assert found.base_accuracy == pytest.approx(0.5, abs=0.02)


def test_what_the_given_columns_tell_is_no_leak(rng):
    group = rng.integers(2, size=N)
    given = group ^ (rng.random(N) < 0.2)
    (found,) = leaks(group, [given], [[given + rng.normal(size=N)]])
    assert not found.clear and found.base_accuracy > 0.78


def test_many_groups(rng):
    group = rng.integers(5, size=N)
    copy = np.where(rng.random(N) < 0.5, group, rng.integers(5, size=N))
    (found,) = leaks(group, [], [[copy]])
    assert found.gain == pytest.approx(math.log(5) - entropy(0.6, *[0.1] * 4), abs=0.04)


@pytest.mark.parametrize("way", ["together", "decimals", "gaps", "spread"])
def test_hidden_ways_to_tell(rng, way):
    group, other = rng.integers(2, size=(2, N))
    columns = {
        "together": [other, other ^ group],
        "decimals": [rng.integers(30, size=N) + 0.37 * group],
        "gaps": [np.where(group & other, np.nan, rng.normal(size=N))],
        "spread": [rng.normal(size=N) * (1 + 3 * group)],
    }[way]
    assert leaks(group, [], [columns])[0].gain > 0.15


def test_an_id_tells_nothing(rng):
    group = np.repeat([0, 1], N // 2)
    assert not leaks(group, [], [[np.arange(N)]])[0].clear


def test_counts_stand_for_repeated_records():
    group, column = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])
    counts = np.array([400, 100, 100, 400])
    repeated = leaks(np.repeat(group, counts), [], [[np.repeat(column, counts)]])
    assert leaks(group, [], [[column]], counts) == repeated
    drawn = sample(counts * 10**9, 5000)
    assert np.bincount(drawn) / 5000 == pytest.approx(counts / 1000, abs=0.03)


@pytest.mark.parametrize("groups", [[], [0], [0, 1], [3] * 50, list(range(50))])
def test_too_little_to_learn_from_is_no_leak(groups):
    column = np.arange(len(groups), dtype=float)[::-1] % 2
    (found,) = leaks(np.array(groups, int), [np.full(len(groups), np.nan)], [[column]])
    assert not found.clear and math.isfinite(found.error)


def test_it_agrees_with_scikit_learn(rng):
    from sklearn.ensemble import HistGradientBoostingClassifier
    from sklearn.metrics import log_loss, roc_auc_score
    from sklearn.model_selection import cross_val_predict

    data = rng.normal(size=(N, 4))
    group = rng.random(N) < 1 / (1 + np.exp(data[:, 0] + 2 * data[:, 1] * np.sign(data[:, 2])))
    model = HistGradientBoostingClassifier(max_leaf_nodes=15, early_stopping=True, random_state=0)
    base, full = (
        log_loss(group, cross_val_predict(model, part, group, cv=4, method="predict_proba"))
        for part in (data[:, :1], data)
    )
    without = guess(group, [data[:, 0]], THOROUGH)
    every = without.adding(list(data[:, 1:].T))
    found = every.over(without)
    assert found.gain == pytest.approx(base - full, rel=0.1)
    assert found.auc == pytest.approx(roc_auc_score(every.groups, every.chances()[1]), abs=1e-5)
