"""A small neural network, cross-fitted. It learns smooth interactions, which trees learn badly."""

from __future__ import annotations

import itertools

import numpy as np

_WIDTHS = (48, 24)
_BATCH = 128
_STEPS = 1000
_RATE = 0.012
_DECAY = 0.05
_CHECKS = 15
_SHARE_TO_CHECK = 0.1


def predict(inputs: np.ndarray, target: np.ndarray, fold: np.ndarray, seed: int) -> np.ndarray:
    """Predict ``target`` (n,) from ``inputs`` (d, n), each fold by a network that never saw it."""
    rng, folds = np.random.default_rng(seed), int(fold.max()) + 1
    x, y = (np.ascontiguousarray(rows.T, np.float32) for rows in (inputs, target[None]))
    others = [rng.permutation(np.flatnonzero(fold != f)) for f in range(folds)]
    usable = np.array([rows[: min(map(len, others))] for rows in others])
    checking, training = np.split(usable, [int(_SHARE_TO_CHECK * usable.shape[1]) + 1], axis=1)
    network = _Network((len(inputs), *_WIDTHS, 1), folds, rng)
    steps = int(np.clip(training.shape[1] // 4, _STEPS // 5, _STEPS))
    best, least = network.weights.copy(), np.full(folds, np.inf)
    mean, square = np.zeros_like(best), np.zeros_like(best)
    for step in range(1, steps + 1):
        batch = training[:, rng.integers(training.shape[1], size=_BATCH)]
        slope = network.slope(x[batch], y[batch])
        # AdamW, at a rate that falls to nothing.
        mean += 0.1 * (slope - mean)
        square += 0.01 * (slope**2 - square)
        rate = _RATE * min(step / 30, 1) * min(2 * (1 - step / (steps + 1)), 1)
        network.weights *= 1 - rate * _DECAY
        network.weights -= rate * mean / (np.sqrt(square / (1 - 0.99**step)) + 1e-8)
        if (steps - step) % (steps // _CHECKS) == 0:
            loss = ((network.layers(x[checking])[-1] - y[checking]) ** 2).mean(axis=(1, 2))
            best[loss < least], least = network.weights[loss < least], np.fmin(loss, least)
    network.weights[:] = best
    return network.layers(x[None])[-1][fold, np.arange(len(fold)), 0].astype(float)


class _Network:
    """The networks of all folds side by side. ``weights`` (folds, w) holds every parameter."""

    def __init__(self, sizes: tuple[int, ...], folds: int, rng: np.random.Generator) -> None:
        shapes = [(before + 1, after) for before, after in itertools.pairwise(sizes)]
        ends = np.cumsum([rows * columns for rows, columns in shapes])
        self.weights = np.zeros((folds, ends[-1]), np.float32)
        parts = zip(np.split(self.weights, ends[:-1], axis=1), shapes, strict=True)
        # Views of the weights. The last row of each is the bias.
        self._matrices = [part.reshape(folds, *shape) for part, shape in parts]
        for matrix in self._matrices[:-1]:
            matrix[:] = rng.normal(size=matrix.shape) / np.sqrt(matrix.shape[1])

    def layers(self, x: np.ndarray) -> list[np.ndarray]:
        layers = [x]
        for matrix in self._matrices:
            sums = layers[-1] @ matrix[:, :-1] + matrix[:, -1:]
            layers.append(sums if matrix is self._matrices[-1] else np.maximum(sums, 0))
        return layers

    def slope(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The gradient of the squared error, in the shape of ``weights``."""
        *layers, predicted = self.layers(x)
        error, parts = (predicted - y) / _BATCH, []
        for layer, matrix in zip(layers[::-1], self._matrices[::-1], strict=True):
            parts += [error.sum(axis=1), (layer.transpose(0, 2, 1) @ error).reshape(len(x), -1)]
            if layer is not x:
                error = (error @ matrix[:, :-1].transpose(0, 2, 1)) * (layer > 0)
        return np.concatenate(parts[::-1], axis=1)
