"""The Schema Registry's wire format, and how we ask for schemas."""

import datetime
import ipaddress
import json
import socket
import ssl
import uuid

import pytest
from confluent_kafka.schema_registry import header_schema_id_serializer
from confluent_kafka.schema_registry.serde import SchemaId
from confluent_kafka.serialization import MessageField, SerializationContext
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives import serialization as pem
from cryptography.hazmat.primitives.asymmetric import ec

from streamclean import DataError, SpecError
from streamclean_kafka._clients import BrokerError, Interrupted
from tests.kafka.encodings import avro, framed, record
from tests.kafka.rig import flip_table, header
from tests.kafka.stub_registry import LOGIN, message, registry_codec, stub_registry

NAMES = ["x", "job.grade", "y"]
JOB = record("Job", grade="string")
ROW = record("Row", x="string", y="string")
Q_B = {"x": "q", "y": "b"}
GUID = uuid.UUID(int=7)
PROTO = """syntax = "proto3";
message Other { int32 n = 1; message Row { string x = 1; string y = 2; } }"""


@pytest.fixture
def registry():
    reference = {"name": "Job", "subject": "a/job", "version": 3}
    refers = {"schema": json.dumps(record("R", job="Job", x="null", y="null"))}
    refers["references"] = [reference]
    answers = {
        "/schemas/ids/1": {"schema": json.dumps(ROW)},
        "/schemas/ids/2": {"schema": "{}", "schemaType": "JSON"},
        "/schemas/ids/3": {"schema": PROTO, "schemaType": "PROTOBUF"},
        "/schemas/ids/4": refers,
        "/subjects/a%2Fjob/versions/3": {"schema": json.dumps(JOB)},
        "/schemas/ids/5": {"schema": "not Avro"},
        "/schemas/ids/6": {"schema": "message {", "schemaType": "PROTOBUF"},
        "/schemas/ids/7": {"schema": "<a/>", "schemaType": "XML"},
        "/schemas/ids/8": {**refers, "references": [{**reference, "version": 4}]},
        f"/schemas/guids/{GUID}": {"schema": json.dumps(ROW)},
        ":.staging/schemas/ids/1": {"schema": json.dumps(record("Row", y="string", x="string"))},
        ":.staging/schemas/ids/4": refers,
        "/subjects/%3A.staging%3Aa%2Fjob/versions/3": {
            "schema": json.dumps(record("Job", grade="int"))
        },
    }
    with stub_registry(answers) as server:
        yield server


def read(url, value, options=LOGIN):
    return registry_codec(url, NAMES, options).row(message(value))


def test_the_registry_is_asked_once_for_each_schema(registry):
    codec = registry_codec(registry.url, NAMES)
    reasons = {5: "not valid Avro", 6: "not valid Protobuf", 7: '"XML"', 8: 'reference "a/job"'}
    asked = []
    for _ in range(2):
        row = codec.row(message(framed(4, b"\4hi")))
        assert row == {"job.grade": "hi", "x": None, "y": None}
        for number, reason in {**reasons, 9: "no schema 9"}.items():
            with pytest.raises(DataError, match=reason):
                codec.row(message(framed(number, b"")))
        asked.append(len(registry.asked))
    assert asked[0] == asked[1]
    with pytest.raises(DataError, match="Schema Registry prefix"):
        codec.row(message(b'{"x": "q"}'))


@pytest.mark.parametrize(
    ("id", "body"),
    [
        (framed(1, b""), b"\2q\2b"),
        (b"\1" + GUID.bytes, b"\2q\2b"),
        (framed(2, b""), b'{"x": "q", "y": "b"}'),
        (framed(3, b"\4\0\0"), b"\x0a\1q\x12\1b"),
    ],
    ids=["avro", "guid", "json", "nested-protobuf"],
)
def test_an_id_may_stand_before_the_value_or_in_a_header(registry, id, body):
    codec = registry_codec(registry.url, NAMES)
    stale = ("__value_schema_id", framed(9, b""))
    for sent in (message(id + body), message(body, [stale, ("__value_schema_id", id), ("a", b"")])):
        assert codec.row(sent) == Q_B
        assert codec.fields(sent).replace(sent.value, {"x": "p"}) == sent.value.replace(b"q", b"p")


