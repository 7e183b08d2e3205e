"""Keys, Connect's wrapper and Debezium's change events."""

import collections
import json
import random

import msgpack
import pytest
from google.protobuf import descriptor_pb2

import streamclean
from streamclean import Repairer, Spec
from streamclean._online import LiveCleaner
from streamclean_kafka._batch import BatchRepair
from streamclean_kafka._clients import Messages
from streamclean_kafka._codecs import Codec
from streamclean_kafka._options import ClientOptions
from streamclean_kafka._topics import Topics
from tests.kafka.encodings import ENCODINGS, avro, framed, protobuf_classes, record
from tests.kafka.rig import FLIP, flip_table, header, values
from tests.kafka.stub_registry import LOGIN, message, stub_registry

SPEC = Spec(x=["x", "u", "v"], y=["y"], solver="exact")
COLUMNS = {"id": "int", "x": "string", "u": "string", "v": "string", "y": "string", "n": "int"}
VALUE = record("Value", **{name: ["null", kind] for name, kind in COLUMNS.items()})
EVENT = record("Envelope", before=["null", VALUE], after=["null", "Value"], op="string")
STRUCT = {"type": "struct", "optional": True}
ROW_SCHEMA = STRUCT | {
    "fields": [{"type": t.replace("int", "int32"), "field": n} for n, t in COLUMNS.items()]
}
EVENT_SCHEMA = STRUCT | {"fields": [ROW_SCHEMA | {"field": key} for key in ("before", "after")]}


def protobuf_file():
    file = descriptor_pb2.FileDescriptorProto(name="event.proto", syntax="proto3")
    event, value = file.message_type.add(name="Envelope"), file.message_type.add(name="Value")
    for number, (name, kind) in enumerate(COLUMNS.items(), 1):
        value.field.add(name=name, number=number, type=5 if kind == "int" else 9)
    for number, name in enumerate(["before", "after"], 1):
        event.field.add(name=name, number=number, type=11, type_name=".Value")
    event.field.add(name="op", number=3, type=9)
    return protobuf_classes(file)


CLASSES, PROTO = protobuf_file()
ANSWERS = {
    "/schemas/ids/1": {"schema": json.dumps(EVENT)},
    "/schemas/ids/2": {"schema": PROTO, "schemaType": "PROTOBUF"},
    "/schemas/ids/3": {"schema": "{}", "schemaType": "JSON"},
    "/schemas/ids/4": {"schema": json.dumps(record("Wrapper", payload=EVENT))},
}


def dumps(value, **how):
    return json.dumps(value, **how).encode()


def wrapped(payload, schema=EVENT_SCHEMA):
    return {"schema": schema, "payload": payload}


WRITERS = {
    "json": ("json", dumps),
    "json-wrapped": ("json", lambda event: dumps(wrapped(event), separators=",:")),
    "json-indented": ("json", lambda event: dumps(wrapped(event | {"z": float("nan")}), indent=1)),
    "msgpack": ("msgpack", msgpack.packb),
    "msgpack-wrapped": ("msgpack", lambda event: msgpack.packb(wrapped(event))),
    "avro": ("registry", lambda event: framed(1, avro(event, EVENT))),
    "avro-wrapped": ("registry", lambda event: framed(4, avro(event, EVENT))),
    "protobuf": (
        "registry",
        lambda e: framed(2, b"\0" + CLASSES["Envelope"](**e).SerializeToString()),
    ),
    "json-schema": ("registry", lambda event: framed(3, dumps(event))),
}


def people(count, seed=0):
    pick = random.Random(seed)
    for id in range(count):
        y = pick.choice("ab")
        x, u, v = pick.choices(["p", "qq"], [1, 5] if y == "b" else [5, 1], k=3)
        yield {"id": id, "x": x, "u": u, "v": v, "y": y, "n": 0}


def event(before, after, op=None):
    return {
        "before": before,
        "after": after,
        "op": op or ("u" if before and after else "cd"[not after]),
    }


