"""Independent answers: plain linear programs and sums that share no code with the product."""

import collections
import itertools
import math

import numpy as np
from scipy.optimize import linprog


def records_of(counts, names="xyz"):
    """Rows with a count column ``n``, from an array with one axis a column."""
    return [
        {**{name: f"{name}{i}" for name, i in zip(names, cell, strict=True)}, "n": int(n)}
        for cell, n in np.ndenumerate(counts)
        if n
    ]


def random_counts(seed, shape=None, zeros=0.25):
    """Counts by (x, y, z) in which every level occurs."""
    random = np.random.default_rng(seed)
    shape = shape or (random.integers(2, 6), random.integers(2, 5), random.integers(1, 4))
    while True:
        counts = random.integers(1, 40, shape) * (random.random(shape) > zeros)
        axes = range(len(shape))
        if all(counts.sum(tuple(j for j in axes if j != i)).all() for i in axes):
            return counts


def one_sided_optimum(counts, cost, target=None):
    """Least mean cost when only x moves; ``counts`` is (x, y, z). None if there is no repair."""
    total = 0.0
    for z in range(counts.shape[2]):
        joint = counts[:, :, z]
        size, groups = joint.shape
        # Unknowns: the flow for each (y, old x, new x), then the shared target.
        flows = np.arange(groups * size * size).reshape(groups, size, size)
        rows, totals = [], []
        for y, x in itertools.product(range(groups), range(size)):
            leaving, arriving = np.zeros((2, flows.size + size))
            leaving[flows[y, x]] = 1
            arriving[flows[y, :, x]] = 1
            arriving[flows.size + x] = -joint[:, y].sum()
            rows += [leaving, arriving]
            totals += [joint[x, y], 0]
        prices = np.concatenate([np.tile(cost.ravel(), groups), np.zeros(size)])
        bounds = [(0, 0 if np.isinf(price) else None) for price in prices]
        if target is not None:
            bounds[flows.size :] = [(share, share) for share in target[:, z]]
        result = linprog(np.nan_to_num(prices, posinf=0), A_eq=rows, b_eq=totals, bounds=bounds)
        if result.status == 2:
            return None
        total += result.fun
    return total / counts.sum()


def pushed(table, records):
    """The (record, mass) pairs that the table's public rows make of counted records."""
    return [
        (record, {**record, **changes}, record.get("n", 1) * probability)
        for record in records
        for changes, probability in table.distribution(record)
    ]


def cmi(weighted, x, y, given):
    """The conditional mutual information of (record, mass) pairs, from its definition."""
    sums = collections.defaultdict(float)
    for record, mass in weighted:
        a, b, c = (tuple(record.get(name) for name in side) for side in (x, y, given))
        for key in (("xyz", a, b, c), ("xz", a, c), ("yz", b, c), ("z", c), ("all",)):
            sums[key] += mass
    terms = [
        mass * math.log(mass * sums["z", k[3]] / (sums["xz", k[1], k[3]] * sums["yz", k[2], k[3]]))
        for k, mass in list(sums.items())
        if k[0] == "xyz" and mass > 0
    ]
    return sum(terms) / sums["all",]


def served_cmi(table, records):
    spec = table.spec
    return cmi([(new, mass) for _, new, mass in pushed(table, records)], spec.x, spec.y, spec.given)


def mean_cost(table, records, cost=None):
    """The mean of ``cost(old, new)``; by default, the number of columns changed."""
    cost = cost or (lambda old, new: sum(old[name] != new[name] for name in old))
    moves = pushed(table, records)
    return sum(mass * cost(old, new) for old, new, mass in moves) / sum(m for _, _, m in moves)


def assert_keeps_promise(table, records):
    assert served_cmi(table, records) <= 1e-9
    for record in records:
        outcomes = table.distribution(record)
        assert math.isclose(sum(probability for _, probability in outcomes), 1, abs_tol=1e-9)
        assert all(set(changes) <= set(table.spec.repair) for changes, _ in outcomes)