def test_a_header_as_confluents_serializer_writes_it(registry):
    registry.answers[f"/schemas/guids/{GUID}"] = registry.answers["/schemas/ids/3"]
    context = SerializationContext("raw", MessageField.VALUE, [])
    id = SchemaId("PROTOBUF", 3, str(GUID), [0, 0])
    value = header_schema_id_serializer(b"\x0a\1q\x12\1b", context, id)
    assert registry_codec(registry.url, NAMES).row(message(value, context.headers)) == Q_B


def test_a_json_schema_may_name_a_type_of_connect(registry):
    day = {"type": "integer", "title": "org.apache.kafka.connect.data.Date"}
    schema = {"type": "object", "properties": {"x": {"oneOf": [{"type": "null"}, day]}}}
    registry.answers["/schemas/ids/2"]["schema"] = json.dumps(schema)
    sent = message(framed(2, b'{"x":31}'))
    fields = registry_codec(registry.url, NAMES).fields(sent)
    assert fields.read(sent.value) == {"x": datetime.date(1970, 2, 1)}
    assert fields.replace(sent.value, {"x": datetime.date(1970, 1, 3)}) == framed(2, b'{"x":2}')


def test_a_bad_header_and_a_bad_place_in_a_protobuf_file_are_named(registry):
    codec = registry_codec(registry.url, NAMES)
    with pytest.raises(DataError, match="__value_schema_id holds no"):
        codec.row(message(framed(1, b"\2q\2b"), [("__value_schema_id", b"1")]))
    for place in (b"", b"\2\6", b"\1", b"\2\1"):
        with pytest.raises(DataError, match="names no message"):
            codec.row(message(framed(3, place)))


@pytest.mark.parametrize("subject", [":.staging:", ":.staging:people"])
def test_ids_and_references_are_looked_up_in_their_context(registry, subject):
    options = {**LOGIN, "registry_subject": subject}
    assert read(registry.url, framed(1, b"\2q\2b"), options) == {"y": "q", "x": "b"}
    assert read(registry.url, framed(4, b"\6"), options)["job.grade"] == 3
    with pytest.raises(DataError, match="no schema 2"):
        read(registry.url, framed(2, b"{}"), options)


def test_a_renamed_field_is_found_by_either_name(registry):
    renamed = record("Row", status="string", y="string")
    renamed["fields"][0]["aliases"] = ["x"]
    newest = {"schema": json.dumps(renamed)}
    registry.answers |= {"/schemas/ids/10": newest, "/subjects/raw-value/versions/latest": newest}
    for name in ("x", "status"):
        codec = registry_codec(registry.url, [name, "y"])
        for sent in (message(framed(number, b"\2q\2b")) for number in (1, 10)):
            assert codec.row(sent) == {name: "q", "y": "b"}
            assert codec.fields(sent).replace(sent.value, {name: "p"})[5:] == b"\2p\2b"


def test_a_fault_of_the_registry_is_not_blamed_on_the_message(registry):
    value = framed(1, avro(Q_B, ROW))
    with pytest.raises(BrokerError, match="check registry_username"):
        read(registry.url, value, {})
    with pytest.raises(BrokerError, match="check its address"):
        read(registry.url + "/wrong", value)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        with pytest.raises(Interrupted, match="cannot reach the Schema Registry"):
            read(f"http://127.0.0.1:{held.getsockname()[1]}", value)


