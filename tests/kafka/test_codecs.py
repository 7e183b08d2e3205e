"""Avro and msgpack, against fastavro's and msgpack's own encoders."""

import copy
import datetime as dt
import io
import uuid
from decimal import Decimal

import fastavro
import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamclean import DataError, LimitError
from streamclean_kafka._codecs.msgpack import MsgpackFields
from tests.kafka import encodings
from tests.kafka.encodings import ENCODINGS, record

seeded = settings(derandomize=True, deadline=None, max_examples=150)


JOB = record("Job", rate="float", grade={"type": "enum", "name": "Grade", "symbols": ["lo", "hi"]})
PERSON = record(
    "Person",
    tags={"type": "map", "values": {"type": "array", "items": ["null", "bytes", "double"]}},
    x=["null", "string"],
    hash={"type": "fixed", "name": "Hash", "size": 3},
    job=["null", JOB],
    y="string",
    age="int",
    at={"type": "long", "logicalType": "timestamp-millis"},
    flag="boolean",
    boss=["null", "Person"],
)
ANN = {"tags": {}, "x": "q", "hash": b"abc", "job": None, "y": "b", "age": 1, "at": 2**62}
ANN |= {"flag": True, "boss": None}
NAMES = ["x", "job.grade", "job.rate", "age", "flag", "absent"]


def avro(value, schema=PERSON):
    return encodings.avro(value, schema)


def avro_fields(schema=PERSON, names=NAMES, as_numbers=()):
    return encodings.avro_fields(schema, names, as_numbers)


people = st.fixed_dictionaries(
    {
        "tags": st.dictionaries(st.text(), st.lists(st.none() | st.binary() | st.floats())),
        "x": st.text(),
        "job": st.fixed_dictionaries({"rate": st.just(0.5), "grade": st.just("lo")}),
        "age": st.integers(-(2**31), 2**31 - 1),
        "flag": st.booleans(),
        "boss": st.sampled_from([None, ANN]),
    }
).map(lambda fields: {**ANN, **fields})


@seeded
@given(people, people)
def test_avro_fields_are_read_and_replaced_as_fastavro_would_write_them(old, other):
    fields, new = avro_fields(), copy.deepcopy(old)
    changes = {name: other[name] for name in ("x", "age", "flag")}
    own = {name: old[name] for name in changes}
    assert fields.read(avro(old)) == {**own, "job.grade": "lo", "job.rate": 0.5}
    new |= {**changes, "job": {"grade": "hi", "rate": 2.0}}
    assert fields.replace(avro(old), {**changes, "job.grade": "hi", "job.rate": 2.0}) == avro(new)


@seeded
@given(st.binary(max_size=40), st.integers(0, 30))
def test_garbage_gives_a_record_or_a_data_error(noise, cut):
    packed = msgpack.packb({"job": {"grade": "lo"}, "x": "q"})
    for codec, whole in ((avro_fields(), avro(ANN)), (msgpack_codec(), packed)):
        try:
            assert set(codec.read(whole[:cut] + noise)) <= set(NAMES)
        except (DataError, LimitError) as error:
            assert str(error)


def test_avro_edges():
    fields = avro_fields()
    assert fields.read(avro({**ANN, "x": None})) == {"x": None, "age": 1, "flag": True}
    for damaged in (avro(ANN)[:-1], avro(ANN) + b"\0"):
        with pytest.raises(DataError, match="not Avro"):
            fields.read(damaged)
    with pytest.raises(DataError, match='"age" does not fit its Avro type'):
        fields.replace(avro(ANN), {"age": 2**40})
    with pytest.raises(DataError, match='"tags" is of the Avro type map'):
        avro_fields(names=["tags"]).read(avro(ANN))
    with pytest.raises(LimitError, match="nested deeper"):
        fields.read((avro(ANN)[:-1] + b"\2") * 50_000 + avro(ANN))

    lists = avro_fields(record("R", nulls={"type": "array", "items": "null"}, age="int"))
    assert lists.read(b"\xfe" + b"\xff" * 7 + b"\x7f\0\2") == {"age": 1}
    sized_block = b"\3\4\2\4\0"  # Minus two items, in two bytes.
    ints = avro_fields(record("R", ints={"type": "array", "items": "int"}, age="int"))
    assert ints.read(sized_block + b"\6") == {"age": 3}