def history(rows):
    """Each row is created, updated in another column, updated in ``x``, and deleted."""
    for row in rows:
        states = [None, row, row | {"n": 1}, row | {"n": 1, "x": "p" if row["x"] != "p" else "qq"}]
        yield from map(event, states, [*states[1:], None])


@pytest.fixture(scope="module")
def table():
    return streamclean.fit(list(people(2_000, seed=1)), SPEC)


@pytest.fixture(scope="module")
def registry():
    with stub_registry(ANSWERS) as server:
        yield server


def repair(table, messages, spec=None, **how):
    """The batch that a worker makes of some values."""
    spec = spec or table.spec
    codec = Codec(spec, "raw", ClientOptions(LOGIN), **how)
    cleaner = LiveCleaner(spec, table, window=None, seed=0, log=pytest.fail)
    repairs = BatchRepair(cleaner, codec, Topics("raw", "repaired", "dead"))
    repairs.partitions = {"repaired": 1, "dead": 1}
    sent = [dumps(value) if isinstance(value, dict) else value for value in messages]
    return repairs.repair(Messages.of(message(value, offset=i) for i, value in enumerate(sent)))[0]


def reasons(batch):
    return [dict(m.headers).get("streamclean.reason", b"").decode() for m in batch.outputs]


@pytest.mark.parametrize("writer", WRITERS)
def test_each_image_of_a_row_gets_the_repair_that_a_file_gets(table, registry, writer):
    (format, write), keyed = WRITERS[writer], Repairer(table, key="id")
    events = [*history(people(60)), event(None, None, "t")]
    how = {"format": format, "registry": registry.url if format == "registry" else None}
    batch = repair(table, [*map(write, events), None], envelope="debezium", key="id", **how)
    expected = [e | {k: keyed.repair(e[k]) for k in ("before", "after") if e[k]} for e in events]
    assert [m.value for m in batch.outputs] == [*map(write, expected), None]
    assert {m.topic for m in batch.outputs} == {"repaired"}
    assert 50 < sum(old != new for old, new in zip(events, expected, strict=True)) < 200
    # A window learns a row when it is created, and when a column of the constraint changes.
    assert [bool(row) for row in batch.records] == [True, False, True, False] * 60 + [False] * 2


@pytest.mark.parametrize("format", ["json", "msgpack"])
def test_a_record_of_connect_is_repaired_with_or_without_its_wrapper(table, format):
    write, rows = WRITERS[format][1], list(people(40))
    repaired = Repairer(table, key="id").repair_many(rows)

    def forms(rows):
        bare = [*rows, *(row | {"payload": "a column"} for row in rows)]
        inside = [
            *(wrapped(row, ROW_SCHEMA) for row in rows),
            *(wrapped(row, None) for row in rows),
        ]
        return list(map(write, [*bare, *inside, {"payload": rows[0]}, wrapped(None)]))

    batch = repair(table, forms(rows), envelope="connect", key="id", format=format)
    assert [m.value for m in batch.outputs] == forms(repaired) != forms(rows)
    assert {m.topic for m in batch.outputs} == {"repaired"}


def test_a_key_serves_flat_records_and_its_absence_is_named(table):
    rows = list(people(40))
    unkeyed = [rows[0] | {"id": id} for id in (None, " ", [1])]
    batch = repair(table, [*rows[::-1], *unkeyed], key="id")
    repaired = Repairer(table, key="id").repair_many(rows)
    assert [json.loads(m.value) for m in batch.outputs[:40]] == repaired[::-1] != rows[::-1]
    assert reasons(batch)[40:] == ['the record has no value for its key "id"'] * 3


def test_with_no_key_the_images_of_one_event_still_agree(table):
    events = [event(row, row | {"n": 1}) for row in people(60)]
    output = [json.loads(m.value) for m in repair(table, events, envelope="debezium").outputs]
    assert output != events
    assert all(e["before"] | {"n": 1} == e["after"] for e in output)


def test_deletes_that_tell_only_the_key_pass_as_they_are_and_alarm_nobody(table):
    nulls, zeros = dict.fromkeys(COLUMNS), dict.fromkeys(COLUMNS, "")
    events = [
        event(before | {"id": id}, None) for id in range(300) for before in ({}, nulls, zeros)
    ]
    batch = repair(table, events, envelope="debezium", key="id")
    assert [(m.topic, m.value) for m in batch.outputs] == [("repaired", dumps(e)) for e in events]


