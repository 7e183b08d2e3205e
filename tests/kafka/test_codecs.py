"""msgpack and the Schema Registry's wire format, against msgpack's and fastavro's own encoders."""

import base64
import copy
import http.server
import io
import json
import socket
import threading

import fastavro
import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamclean import DataError, LimitError
from streamclean_kafka._clients import BrokerError, Interrupted
from streamclean_kafka._codecs import make_codec
from streamclean_kafka._codecs.avro import AvroFields
from streamclean_kafka._options import ClientOptions
from tests.kafka.rig import flip_table, header

LOGIN = {"registry_username": "reader", "registry_password": "hush"}
seeded = settings(derandomize=True, deadline=None, max_examples=150)


def record(name, **fields):
    return {
        "type": "record",
        "name": name,
        "fields": [{"name": n, "type": t} for n, t in fields.items()],
    }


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
    stream = io.BytesIO()
    fastavro.schemaless_writer(stream, schema, value)
    return stream.getvalue()


def avro_fields(schema=PERSON, names=NAMES):
    named = {}
    return AvroFields(names, fastavro.parse_schema(schema, named), named)


def framed(number, body):
    return b"\0" + number.to_bytes(4) + body


@pytest.fixture
def registry():
    """The two requests of the Schema Registry's API that we make."""
    reference = {"name": "Job", "subject": "a/job", "version": 3}
    answers = {
        "/schemas/ids/1": {"schema": json.dumps(PERSON)},
        "/schemas/ids/2": {"schema": "{}", "schemaType": "JSON"},
        "/schemas/ids/3": {"schema": "", "schemaType": "PROTOBUF"},
        "/schemas/ids/4": {"schema": json.dumps(record("R", job="Job")), "references": [reference]},
        "/subjects/a%2Fjob/versions/3?deleted=true": {"schema": json.dumps(JOB)},
        "/schemas/ids/5": {"schema": "not Avro"},
    }

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            status, body = 200, answers.get(self.path)
            if (
                self.headers["Authorization"]
                != f"Basic {base64.b64encode(b'reader:hush').decode()}"
            ):
                status, body = 401, {"error_code": 401}
            elif server.outage:
                status, body = 503, {}
            elif body is None:
                status, body = 404, {"error_code": 40403 if self.path[:9] == "/schemas/" else 404}
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.asked, server.outage = (
            f"http://127.0.0.1:{server.server_port}",
            [],
            False,
        )
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def registry_codec(url, options=LOGIN):
    return make_codec(NAMES, "registry", url, ClientOptions(options))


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
    with pytest.raises(DataError, match='"hash" is of the Avro type fixed'):
        avro_fields(names=["hash"]).read(avro(ANN))
    with pytest.raises(LimitError, match="nested deeper"):
        fields.read((avro(ANN)[:-1] + b"\2") * 50_000 + avro(ANN))

    lists = avro_fields(record("R", nulls={"type": "array", "items": "null"}, age="int"))
    assert lists.read(b"\xfe" + b"\xff" * 7 + b"\x7f\0\2") == {"age": 1}
    sized_block = b"\3\4\2\4\0"  # Minus two items, in two bytes.
    ints = avro_fields(record("R", ints={"type": "array", "items": "int"}, age="int"))
    assert ints.read(sized_block + b"\6") == {"age": 3}


def msgpack_codec():
    return make_codec(NAMES, "msgpack", None, ClientOptions())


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


def test_the_registry_is_asked_once_for_each_schema(registry):
    codec = registry_codec(registry.url)
    job = avro({"job": {"rate": 1.0, "grade": "hi"}}, record("R", job=JOB))
    for _ in range(2):
        assert codec.read(framed(4, job)) == {"job.grade": "hi", "job.rate": 1.0}
        for number, reason in [(3, "PROTOBUF"), (5, "not valid Avro"), (9, "no schema 9")]:
            with pytest.raises(DataError, match=reason):
                codec.read(framed(number, b""))
    assert len(registry.asked) == 5
    with pytest.raises(DataError, match="Schema Registry prefix"):
        codec.read(b'{"x": "q"}')


def test_a_fault_of_the_registry_is_not_blamed_on_the_message(registry):
    message = framed(1, avro(ANN))
    with pytest.raises(BrokerError, match="check registry_username"):
        registry_codec(registry.url, {}).read(message)
    with pytest.raises(BrokerError, match="check its address"):
        registry_codec(registry.url + "/wrong").read(message)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        with pytest.raises(Interrupted, match="cannot reach the Schema Registry"):
            registry_codec(f"http://127.0.0.1:{held.getsockname()[1]}").read(message)


def test_a_worker_repairs_the_wire_format_and_waits_out_the_registry(kafka, registry):
    kafka.create()
    kafka.send([framed(1, avro(ANN)), framed(2, b'{"x":"q","y":"b","n":1.10}'), framed(9, b"")])
    registry.outage = True
    arguments = {"format": "registry", "registry": registry.url, "options": LOGIN}
    running = kafka.worker(table=flip_table(), **arguments)
    assert not running.until(lambda stats: stats.reconnects).healthy
    registry.outage = False
    running.commits(3)
    assert [message.value() for message in kafka.read_all(2)] == [
        framed(1, avro({**ANN, "x": "p"})),
        framed(2, b'{"x":"p","y":"b","n":1.10}'),
    ]
    assert [header(m, "offset") for m in kafka.read_all(1, kafka.dead)] == ["2"]