def msgpack_codec():
    return MsgpackFields(NAMES)


def test_msgpack_keeps_the_bytes_of_other_values():
    # A float32, a 1 written in eight bytes, an extension, and text that is not UTF-8.
    others = b"\xa1a\xca\x3d\xcc\xcc\xcd\xa1b\xcf" + (1).to_bytes(8) + b"\x07\xd4\x05!\xa1d\xa1\xff"
    data = b"\x86" + others + b"\xa1x\xa1q" + msgpack.packb("job") + msgpack.packb({"grade": "lo"})
    assert msgpack_codec().read(data) == {"x": "q", "job.grade": "lo"}
    repaired = msgpack_codec().replace(data, {"x": "p", "job.grade": "hi"})
    assert repaired == data.replace(b"\xa1q", b"\xa1p").replace(b"lo", b"hi")


@pytest.mark.parametrize(
    "data",
    [b"", msgpack.packb([]), msgpack.packb({"x": [1]}), b"\x81\xa1a" + b"\x91" * 500_000 + b"\1"],
    ids=["empty", "array", "list-field", "deep"],
)
def test_msgpack_that_cannot_be_used(data):
    with pytest.raises(DataError):
        msgpack_codec().read(data)


def test_msgpack_keeps_keys_as_they_were_written():
    # A long head for a short map, a key in a long form, a float32 key, and a key written twice.
    template = b"\xde\0\5\xd9\1a\1\xca\x3f\0\0\0\1\xa1x@\xa1x@\xa3job\xde\0\1\xa5grade@"
    data = template.replace(b"@", b"\xa1q")
    assert msgpack_codec().read(data) == {"x": "q", "job.grade": "q"}
    repaired = msgpack_codec().replace(data, {"x": "long", "job.grade": "long"})
    assert repaired == template.replace(b"@", b"\xa4long")


def test_msgpack_finds_a_key_that_holds_a_dot():
    def pack(value):
        return msgpack.packb({"after": {"db": 1, "db.Value": {"x": value}}})

    fields = MsgpackFields(["after.db.Value.x"])
    assert fields.read(pack(1)) == {"after.db.Value.x": 1}
    assert fields.replace(pack(1), {"after.db.Value.x": 300}) == pack(300)


MOMENT = dt.datetime(1969, 12, 31, 23, 59, 58, 250_000, dt.UTC)
LATER = dt.datetime(2031, 5, 6, 7, 8, 9, tzinfo=dt.UTC)


def logical(kind, name, /, **more):
    return {"type": kind, "logicalType": name, **more}


MONEY = {"precision": 6, "scale": 2}


@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [
        ("float", 0.1, 0.7),
        ("bytes", b"ab", b"c"),
        (["null", "int", "string"], 2, "5more"),
        (logical("int", "date"), MOMENT.date(), LATER.date()),
        (logical("int", "time-millis"), MOMENT.time(), LATER.time()),
        (logical("long", "time-micros"), MOMENT.time(), LATER.time()),
        (["null", logical("long", "timestamp-millis")], MOMENT, LATER),
        (logical("long", "timestamp-micros"), LATER, MOMENT),
        (
            logical("long", "local-timestamp-micros"),
            *(t.replace(tzinfo=None) for t in (MOMENT, LATER)),
        ),
        (logical("bytes", "decimal", **MONEY), Decimal("-1.29"), Decimal("1.28")),
        (logical("fixed", "decimal", name="F", size=4, **MONEY), Decimal("7.00"), Decimal("-0.05")),
    ],
)
def test_an_avro_value_means_what_fastavro_makes_of_it(kind, old, new):
    schema = record("R", a="int", x=kind, b="int")
    fields, data = avro_fields(schema, ["x"]), avro({"a": 1, "x": old, "b": 2}, schema)
    assert repr(fields.read(data)) == repr({"x": old})
    assert fields.replace(data, {"x": new}) == avro({"a": 1, "x": new, "b": 2}, schema)