def test_a_before_that_cannot_be_repaired_passes_and_shows_no_raw_value():
    strict = Spec(x=["x"], y=["y"], target={"y": "a"}, smoothing=0, unseen="error")
    unseen, unkeyed = {"id": 1, "x": "secret", "y": "b"}, {"x": "q", "y": "b"}
    events = [event(unseen, None), event(unkeyed, None), event(unseen, unkeyed | {"id": 1})]
    events += [event(unkeyed, unkeyed | {"id": 1}), event(None, unseen)]
    batch = repair(flip_table(strict), events, envelope="debezium", key="id")
    assert [m.topic for m in batch.outputs] == ["repaired"] * 4 + ["dead"]
    assert [json.loads(m.value)["before"]["x"] for m in batch.outputs[:4]] == ["", "", "", "p"]


def test_what_is_no_change_event_is_a_dead_letter_and_not_passed_raw():
    row = {"id": 1, "x": "q", "y": "b"}
    bad = [row, wrapped(row), event(None, json.dumps(row)), wrapped("text"), b"[]"]
    bad.append(wrapped(event(None, row), {"fields": 5}))
    words = ["not a change event", "not a change event", "MongoDB", '"payload" is not a record']
    words += ["not an array", "not a schema of Kafka Connect"]
    found = reasons(repair(flip_table(), bad, envelope="debezium", key="id"))
    assert all(word in reason for word, reason in zip(words, found, strict=True)), found


def test_an_envelope_that_was_not_named_is_noticed_once(caplog):
    codec = Codec(FLIP, "raw", ClientOptions())
    for value in [{"z": 1}, {"payload": "text"}]:
        codec.notice_envelope(message(dumps(value)))
    assert not caplog.text
    repair(flip_table(), [wrapped({"x": "q", "y": "b"})] * 2)
    assert caplog.text.count("seem to stand in an envelope") == 1


def test_a_busy_row_is_learned_once_though_its_updates_have_no_before():
    row = {"id": 1, "x": "q", "y": "b"}
    events = [event(None, row | {"n": n}, "u") for n in range(3)]
    events += [event(None, row | {"id": 2}), event(None, row | {"x": "p"}, "u")]
    events += [event({"id": 2}, None), event(None, row | {"id": 2})]
    codec = Codec(FLIP, "raw", ClientOptions(), envelope="debezium", key="id")
    codec.suit(flip_table())
    sent = [message(dumps(value), offset=i) for i, value in enumerate(events)]
    for _ in range(2):  # As after a batch that failed.
        assert [m.offset for m in sent if codec.row(m)] == [0, 3, 4, 6]


def test_until_there_is_a_table_every_update_is_learned():
    events = [event(row, row | {"n": 1}) for row in people(5)]
    assert all(repair(None, events, SPEC, envelope="debezium", key="id").records)


def typed(name, kind, **more):
    fields = [{"field": "x", "type": kind, "name": name, **more}, {"field": "y", "type": "string"}]
    return STRUCT | {"fields": fields}


DATE, DECIMAL = "io.debezium.time.Date", "org.apache.kafka.connect.data.Decimal"
MONEY = typed(DECIMAL, "bytes", parameters={"scale": "2"})


