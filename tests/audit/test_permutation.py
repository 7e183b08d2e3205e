import collections
import itertools
import math

import numpy as np
import pytest
from scipy import stats

from streamclean._audit import permutation
from streamclean._measures.dependence import Contingency


def contingency(*tables):
    cells = [
        (stratum, x, y, count)
        for stratum, table in enumerate(tables)
        for (y, x), count in np.ndenumerate(np.array(table))
        if count
    ]
    return Contingency(*np.array(cells).T, example=np.arange(len(tables)))


def shuffled(table, copies):
    """Random tables with the margins of ``table``, shape (copies, rows, columns)."""
    cells = contingency(table)
    rows, columns = (permutation._margin(cells, side)[0] for side in (cells.y, cells.x))
    copy, row, column, counts = permutation.shuffle(rows, columns, copies, np.random.default_rng(0))
    drawn = np.zeros((copies, *np.shape(table)), np.int64)
    drawn[copy, row, column] = counts
    return drawn


def law(table):
    return stats.random_table(np.sum(table, 1), np.sum(table, 0))


def test_tables_follow_the_exact_law():
    table, copies = [[2, 0, 1], [1, 1, 0], [0, 2, 1]], 40_000
    seen = collections.Counter(map(tuple, shuffled(table, copies).reshape(copies, -1).tolist()))
    expected = law(table).pmf(np.reshape(list(seen), (-1, 3, 3))) * copies
    assert expected.sum() == pytest.approx(copies)
    assert stats.chisquare(list(seen.values()), expected).pvalue > 0.01


@pytest.mark.parametrize(
    "table",
    [
        [[4 * 10**12, 10**12], [10**12, 3 * 10**12]],
        [[10**12, 4], [2 * 10**12, 6]],
        [[6, 4], [10**12, 2 * 10**12]],
        [[2 * 10**12, 10**12], [5, 5]],
    ],
)
def test_trillions_of_records(table):
    drawn = shuffled(table, 20_000)
    rows, columns = np.sum(table, 1), np.sum(table, 0)
    assert (drawn.sum(2) == rows).all() and (drawn.sum(1) == columns).all() and drawn.min() >= 0
    total = int(rows.sum())
    variance = math.prod(map(int, [*rows, *columns])) / (total**2 * (total - 1))
    errors = (drawn[:, 0, 0] - int(rows[0]) * int(columns[0]) / total) / math.sqrt(variance)
    assert abs(errors.mean()) < 0.03 and errors.std() == pytest.approx(1, abs=0.03)


def test_the_p_value_agrees_with_listing_every_table():
    tables = [[5, 1], [2, 4]], [[3, 1], [1, 3]]

    def outcomes(table):
        (a, b), (c, d) = table
        for k in range(-min(a, d), min(b, c) + 1):
            other = [[a + k, b - k], [c - k, d + k]]
            yield g(other), law(table).pmf(other)

    def g(table):
        return stats.chi2_contingency(table, correction=False, lambda_=0).statistic

    observed = sum(map(g, tables))
    pairs = itertools.product(*map(outcomes, tables))
    exact = sum(p * q for (s, p), (t, q) in pairs if s + t >= observed - 1e-9)
    cells = contingency(*tables, [[7, 3]])
    found = [permutation.permutation_test(cells, np.random.default_rng(s))[0] for s in range(40)]
    assert np.mean(found) == pytest.approx(exact, rel=0.06)


def test_sparse_independent_data_is_seldom_accused():
    rng = np.random.default_rng(1)
    found = [
        permutation.permutation_test(contingency(*rng.poisson([[2, 1, 0.2]] * 2, (15, 2, 3))), rng)
        for _ in range(100)
    ]
    assert stats.kstest([p for p, _ in found], "uniform").pvalue > 0.01


def test_nothing_to_shuffle():
    cells = contingency([[3, 4]], [[1], [2]])
    assert permutation.permutation_test(cells, np.random.default_rng(0)) == (1.0, 0)
