"""Stored tables and histograms: released samples, damage, and the documented layout."""

import bisect
import hashlib
import json
import random
import zlib

import msgpack
import numpy as np
import pytest

from streamclean import (
    FormatError,
    Histogram,
    LimitError,
    Repairer,
    Spec,
    Table,
    _storage,
    fit,
    load,
)
from tests import datasets
from tests.core import oracle

SPEC = Spec(["x", "age"], ["y"], ["z"], unseen="resample", columns={"age": {"edges": [30]}})
RECORDS = [
    {**record, "age": None if i % 9 == 0 else 20 + i % 23}
    for i, record in enumerate(oracle.records_of(oracle.random_counts(0, (3, 3, 3))))
]
KINDS = {"table": Table, "histogram": Histogram}


@pytest.fixture(scope="module")
def stored():
    histogram = Histogram.of(RECORDS, SPEC, count="n")
    return {"histogram": histogram.to_bytes(), "table": fit(histogram, SPEC).to_bytes()}


def payload_of(data):
    return msgpack.unpackb(zlib.decompress(msgpack.unpackb(data)["body"]))


def test_version_1_samples_open_whole():
    wanted = json.loads((datasets.SAMPLES / "table-v1.json").read_text())
    table = load(datasets.SAMPLES / "table-v1.table")
    assert (table.id, table.spec.to_dict()) == (wanted["id"], wanted["spec"])
    assert table.summary.to_dict() == wanted["summary"]
    repairer = Repairer(table, seed=1, key="id")
    assert [repairer.repair(record) for record in wanted["records"]] == wanted["repaired"]
    histogram = Histogram.load(datasets.SAMPLES / "histogram-v1.histogram")
    assert histogram.records == wanted["summary"]["records"]
    assert fit(histogram, table.spec).summary.cmi == pytest.approx(wanted["summary"]["cmi"])
    assert Spec.load(datasets.SAMPLES / "spec-v1.toml").columns["age"].edges == (30,)


@pytest.mark.parametrize("kind", KINDS)
def test_every_truncation_and_flipped_byte_is_refused_or_harmless(kind, stored):
    data, read = stored[kind], KINDS[kind].from_bytes
    for size in range(len(data)):
        with pytest.raises(FormatError, match=r"truncated|empty"):
            read(data[:size])
    for place in range(len(data)):
        damaged = bytearray(data)
        damaged[place] ^= 1 << place % 8
        try:
            assert read(bytes(damaged)).to_bytes() == data
        except (FormatError, LimitError):
            continue


def damage(node, chance):
    """Change one thing somewhere inside a payload."""
    keys = list(node) if isinstance(node, dict) else range(len(node))
    key = chance.choice(keys)
    child = node[key]
    if isinstance(child, dict | list) and child and chance.random() < 0.85:
        damage(child, chance)
    elif isinstance(child, bytes) and child:
        place = chance.randrange(len(child))
        node[key] = child[:place] + chance.randbytes(chance.randrange(3)) + child[place + 1 :]
    elif chance.random() < 0.2:
        del node[key]
    else:
        node[key] = chance.choice([None, -1, 0, 1, 2**40, 0.5, float("nan"), "x", [], {}, [0], b""])


@pytest.mark.parametrize("kind", KINDS)
def test_a_malformed_payload_with_a_good_checksum_is_refused_or_safe(kind, stored):
    chance, refused = random.Random(0), 0
    for _ in range(1_500):
        payload = payload_of(stored[kind])
        damage(payload, chance)
        try:
            found = KINDS[kind].from_bytes(_storage.pack(kind, 1, payload))
        except FormatError:
            refused += 1
            continue
        if kind == "histogram":
            assert Histogram.from_bytes(found.to_bytes()).records == found.records
            continue
        str(found.summary)
        repairer = Repairer(found)
        for record in RECORDS[::3]:
            assert sum(p for _, p in found.distribution(record)) == pytest.approx(1)
            changed = {k for k, v in repairer.repair(record).items() if v != record[k]}
            assert changed <= set(found.spec.repair)
    assert refused > 750


def test_other_newer_and_oversized_files_are_named(stored, tmp_path):
    with pytest.raises(FormatError, match=r"version 3, newer.*upgrade"):
        Table.from_bytes(_storage.pack("table", 3, {}))
    with pytest.raises(FormatError, match=r'holds "streamclean.histogram", not a table'):
        Table.from_bytes(stored["histogram"])
    with pytest.raises(FormatError, match=r"car\.csv is not a streamclean table"):
        load(datasets.CAR)
    envelope = msgpack.unpackb(stored["table"])
    with pytest.raises(LimitError, match="unpacks to more than"):
        Table.from_bytes(msgpack.packb({**envelope, "size": 2**40}))
    with pytest.raises(FormatError, match="size does not match"):
        Table.from_bytes(msgpack.packb({**envelope, "body": zlib.compress(bytes(10**7))}))


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "t"
    path.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), _storage.atomic_open(path) as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert [(p.name, p.read_bytes()) for p in tmp_path.iterdir()] == [("t", b"old")]


def test_a_reader_written_from_the_docs_agrees(adult_table, adult_test):
    """Follows docs/formats.md, with none of the product's code."""
    envelope = msgpack.unpackb(adult_table.to_bytes())
    body = zlib.decompress(envelope["body"])
    assert hashlib.sha256(body).hexdigest().startswith(adult_table.id)
    payload = msgpack.unpackb(body)
    spec, axes, (layer,) = payload["spec"], payload["axes"], payload["layers"]
    names = spec["x"] + spec["y"] + spec["given"]

    def array(packed):
        return np.frombuffer(packed[1], "<" + packed[0]).tolist()

    def numbered(space):
        return {codes: i for i, codes in enumerate(zip(*map(array, space["codes"]), strict=True))}

    strata, groups, states = (numbered(layer[part]) for part in ("strata", "groups", "states"))
    lengths, to, share = (array(layer["moves"][part]) for part in ("lengths", "to", "share"))
    starts = np.cumsum([0] + [max(length - 1, 0) for length in lengths])
    for record in adult_test[:2_000].to_dict("records"):
        codes = [
            bisect.bisect_right(spec["columns"][name]["edges"], record[name])
            if "edges" in spec["columns"][name]
            else axis["levels"].index(record[name])
            for name, axis in zip(names, axes, strict=True)
        ]
        columns = layer["strata"]["columns"]
        stratum = [codes[column] for column in columns]
        for i in reversed(range(len(columns))):
            if tuple(stratum) not in strata:
                stratum[i] = len(axes[columns[i]]["levels"]) + 1
        row = (strata[tuple(stratum)] * len(groups) + groups[codes[1],]) * len(states) + states[
            codes[0],
        ]
        moves = [
            ({names[0]: axes[0]["levels"][list(states)[to[entry]][0]]}, share[entry])
            for entry in range(starts[row], starts[row + 1])
        ]
        assert moves == [move for move in adult_table.distribution(record) if move[0]]
