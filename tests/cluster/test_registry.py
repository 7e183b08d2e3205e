"""A worker on a real Schema Registry, with Confluent's own serializers on both ends."""

import base64
import datetime as dt
import json
import time
from decimal import Decimal

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer, AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONDeserializer, JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufDeserializer, ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format
from google.protobuf import timestamp_pb2 as timestamps
from joserfc import jwk, jwt

import streamclean
from tests.cluster.apicurio import apicurio
from tests.kafka.encodings import framed, record
from tests.kafka.rig import header, wait_for
from tests.kafka.test_registry import certificate

BY_TOPIC = {"subject.name.strategy.type": "TOPIC"}
TRUSTED = {"status": "MARRIED", "pay": "1234.50", "seen": "2020-01-02 03:04:05", "job.hours": "0"}
OTHER = {"status": "SINGLE", "pay": "-9.99", "seen": "2021-11-12 13:14:15", "job.hours": "20"}
SEEN = [dt.datetime.fromisoformat(row["seen"] + "Z") for row in (TRUSTED, OTHER)]


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with apicurio(tmp_path_factory.mktemp("registry")) as url:
        yield url


@pytest.fixture
def registry(url):
    return SchemaRegistryClient({"url": url})


@pytest.fixture(scope="module")
def table():
    """Fitted to text, as a CSV has it. It gives group b all the values of group a."""
    spec = streamclean.Spec(
        x=list(TRUSTED), y=["y"], target={"y": "a"}, smoothing=0, solver="exact"
    )
    return streamclean.fit([TRUSTED | {"y": "a"}, OTHER | {"y": "b"}] * 10, spec)


def context(topic):
    return SerializationContext(topic, MessageField.VALUE)


def through_a_worker(kafka, url, table, values):
    """What comes out. A value with an unknown id goes in as well, and must be a dead letter."""
    kafka.create()
    kafka.send([framed(10**6, b""), *values])
    kafka.worker(table=table, format="registry", registry=url).commits(len(values) + 1)
    dead = [header(message, "reason") for message in kafka.read_all(1, kafka.dead)]
    assert dead == ["the Schema Registry has no schema 1000000"]
    return [message.value() for message in kafka.read_all(len(values))]


def test_avro_with_a_reference_a_decimal_and_a_field_that_was_renamed(kafka, url, registry, table):
    job = Schema(json.dumps(record("Job", hours="int", title="string")), "AVRO")
    registry.register_schema(subject := f"{kafka.name}-job", job)
    pay = {"type": "bytes", "logicalType": "decimal", "precision": 8, "scale": 2}
    seen = {"type": "long", "logicalType": "timestamp-millis"}
    status = {"type": "enum", "name": "Status", "symbols": ["SINGLE", "MARRIED"]}

    def serializer(**first):
        person = record("Person", **first, pay=pay, seen=["null", seen], job="Job", y="string")
        if "marital" in first:
            person["fields"][0]["aliases"] = ["status"]
        schema = Schema(json.dumps(person), "AVRO", [SchemaReference("Job", subject, 1)])
        return AvroSerializer(registry, schema, conf=BY_TOPIC)

    raw = {
        "pay": Decimal("-9.99"),
        "seen": SEEN[1],
        "job": {"hours": 20, "title": "cook"},
        "y": "b",
    }
    new = raw | {"pay": Decimal("1234.50"), "seen": SEEN[0], "job": {"hours": 0, "title": "cook"}}
    names = ["status", "marital"]
    sent = [serializer(**{n: status})(raw | {n: "SINGLE"}, context(kafka.input)) for n in names]
    read = AvroDeserializer(registry, conf=BY_TOPIC)
    found = [read(v, context(kafka.output)) for v in through_a_worker(kafka, url, table, sent)]
    assert found == [new | {name: "MARRIED"} for name in names]


def test_json(kafka, url, registry, table):
    kinds = {"status": "string", "pay": "number", "seen": "string", "job": "object", "y": "string"}
    schema = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "Person"}
    schema = json.dumps(schema | {"properties": {n: {"type": kind} for n, kind in kinds.items()}})
    raw = {"status": "SINGLE", "pay": -9.99, "seen": SEEN[1].isoformat(), "job": {"hours": 20}}
    new = {"status": "MARRIED", "pay": 1234.5, "seen": SEEN[0].isoformat(), "job": {"hours": 0}}
    sent = JSONSerializer(schema, registry, conf=BY_TOPIC)(raw | {"y": "b"}, context(kafka.input))
    (value,) = through_a_worker(kafka, url, table, [sent])
    read = JSONDeserializer(schema, schema_registry_client=registry, conf=BY_TOPIC)
    assert read(value, context(kafka.output)) == new | {"y": "b"}


