"""What a refit job remembers between runs, and its stored format. See docs/formats.md."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import timedelta
from typing import Annotated

import msgspec

from streamclean._online import Span
from streamclean._storage import pack, unpack

# These name files in the state folder, so a stored one must never be a path.
Hex = Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-f]{8,64}\Z")]
Count = Annotated[int, msgspec.Meta(ge=0)]
Time = Annotated[float, msgspec.Meta(gt=-1e11, lt=1e11)]


class Batch(msgspec.Struct, frozen=True):
    """One input in a window. ``digest`` also names its histogram file."""

    digest: Hex
    records: Count
    time: Time


class Generation(msgspec.Struct, frozen=True):
    """A table, the window that it was fitted to, and a checksum of that window and the spec."""

    table: Hex
    time: Time
    window: tuple[Batch, ...]
    fitted_to: str


class Source(msgspec.Struct, frozen=True):
    """What a path held when it was last counted, to tell a file that has grown from a new one."""

    digest: Hex
    size: Count


class State(msgspec.Struct, frozen=True):
    """``current`` indexes ``generations``; it is not the last one after a rollback."""

    window: tuple[Batch, ...] = ()
    counted: tuple[Hex, ...] = ()
    sources: dict[str, Source] = {}
    generations: tuple[Generation, ...] = ()
    current: Count = 0

    def __post_init__(self) -> None:
        if self.current >= max(len(self.generations), 1):
            raise ValueError("its current table is out of range")

    @property
    def serving(self) -> Generation | None:
        return self.generations[self.current] if self.generations else None

    def to_bytes(self) -> bytes:
        return pack("refit-state", 1, msgspec.to_builtins(self))

    @staticmethod
    def from_bytes(data: bytes, source: str) -> State:
        return unpack("refit-state", data, {1: _read_version_1}, source)


def _read_version_1(payload: object) -> State:
    try:
        return msgspec.convert(payload, State)
    except msgspec.ValidationError as error:
        raise ValueError(str(error)) from None


def slide(batches: Sequence[Batch], size: Span) -> tuple[Batch, ...]:
    """The batches that stay in a window of ``size``, oldest first. A batch leaves whole.

    By time, those within ``size`` of the newest. By count, the fewest that hold ``size`` records.
    """
    ordered = sorted((batch for batch in batches if batch.records), key=lambda batch: batch.time)
    if isinstance(size, timedelta):
        return tuple(b for b in ordered if ordered[-1].time - b.time < size.total_seconds())
    start, held = len(ordered), 0
    while start and held < size:
        start -= 1
        held += ordered[start].records
    return tuple(ordered[start:])