@pytest.mark.parametrize(
    ("schema", "levels", "old", "new"),
    [
        (typed(DATE, "int32"), ["1970-01-03", "1970-02-01"], "31", "2"),
        (typed(DATE, "int32"), [2, 31], "31", "2"),
        (typed("io.debezium.time.MicroTime", "int64"), ["00:00:01", "00:00:00"], "0", "1000000"),
        (
            typed("io.debezium.time.Timestamp", "int64"),
            ["1970-01-01T00:01:00", "1970-01-01T00:00:02"],
            "2000",
            "60000",
        ),
        (MONEY, ["1.5", "12.34"], '"BNI="', '"AJY="'),
        (MONEY, ["1.5", "12.34"], "12.34", "1.50"),
        (
            typed("io.debezium.data.VariableScaleDecimal", "struct"),
            [1.5, 12.34],
            '{"scale": 2, "value": "BNI="}',
            '{"scale": 2, "value": "AJY="}',
        ),
    ],
)
def test_a_logical_type_means_what_the_file_said(schema, levels, old, new):
    rows = [{"x": x, "y": y} for x, y in zip(levels, "ab", strict=True)]
    template = dumps(wrapped({"x": "@", "y": "b"}, schema))
    sent = template.replace(b'"@"', old.encode())
    (output,) = repair(streamclean.fit(rows * 10, FLIP), [sent], envelope="connect").outputs
    assert (output.topic, output.value) == ("repaired", template.replace(b'"@"', new.encode()))


@pytest.mark.parametrize("stored", ["1970-01-01", [1], 1.5])
def test_a_date_that_is_not_a_count_of_days_is_a_dead_letter(stored):
    sent = wrapped({"x": stored, "y": "b"}, typed(DATE, "int32"))
    assert "not of the type" in reasons(repair(flip_table(), [sent], envelope="connect"))[0]


def test_a_value_that_connects_schema_does_not_allow_is_a_dead_letter():
    table = streamclean.fit([{"x": "5more", "y": "a"}, {"x": 2, "y": "b"}] * 10, FLIP)
    sent = [wrapped({"x": 2, "y": "b"}, typed(None, "int32")), wrapped({"x": "?", "y": "b"}, MONEY)]
    assert reasons(repair(table, sent, envelope="connect")) == [
        'the repaired value of field "x" does not fit its Connect type',
        'field "x" is not of the type that its schema gives it',
    ]


def test_a_consumer_of_repaired_change_events_always_finds_the_row_that_it_holds(kafka, table):
    kafka.create()
    events = list(history(people(100)))
    kafka.send([*map(wrapped, events), None])
    table.save(file := kafka.folder / "people.table")
    worker = kafka.run("--table", file, "--envelope", "debezium", "--key", "id")
    worker.until(lambda: kafka.committed() == 401, "the last commit")
    *output, tombstone = kafka.read_all(401)
    assert tombstone.value() is None
    assert {header(m, "table") for m in output} == {table.id}
    held, edits = collections.defaultdict(type(None)), 0
    for sent, value in zip(events, values(output), strict=True):
        before, after = value["payload"]["before"], value["payload"]["after"]
        id = (before or after)["id"]
        assert before == held[id]
        held[id], edits = after, edits + (after != sent["after"])
    assert edits > 50


@pytest.fixture(scope="module")
def adults(adult_test):
    """Some of Adult, under names that every format allows, and a chain for the whole record."""
    frame = adult_test.head(2_000).rename(columns=lambda name: name.replace("-", "_"))
    rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
    x = [name for name in frame.columns if name not in ("sex", "income", "fnlwgt")]
    table = streamclean.fit(frame[[*x, "sex"]], Spec(x=x, y=["sex"], solver="chain"))
    return table, [{"id": id, **row} for id, row in enumerate(rows[:300])]


@pytest.mark.parametrize("format", ENCODINGS)
def test_the_whole_record_comes_out_as_its_repair_would_be_written(adults, format):
    table, rows = adults
    fields, values = ENCODINGS[format](rows)
    changes = Repairer(table, key="id").changes_many(list(map(fields.read, values)))
    repaired = Repairer(table, key="id").repair_many(rows)
    assert list(map(fields.replace, values, changes)) == ENCODINGS[format](repaired)[1]
    assert sum(len(change) > 2 for change in changes) > 20


def test_under_a_chain_before_is_what_after_was(adults):
    table, rows = adults
    events = [e for row in rows for e in (event(None, row), event(row, None))]
    batch = repair(table, events, envelope="debezium", key="id")
    output = [json.loads(m.value) for m in batch.outputs]
    created, deleted = [e["after"] for e in output[::2]], [e["before"] for e in output[1::2]]
    assert created == deleted == Repairer(table, key="id").repair_many(rows) != rows
