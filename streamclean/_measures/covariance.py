"""Shah and Peters' generalised covariance measure.

Take from a feature of x, and from a group's indicator, what the given columns say of each. If the
constraint holds, the product of what is left has mean 0, as long as either was taken out well.
"""

from __future__ import annotations

import numpy as np


def products(
    values: np.ndarray, members: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sum of products, and its variance, for each feature and group: both (k, g).

    ``values`` (k, n) and ``members`` (g, n) are residuals, and ``spread`` (g, n) is the variance
    that each member's should have, up to a factor.
    """
    squares, seen = values**2, members**2
    expected = spread * (seen.sum(axis=1) / np.maximum(spread.sum(axis=1), 1e-12))[:, None]
    # Where a rare value never meets a rare group, the products seen understate the variance.
    return values @ members.T, np.maximum(squares @ seen.T, squares @ expected.T)
