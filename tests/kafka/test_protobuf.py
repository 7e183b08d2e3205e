"""Protobuf, against Google's own library, with the schema as a descriptor and as source."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pytest
from confluent_kafka.schema_registry.confluent.type import decimal_pb2
from google.protobuf import descriptor_pb2, duration_pb2, text_format, wrappers_pb2
from hypothesis import given, settings
from hypothesis import strategies as st

from streamclean import DataError
from tests.kafka.encodings import protobuf_classes, protobuf_fields

seeded = settings(derandomize=True, deadline=None, max_examples=100)


def whole(bits, signed=True):
    low = -(2 ** (bits - 1)) if signed else 0
    return st.just(0) | st.integers(low, low + 2**bits - 1)


SCALARS = {
    **dict.fromkeys(["int32", "sint32", "sfixed32"], whole(32)),
    **dict.fromkeys(["int64", "sint64", "sfixed64"], whole(64)),
    **dict.fromkeys(["uint32", "fixed32"], whole(32, signed=False)),
    **dict.fromkeys(["uint64", "fixed64"], whole(64, signed=False)),
    "float": st.floats(width=32, allow_nan=False).map(lambda v: float(str(np.float32(v)))),
    "double": st.floats(allow_nan=False),
    "bool": st.booleans(),
    "string": st.text(max_size=3) | st.just("long" * 50),
    "bytes": st.binary(max_size=3),
}
NUMBERED = list(enumerate(SCALARS, 1))

SOURCE = """
syntax = "proto3"; // A comment.
package shop.v1;
import "google/protobuf/timestamp.proto";
message Job { string title = 1 [(confluent.field_meta) = {doc: "a // b"}]; }
message Row {
  %s
  enum Grade { LOW = 0; HIGH = 1; }
  Grade /* a comment */ grade = 20;
  optional int32 maybe = 21;
  Job job = 22;
  map<string, int32> tags = 23;
  repeated int32 many = 24;
  google.protobuf.Timestamp at = 25;
  .google.protobuf.Duration span = 26;
  google.protobuf.StringValue note = 27;
  confluent.type.Decimal pay = 28;
  oneof either { string left = 29; }
}""".replace("%s", " ".join(f"{kind} a_{kind} = {number};" for number, kind in NUMBERED))

DESCRIPTOR = """
name: "row.proto" package: "shop.v1" syntax: "proto3"
message_type { name: "Job" field { name: "title" number: 1 type: TYPE_STRING } }
message_type { name: "Row"
  %s
  enum_type { name: "Grade" value { name: "LOW" number: 0 } value { name: "HIGH" number: 1 } }
  nested_type { name: "TagsEntry" options { map_entry: true }
    field { name: "key" number: 1 type: TYPE_STRING }
    field { name: "value" number: 2 type: TYPE_INT32 } }
  oneof_decl { name: "either" } oneof_decl { name: "_maybe" }
  field { name: "grade" number: 20 type: TYPE_ENUM type_name: ".shop.v1.Row.Grade" }
  field { name: "maybe" number: 21 type: TYPE_INT32 proto3_optional: true oneof_index: 1 }
  field { name: "job" number: 22 type_name: "Job" }
  field { name: "tags" number: 23 label: LABEL_REPEATED type_name: "TagsEntry" }
  field { name: "many" number: 24 label: LABEL_REPEATED type: TYPE_INT32 }
  field { name: "at" number: 25 type_name: ".google.protobuf.Timestamp" }
  field { name: "span" number: 26 type_name: ".google.protobuf.Duration" }
  field { name: "note" number: 27 type_name: ".google.protobuf.StringValue" }
  field { name: "pay" number: 28 type_name: ".confluent.type.Decimal" }
  field { name: "left" number: 29 type: TYPE_STRING oneof_index: 0 }
}""".replace(
    "%s",
    " ".join(f'field {{ name: "a_{k}" number: {n} type: TYPE_{k.upper()} }}' for n, k in NUMBERED),
)

CLASSES, SERIALIZED = protobuf_classes(
    text_format.Parse(DESCRIPTOR, descriptor_pb2.FileDescriptorProto()),
    *(duration_pb2, wrappers_pb2, decimal_pb2),
)
both_forms = pytest.mark.parametrize("text", [SERIALIZED, SOURCE], ids=["descriptor", "source"])


def pack(**values):
    return CLASSES["Row"](**values).SerializeToString()


def fields(text, *names, **more):
    return protobuf_fields(text, names, (1,), **more)


rows = st.fixed_dictionaries({f"a_{kind}": values for kind, values in SCALARS.items()})


@both_forms
def test_scalars_are_read_and_replaced_as_the_library_would_write_them(text):
    ours = fields(text, *(f"a_{kind}" for kind in SCALARS))

    @seeded
    @given(rows, rows, st.randoms(use_true_random=True))
    def check(old, other, random):
        changes = {name: value for name, value in other.items() if random.random() < 0.5}
        assert ours.read(pack(**old, many=[1, 2])) == old
        assert ours.replace(pack(**old, many=[1, 2]), changes) == pack(**old | changes, many=[1, 2])

    check()


@both_forms
def test_an_absent_field_is_zero_only_where_the_schema_says_so(text):
    names = "a_int32", "a_string", "grade", "maybe", "left", "at", "note", "job.title", "tags.a.b"
    missing = dict.fromkeys(["maybe", "left", "at", "note"])
    ours = fields(text, *names)
    assert ours.read(b"") == {"a_int32": 0, "a_string": "", "grade": "LOW", **missing}
    found = ours.read(pack(maybe=0, note={}, job={}, tags={"a": 1, "a.b": 0}))
    assert [found[name] for name in ("maybe", "note", "job.title", "tags.a.b")] == [0, "", "", 0]
    assert ours.replace(pack(maybe=1, grade=1), {"maybe": 0, "grade": "low"}) == pack(maybe=0)
    assert fields(text, "grade", as_numbers=["grade"]).read(pack(grade=1)) == {"grade": 1}


@pytest.mark.parametrize(
    ("head", "fields", "absent"),
    [
        ('syntax = "proto2";', "optional int32 a = 1 [default = -7]; optional int32 b = 2;", -7),
        ('edition = "2023";', "int32 a = 1 [features.field_presence = IMPLICIT]; int32 b = 2;", 0),
    ],
)
def test_other_dialects_have_defaults_of_their_own(head, fields, absent):
    ours = protobuf_fields(f"{head} message M {{ {fields} }}", ["a", "b"])
    assert ours.read(b"") == {"a": absent, "b": None}
    assert ours.replace(b"\x10\1", {"a": 3}) == b"\x08\3\x10\1"


@both_forms
def test_well_known_messages_nested_ones_and_maps(text):
    def row(at, span, note, digits, title, tag):
        pay = {"value": digits, "precision": 9, "scale": 2}
        inner = {"note": {"value": note}, "job": {"title": title}, "tags": {"a": tag}}
        return pack(at=at, span=span, pay=pay, **inner)

    names = "at", "span", "note", "pay", "job.title", "tags.a"
    old = [dt.datetime(1969, 1, 1, 0, 0, 1, 5, dt.UTC), dt.timedelta(hours=30), "q"]
    new = [dt.datetime(2030, 1, 1, tzinfo=dt.UTC), dt.timedelta(seconds=-1.5), "p" * 200]
    ours, data = fields(text, *names), row(*old, b"\x04\xd2", "cook", 1)
    assert ours.read(data) == dict(zip(names, [*old, Decimal("12.34"), "cook", 1], strict=True))
    changes = dict(zip(names, [*new, Decimal("1.5"), "c" * 200, 300], strict=True))
    assert ours.replace(data, changes) == row(*new, b"\0\x96", "c" * 200, 300)


def test_source_in_the_manner_of_connects_converter():
    text = """
    syntax = "proto3";
    package db.public.people;
    import "confluent/meta.proto";
    option java_package = "a.b";
    message Envelope {
      option (confluent.message_meta) = { params: [{ value: "2", key: "connect.version" }] };
      reserved 9 to 11, 15;
      Value after = 2;
      string message = 3;
      message Value {
        int32 optional = 0x1 [(confluent.field_meta) = {
          params: [ { value: "int16", key: "connect.type" } ]
        }];
        Sign sign = 2 [deprecated = true, json_name = 'it\\'s'];
        enum Sign { option allow_alias = true; NONE = 0; MINUS = -1; NEGATIVE = -1; };
      }
    }"""
    ours = protobuf_fields(text, ["after.optional", "after.sign"])
    data = b"\x12\x0d\x08\5\x10" + b"\xff" * 9 + b"\1"
    assert ours.read(data) == {"after.optional": 5, "after.sign": "MINUS"}


def test_unknown_fields_their_order_and_their_spelling_are_kept():
    # Field 99, a group that holds a field 1, and a number in more bytes than it needs.
    unknown, group, padded = b"\x98\6\1", b"\xa3\6\x08\7\xa4\6", b"\x20\x81\x80\0"
    ours = fields(SERIALIZED, "a_int32")
    data = unknown + b"\x08\5" + padded + b"\x08\6" + group
    assert ours.read(data) == {"a_int32": CLASSES["Row"].FromString(data).a_int32} == {"a_int32": 6}
    assert ours.replace(data, {"a_int32": 9}) == unknown + padded + b"\x08\x09" + group


def test_what_has_no_levels_or_does_not_fit_is_named():
    with pytest.raises(DataError, match='"many" is repeated'):
        fields(SERIALIZED, "many").read(pack(many=[1]))
    with pytest.raises(DataError, match='"job" is of the Protobuf type shop'):
        fields(SERIALIZED, "job").read(pack(job={}))
    for changes in ({"a_uint32": -1}, {"a_int32": 2**31}, {"grade": "MID"}, {"a_string": 1}):
        with pytest.raises(DataError, match="does not fit its Protobuf type"):
            fields(SERIALIZED, *changes).replace(b"", changes)


NAMES = [f"a_{kind}" for kind in SCALARS] + ["grade", "job.title", "tags.a", "at", "span", "pay"]
EVERY = fields(SERIALIZED, *NAMES)
WHOLE = pack(a_float=1, job={"title": "a"}, tags={"a": 1}, at={"nanos": 1}, pay={"scale": 1})


@settings(seeded, max_examples=400)
@given(st.binary(max_size=12), st.integers(0, len(WHOLE)), st.integers(0, 12))
def test_garbage_gives_a_record_or_a_data_error(noise, at, cut):
    try:
        assert set(EVERY.read(WHOLE[:at] + noise + WHOLE[at + cut :])) <= set(NAMES)
    except DataError as error:
        assert "not Protobuf" in str(error)
