"""Kafka's records, one at a time and many by column."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from typing import Any, overload

import msgspec
from msgspec.structs import astuple

Headers = list[tuple[str, bytes | None]]


class Message(msgspec.Struct, gc=False):
    """One Kafka record. ``offset`` is set on those that were read."""

    topic: str
    partition: int
    key: bytes | None
    value: bytes | None
    headers: Headers | None = None
    timestamp: int | None = None
    offset: int = -1

    @property
    def seconds(self) -> float | None:
        """The timestamp in seconds, if there is one."""
        return None if self.timestamp is None or self.timestamp < 0 else self.timestamp / 1000


class Messages(msgspec.Struct):
    """A list for each field of ``Message``, so that a batch needs no step of Python for each.

    >>> some = Messages.of([Message("raw", 0, None, b"a"), Message("raw", 1, b"k", b"b")])
    >>> some.values, some[1].key, len(some[:1])
    ([b'a', b'b'], b'k', 1)
    """

    topics: list[str]
    partitions: list[int]
    keys: list[bytes | None]
    values: list[bytes | None]
    headers: list[Headers | None]
    timestamps: list[int | None]
    offsets: list[int]

    @classmethod
    def of(cls, messages: Iterable[Message]) -> Messages:
        columns: list[Any] = list(map(list, zip(*map(astuple, messages), strict=True)))
        return cls(*columns or ([] for _ in cls.__struct_fields__))

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Message]:
        return map(Message, *astuple(self))

    @overload
    def __getitem__(self, at: int) -> Message: ...
    @overload
    def __getitem__(self, at: slice) -> Messages: ...
    def __getitem__(self, at: int | slice) -> Message | Messages:
        """A slice is a copy."""
        kind = Messages if isinstance(at, slice) else Message
        return kind(*[column[at] for column in astuple(self)])

    def __setitem__(self, at: int, message: Message) -> None:
        for column, field in zip(astuple(self), astuple(message), strict=True):
            column[at] = field

    def runs(self) -> Iterator[tuple[int, slice]]:
        """Each stretch of messages from one partition: the partition, and where they stand."""
        start = 0
        for partition, run in itertools.groupby(self.partitions):
            yield partition, slice(start, start := start + len(list(run)))

    def extend(self, more: Messages) -> None:
        for column, own in zip(astuple(self), astuple(more), strict=True):
            column += own
