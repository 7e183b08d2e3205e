"""The messages on a fleet's topics. Each sample is a msgpack map from a topic's keys to values."""

import hashlib
import zlib

import msgpack
import pytest

from streamclean import FormatError, Histogram, Spec, Table
from streamclean._storage import pack
from streamclean_kafka._fleet import formats
from tests import datasets

SPEC = Spec(x=["x"], y=["y"])


def sample(name):
    return msgpack.unpackb((datasets.SAMPLES / f"kafka-v1.{name}").read_bytes())


def test_version_1_of_a_table_in_parts_still_opens():
    table = Table.from_bytes(formats.join("table", sample("tables"), "the sample"))
    assert table.distribution({"x": "q", "y": "b"}) == [({"x": "p"}, 1.0)]


def test_version_1_of_a_window_still_opens():
    data = formats.join("raw/1", sample("windows"), "the sample")
    found = formats.Snapshot.from_bytes(data, SPEC, "raw/1")
    assert (found.topic, found.partition, found.partitions, found.offset) == ("raw", 1, 2, 3)
    records = [{"x": "p", "y": "a"}, {"x": "q", "y": "b"}, {"x": "q", "y": "b"}]
    assert found.window.histogram().to_bytes() == Histogram.of(records, SPEC).to_bytes()
    with pytest.raises(FormatError, match="another partition"):
        formats.Snapshot.from_bytes(data, SPEC, "raw/0")


def test_what_is_written_is_what_the_manual_says():
    item = bytes(range(250))
    digest = hashlib.sha256(item).digest()
    *parts, (key, head) = formats.split("name", item, 100).items()
    mark = digest.hex()[:16]
    assert parts == [(f"name#{mark}#1", item[100:200]), (f"name#{mark}#2", item[200:])]
    envelope = msgpack.unpackb(head)
    assert (key, envelope["format"], envelope["version"]) == ("name", "streamclean.kafka-item", 1)
    body = msgpack.unpackb(zlib.decompress(envelope["body"]))
    assert body == {"sha256": digest, "parts": 2, "first": item[:100]}


def test_a_missing_part_a_wrong_part_and_a_newer_head_are_refused():
    messages = formats.split("name", bytes(range(250)), 100)
    part = next(iter(messages))
    for broken, words in [
        ({key: value for key, value in messages.items() if key != part}, "lacks"),
        ({**messages, part: bytes(100)}, "do not match"),
        ({**messages, "name": pack("kafka-item", 2, {})}, "upgrade"),
    ]:
        with pytest.raises(FormatError, match=words):
            formats.join("name", broken, "it")


def test_version_1_of_a_hold_still_opens():
    data = (datasets.SAMPLES / "kafka-v1.hold").read_bytes()
    assert formats.hold_from_bytes(data, "0123456789abcdef") == "a group is gone"
    assert formats.hold_from_bytes(data, "another table") is None
