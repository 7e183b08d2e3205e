"""Made-up records whose dependence on the group is known."""

import numpy as np
import pandas as pd


def normal(rows, columns, seed=0, groups=2, correlation=0.6):
    """Correlated normal columns x0, x1 ... whose means differ by the group g."""
    shifts = np.random.default_rng(99).normal(0, 0.4, (groups, columns))
    random = np.random.default_rng(seed)
    sizes = np.arange(groups + 1, 1, -1)
    group = random.choice(groups, rows, p=sizes / sizes.sum())
    common, own = random.normal(size=(rows, 1)), random.normal(size=(rows, columns))
    values = correlation**0.5 * common + (1 - correlation) ** 0.5 * own + shifts[group]
    frame = pd.DataFrame(values.round(3), columns=[f"x{i}" for i in range(columns)])
    return frame.assign(g=[f"g{each}" for each in group])


def many_given(rows, effect=0.7, seed=0, columns=12):
    """x and y both follow the sum of the given columns z0, z1 ..., and y moves x by ``effect``."""
    random = np.random.default_rng(seed)
    given = random.normal(size=(rows, columns))
    total = given.sum(1) / columns**0.5
    y = (random.random(rows) < 1 / (1 + np.exp(-1.5 * total))).astype(int)
    frame = pd.DataFrame(given, columns=[f"z{i}" for i in range(columns)])
    return frame.assign(x=total + effect * y + random.normal(size=rows), y=y)


def effect_on_x(frame):
    """The coefficient of y in a least squares fit of x to y and the given columns."""
    known = np.c_[frame.y, frame.filter(like="z"), np.ones(len(frame))]
    return float(np.linalg.lstsq(known, frame.x, rcond=None)[0][0])


def towns(rows, strays=0.0):
    """300 towns, ten to a state. A share of ``strays`` name some state at random."""
    random = np.random.default_rng(0)
    b, shares = random.random(rows) < 0.4, random.dirichlet(np.ones(300), 2)
    town = np.where(b, *(random.choice(300, rows, p=each) for each in shares))
    state = np.where(random.random(rows) < strays, random.integers(0, 30, rows), town // 10)
    return pd.DataFrame({"town": town, "state": state}).map("n{}".format).assign(g=b)


MIXED = ["price", "visits", "gain", "size", "plan", "addon"]
SIZES = ["small", "medium", "large"]


def mixed(rows, seed=0):
    """Every kind of column. Only the plan "pro" has add-ons, and a gain never passes the price."""
    random = np.random.default_rng(seed)
    b = random.random(rows) < 0.4
    region = random.choice(["north", "south", "east"], rows)
    price = np.exp(random.normal(3 + 0.5 * b + 0.3 * (region == "north"), 0.5)).round(2)
    pro = random.random(rows) < np.where(b, 0.7, 0.25)
    gains = random.random(rows) < np.where(b, 0.5, 0.2)
    return pd.DataFrame(
        {
            "id": np.arange(rows) + seed * 10**6,
            "g": np.where(b, "b", "a"),
            "region": region,
            "price": np.where(random.random(rows) < 0.05, np.nan, price),
            "visits": 5 * random.poisson(np.where(b, 9, 6)),
            "gain": np.where(gains, (price * random.random(rows) ** 0.3).round(2), 0.0),
            "size": np.array(SIZES)[random.binomial(2, np.where(b, 0.65, 0.4))],
            "plan": np.where(pro, "pro", random.choice(["free", "basic"], rows)),
            "addon": np.where(pro, random.choice(["backup", "support"], rows), "nothing"),
        }
    )
