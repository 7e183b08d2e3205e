"""Uniform draws, from a seed or from a record's identity. They are the same in every release."""

from __future__ import annotations

import hashlib
import itertools
import operator
import secrets
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from streamclean._table.keys import spelled


class SeededDraws:
    """One sequence of draws in [0, 1), whether it is taken by ``one`` or by ``many``.

    >>> first, second = SeededDraws(0), SeededDraws(0)
    >>> [first.one(), *first.many(2).tolist(), first.one()] == second.many(4).tolist()
    True
    """

    def __init__(self, seed: int | None, taken: int = 0) -> None:
        self._seed = secrets.randbits(64) if seed is None else seed
        # Salted, or data that a user made with the same seed would be in step with the draws.
        salted = hashlib.sha256(b"streamclean:%d" % self._seed).digest()
        self._bits = np.random.PCG64(int.from_bytes(salted)).advance(taken)
        self._made = taken
        self._block: Iterator[float] = iter(())
        self.one: Callable[[], float] = itertools.chain.from_iterable(self._blocks()).__next__

    def many(self, count: int) -> np.ndarray:
        ready = np.fromiter(itertools.islice(self._block, count), float)
        return np.concatenate([ready, self._make(count - len(ready))])

    def _blocks(self) -> Iterator[Iterator[float]]:
        while True:
            self._block = iter(self._make(256).tolist())
            yield self._block

    def _make(self, count: int) -> np.ndarray:
        self._made += count
        return (self._bits.random_raw(count) >> np.uint64(11)).view(np.int64) * 2.0**-53

    def __reduce__(self) -> tuple[Any, ...]:
        return SeededDraws, (self._seed, self._made - operator.length_hint(self._block))


def keyed_draws(seed: int) -> Callable[[object], float | None]:
    """A function from an identity to its draw in [0, 1), or to ``None`` if it is missing.

    The draw is the top 53 bits of the 8-byte BLAKE2b of ``SEED:IDENTITY``, over 2**53.

    >>> keyed_draws(0)(7) == keyed_draws(0)("7") != keyed_draws(1)(7)
    True
    """
    fresh = hashlib.blake2b(b"%d:" % seed, digest_size=8).copy
    from_bytes = int.from_bytes

    def draw(identity: object) -> float | None:
        text = identity if type(identity) is bytes else spelled(identity)
        if text is None:
            return None
        digest = fresh()
        digest.update(text)
        return (from_bytes(digest.digest()) >> 11) * 2.0**-53

    return draw
