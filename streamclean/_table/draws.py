"""Draws that follow from a record's identity. They must be the same in every release."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from decimal import Decimal

from streamclean._errors import DataError
from streamclean._levels import level


def keyed_draws(seed: int) -> Callable[[object], float | None]:
    """A function from an identity to its draw in [0, 1), or to ``None`` if it is missing.

    The draw is the top 53 bits of the 8-byte BLAKE2b of ``SEED:IDENTITY``, over 2**53.

    >>> keyed_draws(0)(7) == keyed_draws(0)("7") != keyed_draws(1)(7)
    True
    """
    fresh = hashlib.blake2b(b"%d:" % seed, digest_size=8).copy
    from_bytes = int.from_bytes

    def draw(identity: object) -> float | None:
        text = identity if type(identity) is bytes else _spelled(identity)
        if text is None:
            return None
        digest = fresh()
        digest.update(text)
        return (from_bytes(digest.digest()) >> 11) * 2.0**-53

    return draw


def _spelled(identity: object) -> bytes | None:
    if type(identity) is int and abs(identity) < 2**63:
        return b"%d" % identity
    if isinstance(identity, Decimal) and identity.is_finite():
        identity = str(identity)  # A long id must not lose digits on the way through a float.
    try:
        found = level(identity)
    except DataError as error:
        raise DataError(f"a record's key cannot be hashed: {error}") from None
    if found is None:
        return None
    return str(int(found) if isinstance(found, bool) else found).encode()