def test_a_token_comes_as_text_from_a_function_or_from_a_file_that_is_read_anew(registry, tmp_path):
    registry.login, value = "Bearer hush", framed(1, avro(Q_B, ROW))
    cloud = {"registry_cluster": "lsrc-1", "registry_identity_pool": "pool-1"}
    for token in ("hush", lambda: "hush"):
        assert read(registry.url, value, {"registry_token": token, **cloud}) == Q_B
    assert registry.headers["target-sr-cluster"] == "lsrc-1"
    assert registry.headers["Confluent-Identity-Pool-Id"] == "pool-1"

    (file := tmp_path / "token").write_text("")
    codec = registry_codec(registry.url, NAMES, {"registry_token_file": file})
    for text, words in [("expired\n", "check the token"), ("expired\nx", "not one line")]:
        file.write_text(text)
        with pytest.raises(Interrupted, match=words) as caught:
            codec.row(message(value))
        assert "expired" not in str(caught.value)
    file.write_text("hush\n")
    assert codec.row(message(value)) == Q_B
    with pytest.raises(SpecError, match="two logins"):
        read(registry.url, value, {**LOGIN, "registry_token": "hush"})


def certificate(folder, name, password=None):
    """The files of a certificate for 127.0.0.1 that signs itself, and of its key."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    who, day = x509.Name.from_rfc4514_string(f"CN={name}"), datetime.timedelta(1)
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(who, who, key.public_key(), 1, now - day, now + day)
    signed = builder.add_extension(address, False).sign(key, hashes.SHA256())
    lock = pem.BestAvailableEncryption(password) if password else pem.NoEncryption()
    files = folder / f"{name}.pem", folder / f"{name}.key"
    files[0].write_bytes(signed.public_bytes(pem.Encoding.PEM))
    files[1].write_bytes(key.private_bytes(pem.Encoding.PEM, pem.PrivateFormat.PKCS8, lock))
    return files


def test_a_certificate_logs_in(tmp_path):
    theirs, ours = certificate(tmp_path, "registry"), certificate(tmp_path, "worker", b"hush")
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=ours[0])
    tls.load_cert_chain(*theirs)
    tls.verify_mode = ssl.CERT_REQUIRED
    value, trust = framed(1, avro(Q_B, ROW)), {"registry_cafile": theirs[0]}
    login = {**trust, "registry_certfile": ours[0], "registry_keyfile": ours[1]}
    with stub_registry({"/schemas/ids/1": {"schema": json.dumps(ROW)}}, tls) as registry:
        registry.login = None
        assert read(registry.url, value, {**login, "registry_key_password": "hush"}) == Q_B
        with pytest.raises(SpecError, match="registry_key_password"):
            read(registry.url, value, login)
        with pytest.raises(Interrupted, match="check registry_cafile"):
            read(registry.url, value, {})
        with pytest.raises(Interrupted, match="cannot reach"):
            read(registry.url, value, trust)


def test_a_worker_repairs_the_wire_format_and_waits_out_the_registry(kafka, registry):
    kafka.create()
    in_header = (b"\2q\2b", {"headers": [("__value_schema_id", b"\1" + GUID.bytes)]})
    json_row = framed(2, b'{"x":"q","y":"b","n":1.10}')
    kafka.send([framed(1, avro(Q_B, ROW)), json_row, framed(9, b""), in_header])
    registry.outage = True
    arguments = {"format": "registry", "registry": registry.url, "options": LOGIN}
    running = kafka.worker(table=flip_table(), **arguments)
    assert not running.until(lambda stats: stats.reconnects).healthy
    registry.outage = False
    running.commits(4)
    output = kafka.read_all(3)
    assert [message.value() for message in output] == [
        framed(1, avro({**Q_B, "x": "p"}, ROW)),
        framed(2, b'{"x":"p","y":"b","n":1.10}'),
        b"\2p\2b",
    ]
    assert output[2].headers()[0] == in_header[1]["headers"][0]
    assert [header(m, "offset") for m in kafka.read_all(1, kafka.dead)] == ["2"]
