"""Records in which x and y both follow twelve normal given columns."""

import numpy as np
import pandas as pd

GIVEN = [f"z{i}" for i in range(12)]

SHAPES = {
    "their sum": lambda z: z.sum(axis=1) / 12**0.5,
    "the square of their sum": lambda z: z.sum(axis=1) ** 2 / 12 - 1,
    "a sine, a square and a product": lambda z: (
        np.sin(2 * z[:, 0]) + z[:, 1] ** 2 - 1 + z[:, 2] * z[:, 3]
    ),
    "steps": lambda z: 1.5 * np.sign(z[:, 0] * z[:, 1]) + (z[:, 2] > 0.5),
}


def confounded(shape, records, effect, seed):
    """The mean of x and the log odds of y are 1.5 times the shape. y moves x by ``effect``."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(records, len(GIVEN)))
    shared = 1.5 * SHAPES[shape](z)
    y = (rng.random(records) < 1 / (1 + np.exp(-shared))).astype(int)
    return pd.DataFrame(z, columns=GIVEN).assign(
        x=shared + rng.normal(size=records) + effect * y, y=y
    )
