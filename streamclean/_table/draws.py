"""Uniform draws: from a seed, from the input itself, or from a record's identity.

Those from a seed or an identity are the same in every release.
"""

from __future__ import annotations

import enum
import hashlib
import itertools
import operator
import os
import secrets
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from streamclean._cells.rows import Record, fields
from streamclean._errors import DataError
from streamclean._table.keys import spelled
from streamclean._values.levels import level

OPENING = 32
"""With no seed given, this many records decide the draws, their own and all that follow."""

_ITEMS_READ = 64


class Seed(enum.Enum):
    """The seed that was not given."""

    FROM_INPUT = "from the input"

    def __repr__(self) -> str:
        return f"<{self.value}>"


class SeededDraws:
    """One sequence of draws in [0, 1), whether it is taken by ``one`` or by ``many``.

    >>> first, second = SeededDraws(0), SeededDraws(0)
    >>> [first.one(), *first.many(2).tolist(), first.one()] == second.many(4).tolist()
    True
    """

    def __init__(self, seed: int, taken: int = 0) -> None:
        self._seed = seed
        # Salted, or data that a user made with the same seed would be in step with the draws.
        salted = hashlib.sha256(b"streamclean:%d" % self._seed).digest()
        self._bits = np.random.PCG64(int.from_bytes(salted)).advance(taken)
        self._made = taken
        self._block: Iterator[float] = iter(())
        self.one: Callable[[], float] = itertools.chain.from_iterable(self._blocks()).__next__

    def many(self, count: int) -> np.ndarray:
        ready = np.fromiter(itertools.islice(self._block, count), float)
        made = self._make(count - len(ready))
        return np.concatenate([ready, made]) if len(ready) else made

    def _blocks(self) -> Iterator[Iterator[float]]:
        while True:
            self._block = iter(self._make(256).tolist())
            yield self._block

    def _make(self, count: int) -> np.ndarray:
        self._made += count
        bits = self._bits.random_raw(count)
        bits >>= np.uint64(11)
        return bits.view(np.int64) * 2.0**-53

    @property
    def position(self) -> tuple[int, int]:
        """The seed, and how many draws have been taken."""
        return self._seed, self._made - operator.length_hint(self._block)

    def __reduce__(self) -> tuple[Any, ...]:
        return SeededDraws, self.position


class Draws:
    """The draws of records that have no identity, one for each record in turn.

    A whole number as ``seed`` fixes the sequence, and a copy goes on with it. ``None`` takes the
    system's entropy. ``Seed.FROM_INPUT`` hashes the first records, every field of them, so that
    equal inputs draw alike and others do not. Each ``part`` has a sequence of its own.

    Unseeded copies and forked processes must not repeat one another, so they take new entropy or
    hash their next records. The original of a copy does the latter too: given the same records,
    the two go on alike.

    ``one`` gives the next draw, but is ``None`` while ``unread`` more records must be shown.
    """

    def __init__(self, seed: int | Seed | None, part: bytes = b"") -> None:
        self._seed, self._state = seed, part
        self.one: Callable[[], float] | None = None
        self.unread = 0
        self._begin()

    def skip_opening(self) -> None:
        """For a ``part`` that is random, to which the first records would add nothing."""
        self._follow(SeededDraws(int.from_bytes(_digest(self._state))))
        self.unread = 0

    def next(self, record: Record) -> float:
        """The draw of the next record."""
        if self.one is not None:
            return self.one()
        self._state = _digest(self._state + _fingerprint(record))
        self.unread -= 1
        if not self.unread:
            self._follow(SeededDraws(int.from_bytes(self._state)))
        return (int.from_bytes(self._state[:8]) >> 11) * 2.0**-53

    def many(self, count: int, first: Sequence[Record]) -> np.ndarray:
        """The draws of ``count`` records, of which ``first`` holds at least the ``unread``."""
        opening = [self.next(record) for record in first[: min(count, self.unread)]]
        if len(opening) == count:
            return np.array(opening, float)
        rest = self._sequence.many(count - len(opening))
        return np.concatenate([opening, rest]) if opening else rest

    def set_aside(self, count: int, first: Sequence[Record]) -> Callable[[int, int], np.ndarray]:
        """Skip what ``many`` would give, and return a function from a start and a stop to those."""
        opening = self.many(min(count, self.unread), first)
        seed, taken = self._sequence.position if self.one else (0, 0)
        if count > len(opening):
            self._follow(SeededDraws(seed, taken + count - len(opening)))
        stopped: dict[int, SeededDraws] = {}  # Going on is quicker than starting anew.

        def draws(start: int, stop: int) -> np.ndarray:
            early, at = opening[start:stop], taken + max(start - len(opening), 0)
            later = stopped.pop(at, None) or SeededDraws(seed, at)
            found = later.many(stop - start - len(early))
            stopped.clear()
            stopped[later.position[1]] = later
            return np.concatenate([early, found]) if len(early) else found

        return draws

    def _begin(self) -> None:
        seed = self._seed
        if isinstance(seed, int):
            own = int.from_bytes(_digest(b"%d:%b" % (seed, self._state))) if self._state else seed
            self._follow(SeededDraws(own))
            return
        _UNSEEDED.add(self)
        if seed is None:
            self._follow(SeededDraws(secrets.randbits(64)))
        else:
            if self.one is not None:  # What it has drawn since the opening must count too.
                self._state = _digest(b"%b%r" % (self._state, self.one()))
            self.one, self.unread = None, OPENING

    def _follow(self, sequence: SeededDraws) -> None:
        self._sequence, self.one = sequence, sequence.one

    def __getstate__(self) -> tuple[Any, ...]:
        if self._seed is Seed.FROM_INPUT:
            self._begin()
        return self._seed, self._state, self._sequence if self.one else None

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._seed, self._state, sequence = state
        self.one, self.unread = None, 0
        if sequence is not None:
            self._follow(sequence)
        if not isinstance(self._seed, int):
            self._begin()

    @staticmethod
    def _after_fork() -> None:
        for draws in list(_UNSEEDED):
            draws._begin()