def test_avro_types_that_fastavro_does_not_know():
    scaled = record("VariableScaleDecimal", scale="int", value="bytes")
    scaled["namespace"] = "io.debezium.data"
    schema = record(
        "R",
        day={"type": "int", "connect.name": "io.debezium.time.Date"},
        at={"type": "long", "connect.name": "io.debezium.time.MicroTimestamp"},
        pay=["null", scaled],
        id=logical("fixed", "uuid", name="U", size=16),
    )
    row = {"day": 31, "at": 2**63 - 1, "pay": {"scale": 1, "value": b"\x0f"}, "id": bytes(16)}
    fields, data = avro_fields(schema, list(row)), avro(row, schema)
    meant = {"day": dt.date(1970, 2, 1), "at": dt.datetime.max, "pay": Decimal("1.5")}
    assert fields.read(data) == {**meant, "id": uuid.UUID(int=0)}
    changes = {"day": dt.date(1970, 1, 3), "pay": Decimal("2.56"), "id": uuid.UUID(int=1)}
    row |= {"day": 2, "pay": {"scale": 2, "value": b"\1\0"}, "id": (1).to_bytes(16)}
    assert fields.replace(data, changes) == avro(row, schema)
    assert avro_fields(schema, ["day"], as_numbers=["day"]).read(data) == {"day": 31}


@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [
        ("int", 1, 1.5),
        ("int", 1, "5more"),
        ("double", 1.0, "many"),
        ("float", 1.0, 1e300),
        ("string", "a", 1),
        ({"type": "enum", "name": "E", "symbols": ["A"]}, "A", "B"),
        (logical("int", "date"), MOMENT.date(), LATER),
        (logical("int", "date"), MOMENT.date(), 5),
        (logical("bytes", "decimal", **MONEY), Decimal(1), Decimal("0.125")),
        (logical("bytes", "decimal", **MONEY), Decimal(1), 10_000),
        (logical("bytes", "decimal", **MONEY), Decimal(1), "many"),
    ],
)
def test_avro_never_rounds_or_wraps_a_value_to_make_it_fit(kind, old, new):
    schema = record("R", x=kind)
    with pytest.raises(DataError, match='"x" does not fit its Avro type'):
        avro_fields(schema, ["x"]).replace(avro({"x": old}, schema), {"x": new})


def test_an_avro_column_may_be_named_as_files_name_it():
    tags = {"type": "map", "values": "string"}
    grade = {"type": "enum", "name": "E", "symbols": ["LOW", "HIGH"]}
    inner = record("Value", x=["null", "string"], pay_band=grade, tags=tags) | {"namespace": "db"}
    schema = record("R", after=["null", inner])
    names = ["after.db.Value.x.string", "after.pay-band", "after.tags.a.b"]

    def pack(x, band, tag):
        return avro({"after": {"x": x, "pay_band": band, "tags": {"a": "", "a.b": tag}}}, schema)

    fields, data = avro_fields(schema, names), pack("q", "LOW", "t")
    assert list(fields.read(data).items()) == list(zip(names, ["q", "LOW", "t"], strict=True))
    changes = dict(zip(names, ["pp", "high", "uu"], strict=True))
    assert fields.replace(data, changes) == pack("pp", "HIGH", "uu")


def test_a_block_of_a_map_does_not_keep_a_size_that_is_no_longer_true():
    schema = record("R", m={"type": "map", "values": "string"}, n="int")
    data = b"\1\x08\2a\2q" + b"\1\x08\2b\2r" + b"\0\2"
    repaired = avro_fields(schema, ["m.a"]).replace(data, {"m.a": "long"})
    assert repaired == b"\2\2a\x08long" + data[6:]
    assert fastavro.schemaless_reader(io.BytesIO(repaired), schema)["m"] == {"a": "long", "b": "r"}


@pytest.mark.parametrize("format", ["msgpack", "avro", "protobuf"])
def test_a_float32_and_an_instant_are_read_as_meant_and_keep_their_types(format):
    rows = [
        {"x": np.float32(0.1), "at": MOMENT, "n": 1},
        {"x": np.float32(0.7), "at": LATER, "n": 1},
    ]
    fields, (old, new) = ENCODINGS[format](rows)
    assert fields.read(old) == {"x": 0.1, "at": MOMENT, "n": 1}
    assert fields.replace(old, {"x": 0.7, "at": LATER}) == new
