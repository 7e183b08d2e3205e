"""One-dimensional arrays inside msgpack, as ``[type, little-endian bytes]``."""

from __future__ import annotations

from typing import Any

import numpy as np

_WHOLE = ("u1", "u2", "u4", "u8")


def require(condition: object, fault: str) -> None:
    """For readers of payloads: ``unpack`` words the error."""
    if not condition:
        raise ValueError(fault)


def pack_array(array: np.ndarray) -> list[Any]:
    """Store floats as ``f8``, and whole numbers from 0 up in the smallest type that fits."""
    if array.dtype.kind == "f":
        name = "f8"
    else:
        name = f"u{np.min_scalar_type(int(array.max(initial=0))).itemsize}"
    return [name, array.astype("<" + name).tobytes()]


def unpack_array(packed: Any, *, below: int | None = None) -> np.ndarray:
    """Read whole numbers that are all ``below`` a bound or, with no bound, finite floats."""
    name, data = packed
    if name not in (("f8",) if below is None else _WHOLE):
        raise ValueError("an array has the wrong type")
    array = np.frombuffer(data, "<" + name)
    if below is None:
        if not np.isfinite(array).all():
            raise ValueError("an array holds a number that is not finite")
        return array.astype(np.float64)
    if array.size and int(array.max()) >= below:
        raise ValueError("an index is out of range")
    return array.astype(np.int64)