_UNSEEDED: weakref.WeakSet[Draws] = weakref.WeakSet()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=Draws._after_fork)


def _digest(data: bytes) -> bytes:
    return hashlib.blake2b(data, digest_size=16).digest()


def _fingerprint(record: Record) -> bytes:
    """The same for one record in any format: no order of fields, no types, no missing values."""
    texts = [(name, _text(value, depth=4)) for name, value in fields(record).items()]
    return ascii(sorted(pair for pair in texts if pair[1])).encode()


def _text(value: Any, depth: int) -> str:
    if isinstance(value, Mapping):
        value = [item for _, item in sorted(fields(value).items(), key=operator.itemgetter(0))]
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return ",".join(_text(item, depth - 1) for item in value[:_ITEMS_READ]) if depth else ""
    try:
        found = level(value)
    except DataError:
        # The text of any other object may hold its address, which differs from run to run.
        return ascii(value) if isinstance(value, bytes | str) else ""
    return "" if found is None else str(int(found) if isinstance(found, bool) else found)


def keyed_draws(seed: int) -> Callable[[object], float | None]:
    """A function from an identity to its draw in [0, 1), or to ``None`` if it is missing.

    The draw is the top 53 bits of the 8-byte BLAKE2b of ``SEED:IDENTITY``, over 2**53.

    >>> keyed_draws(0)(7) == keyed_draws(0)("7") != keyed_draws(1)(7)
    True
    """
    fresh = _keyed_hash(seed).copy
    from_bytes = int.from_bytes

    def draw(identity: object) -> float | None:
        text = identity if type(identity) is bytes else spelled(identity)
        if text is None:
            return None
        digest = fresh()
        digest.update(text)
        return (from_bytes(digest.digest()) >> 11) * 2.0**-53

    return draw


def draws_of_integers(seed: int, identities: np.ndarray) -> np.ndarray:
    """What :func:`keyed_draws` gives for each, in half the time.

    >>> keys = [-(2**63), -1, 0, 7, 2**63 - 1]
    >>> draws_of_integers(3, np.array(keys)).tolist() == list(map(keyed_draws(3), keys))
    True
    """
    return _draws_of_texts(seed, map(b"%d".__mod__, identities.tolist()))


def draws_of_identities(seed: int, identities: Sequence[Any]) -> np.ndarray:
    """The same for any identities, of which none may be missing."""
    texts = [one if type(one) is bytes else spelled(one) for one in identities]
    if not all(texts):
        raise DataError("a record has no value for its key")
    return _draws_of_texts(seed, texts)


def _draws_of_texts(seed: int, texts: Iterable[Any]) -> np.ndarray:
    fresh, digests = _keyed_hash(seed).copy, []
    for text in texts:
        digest = fresh()
        digest.update(text)
        digests.append(digest.digest())
    return (np.frombuffer(b"".join(digests), ">u8") >> np.uint64(11)) * 2.0**-53


def _keyed_hash(seed: int) -> hashlib.blake2b:
    return hashlib.blake2b(b"%d:" % seed, digest_size=8)