JOB = """name: "job.proto" package: "hr" syntax: "proto3"
message_type { name: "Job" field { name: "hours" number: 1 type: TYPE_INT32 } }"""
PERSON = """name: "person.proto" package: "hr" syntax: "proto3"
dependency: ["job.proto", "google/protobuf/timestamp.proto"]
enum_type { name: "Status" value { name: "SINGLE" number: 0 } value { name: "MARRIED" number: 1 } }
message_type { name: "Unused" }
message_type { name: "Person"
  field { name: "status" number: 1 type: TYPE_ENUM type_name: ".hr.Status" }
  field { name: "pay" number: 2 type: TYPE_FLOAT }
  field { name: "seen" number: 3 type: TYPE_MESSAGE type_name: ".google.protobuf.Timestamp" }
  field { name: "job" number: 4 type: TYPE_MESSAGE type_name: ".hr.Job" }
  field { name: "y" number: 5 type: TYPE_STRING } }"""
SOURCE = """syntax = "proto3";
package hr;
import "google/protobuf/timestamp.proto";
enum Status { SINGLE = 0; MARRIED = 1; }
message Job { int32 hours = 1; }
message Person {
  Status status = 1; float pay = 2; google.protobuf.Timestamp seen = 3; Job job = 4; string y = 5;
}"""


def test_protobuf_registered_by_the_serializer_and_as_source(kafka, url, registry, table):
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(timestamps.DESCRIPTOR.serialized_pb)
    for text in (JOB, PERSON):
        pool.Add(text_format.Parse(text, descriptor_pb2.FileDescriptorProto()))
    person = message_factory.GetMessageClass(pool.FindMessageTypeByName("hr.Person"))
    raw = person(status="SINGLE", pay=-9.99, seen=SEEN[1], job={"hours": 20}, y="b")
    new = person(status="MARRIED", pay=1234.5, seen=SEEN[0], job={"hours": 0}, y="b")
    write = ProtobufSerializer(person, registry, BY_TOPIC)
    number = registry.register_schema(f"{kafka.name}-source", Schema(SOURCE, "PROTOBUF"))
    prefix = framed(number, b"\2\2")
    sent = [write(raw, context(kafka.input)), prefix + raw.SerializeToString()]
    found = through_a_worker(kafka, url, table, sent)
    assert found == [write(new, context(kafka.input)), prefix + new.SerializeToString()]
    assert ProtobufDeserializer(person, BY_TOPIC, registry)(found[0], context(kafka.output)) == new


def test_a_bearer_token_over_tls_that_has_expired_and_is_renewed(kafka, tmp_path, caplog):
    key, files = jwk.RSAKey.generate_key(), certificate(tmp_path, "registry")
    public, token_file = base64.b64encode(key.as_der(private=False)).decode(), tmp_path / "token"

    def token(seconds):
        now = int(time.time())
        claims = {"sub": "worker", "iat": now - 900, "exp": now + seconds}
        return jwt.encode({"alg": "RS256"}, claims, key)

    with apicurio(tmp_path, files, public) as url:
        login = {"bearer.auth.credentials.source": "STATIC_TOKEN", "bearer.auth.token": token(900)}
        login |= {"bearer.auth.logical.cluster": "one", "bearer.auth.identity.pool.id": "all"}
        registry = SchemaRegistryClient({"url": url, "ssl.ca.location": str(files[0]), **login})
        schema = json.dumps(record("Person", status="string", y="string"))
        write = AvroSerializer(registry, schema, conf=BY_TOPIC)
        kafka.create()
        kafka.send([write({"status": "SINGLE", "y": "b"}, context(kafka.input))])
        rows = [{"status": "MARRIED", "y": "a"}, {"status": "SINGLE", "y": "b"}]
        spec = streamclean.Spec(x=["status"], y=["y"], target={"y": "a"}, smoothing=0)
        table = streamclean.fit(rows * 10, spec)

        token_file.write_text(token(-600))
        options = {"registry_cafile": files[0], "registry_token_file": token_file}
        worker = kafka.worker(table=table, format="registry", registry=url, options=options)
        wait_for(lambda: "check the token" in caplog.text, "the registry's refusal")
        assert kafka.committed() == 0
        token_file.write_text(token(900))
        assert worker.commits(1).dead_letters == 0
        (output,) = kafka.read_all(1)
        read = AvroDeserializer(registry, conf=BY_TOPIC)
        assert read(output.value(), context(kafka.output)) == {"status": "MARRIED", "y": "b"}
