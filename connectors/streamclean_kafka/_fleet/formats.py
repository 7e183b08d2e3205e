"""The messages on a fleet's topics. docs/formats.md describes them."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

from streamclean import FormatError, Spec
from streamclean._inner import Window, pack, unpack, window_from_bytes

TABLE = "table"
"""The name of the table's item on the topic of tables."""

HOLD = "hold"
"""The name of the item beside it that says why a refit is held back."""

PART_MARK = "#"
"""In the key of a part, and never in an item's name."""


def split(name: str, data: bytes, part_bytes: int) -> dict[str, bytes]:
    """The messages that hold an item, by key, in the order to write them: its head last.

    A part's key holds the item's checksum. So a writer that dies halfway overwrites nothing
    that the old head needs, and compaction cannot leave the topic without a whole item.
    """
    first, *rest = (data[at : at + part_bytes] for at in range(0, len(data), part_bytes))
    digest = hashlib.sha256(data).digest()
    head = pack("kafka-item", 1, {"sha256": digest, "parts": len(rest), "first": first})
    parts = {_part_key(name, digest, number): part for number, part in enumerate(rest, 1)}
    return {**parts, name: head}


def join(name: str, messages: Mapping[str, bytes], source: str) -> bytes:
    """The item whose head and parts are among ``messages``."""

    def read(head: dict[str, Any]) -> bytes:
        keys = (_part_key(name, head["sha256"], n) for n in range(1, head["parts"] + 1))
        data = b"".join([head["first"], *(messages[key] for key in keys)])
        if hashlib.sha256(data).digest() != head["sha256"]:
            raise ValueError("its parts do not match its checksum")
        return data

    return unpack("kafka-item", messages[name], {1: read}, source)


def hold_to_bytes(table: str | None, problem: str | None) -> bytes:
    """Why the table of this id has no successor. A ``problem`` of ``None`` ends the hold."""
    return pack("kafka-hold", 1, {"table": table, "problem": problem})


def hold_from_bytes(data: bytes, table: str | None) -> str | None:
    """The problem, if it is that of this table."""

    def read(hold: dict[str, Any]) -> str | None:
        return str(hold["problem"]) if hold["problem"] and hold["table"] == table else None

    return unpack("kafka-hold", data, {1: read}, "the fleet's hold")


def _part_key(name: str, digest: bytes, number: int) -> str:
    return f"{name}{PART_MARK}{digest[:8].hex()}{PART_MARK}{number}"


@dataclasses.dataclass
class Snapshot:
    """The window of one partition, which has counted the messages before ``offset``."""

    topic: str
    partition: int
    partitions: int
    offset: int | None
    window: Window

    @property
    def name(self) -> str:
        return snapshot_name(self.topic, self.partition)

    def to_bytes(self) -> bytes:
        fields = {name: getattr(self, name) for name in ("topic", "partition", "partitions")}
        payload = {**fields, "offset": self.offset, "window": self.window.to_bytes()}
        return pack("kafka-window", 1, payload)

    @classmethod
    def from_bytes(cls, data: bytes, spec: Spec, name: str) -> Snapshot:
        """Raises a ``StreamcleanError`` if it is damaged, or counts other columns or bins."""
        source = f"the window of {name}"
        *place, window = unpack("kafka-window", data, {1: _read_snapshot}, source)
        topic, partition, partitions, offset = place
        if snapshot_name(topic, partition) != name:
            raise FormatError(f"{source} belongs to another partition")
        return cls(topic, partition, partitions, offset, window_from_bytes(window, spec, source))


def snapshot_name(topic: str, partition: int) -> str:
    return f"{topic}/{partition}"


def _read_snapshot(payload: dict[str, Any]) -> tuple[Any, ...]:
    fields = tuple(payload[n] for n in ("topic", "partition", "partitions", "offset", "window"))
    kinds = (str, int, int, int | None, bytes)
    if not all(map(isinstance, fields, kinds)) or not 0 <= fields[1] < fields[2] <= 1_000_000:
        raise ValueError("a field is malformed")
    return fields
