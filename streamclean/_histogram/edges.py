"""Where to cut a column's numbers into equally full bins."""

from __future__ import annotations

import numpy as np

from streamclean._values.levels import whole_if_exact


def quantile_edges(
    values: np.ndarray, weights: np.ndarray, bins: int, at_values: bool = False
) -> tuple[float, ...]:
    """Cut rising values into equally full bins. With ``at_values``, each edge is one of them.

    A common value gets a bin of its own wherever it lies, and the rest share the other bins.

    >>> quantile_edges(np.arange(5.0), np.array([1, 1, 1, 1, 96]), 3)
    (2, 4)
    """
    pairs = [(float(values[cut - 1]), float(values[cut])) for cut in _cuts(weights, bins)]
    return tuple(
        whole_if_exact(high) if at_values else _round_edge(low, high) for low, high in pairs
    )


def _cuts(weights: np.ndarray, bins: int) -> list[int]:
    """The index at which each bin but the first starts."""
    size = len(weights)
    if bins < 2 or size < 2:
        return []
    cuts = _upward(weights, bins)
    peak, total = int(weights.argmax()), weights.sum()
    on_top = peak == size - 1 and weights[peak] * bins >= total
    crowding = 2 * weights[peak] >= total or len(cuts) + 1 < min(bins, size)
    if not (on_top or (crowding and (bins > 2 or peak == 0))):
        return cuts
    if peak == 0:
        return [1, *(1 + cut for cut in _side(weights[1:], bins - 1))]
    # Cut outward from the common value, so that mirrored numbers get mirrored bins.
    below, above = weights[:peak][::-1], weights[peak + 1 :]
    under = bins - 1
    if len(above):
        fair = round(under * below.sum() / (below.sum() + above.sum()))
        under = min(max(fair, 1, under - len(above)), under - 1, len(below))
    lower = [peak - cut for cut in reversed(_side(below, under))]
    upper = [peak + 1 + cut for cut in (0, *_side(above, bins - 1 - under))] if len(above) else []
    return [*lower, peak, *upper]


def _side(weights: np.ndarray, bins: int) -> list[int]:
    cuts = _upward(weights, bins) if bins > 1 and len(weights) else []
    return cuts if len(cuts) + 1 >= min(bins, len(weights)) else _cuts(weights, bins)


def _upward(weights: np.ndarray, bins: int) -> list[int]:
    """Fill bins from the first value on, sharing out anew what a common value leaves."""
    upto = np.cumsum(weights)
    cuts: list[int] = []
    start = 0
    for left in range(bins, 1, -1):
        if start >= len(weights) - 1:
            break
        done = upto[start - 1] if start else 0.0
        goal = done + (upto[-1] - done) / left
        last = min(int(np.searchsorted(upto, goal)), len(weights) - 2)
        if last > start and goal - upto[last - 1] < upto[last] - goal:
            last -= 1
        start = last + 1
        cuts.append(start)
    return cuts


def _round_edge(below: float, above: float) -> float:
    """A short number to cut at. Between fractions it is neither, so rounding cannot cross it."""
    if below.is_integer() and above.is_integer():
        return whole_if_exact(above)
    middle = below / 2 + above / 2
    shortened = (float(f"{middle:.{digits}g}") for digits in range(1, 18))
    edge = next((edge for edge in shortened if below < edge < above), above)
    return int(edge) if edge.is_integer() else edge
