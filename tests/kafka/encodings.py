"""Records in each format of a value, written by that format's own library and not by ours."""

import base64
import datetime
import io
import json
import uuid
from decimal import Decimal

import fastavro
import msgpack
import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, timestamp_pb2
from google.type import date_pb2

from streamclean_kafka._codecs import protobuf_schemas
from streamclean_kafka._codecs.avro import AvroFields
from streamclean_kafka._codecs.fields import Wanted
from streamclean_kafka._codecs.maps import JSON, MSGPACK, MapFields
from streamclean_kafka._codecs.protobuf import ProtobufFields


def record(name, /, **fields):
    return {
        "type": "record",
        "name": name,
        "fields": [{"name": n, "type": t} for n, t in fields.items()],
    }


def avro(value, schema):
    stream = io.BytesIO()
    fastavro.schemaless_writer(stream, schema, value)
    return stream.getvalue()


def avro_fields(schema, names, as_numbers=()):
    named = {}
    wanted = Wanted(tuple(names), frozenset(as_numbers))
    return AvroFields(wanted, fastavro.parse_schema(schema, named), named)


def protobuf_classes(file, *needed):
    """The classes of a ``FileDescriptorProto``, by name, and the file as a registry holds it."""
    pool = descriptor_pool.DescriptorPool()
    for module in (timestamp_pb2, date_pb2, *needed):
        pool.AddSerializedFile(module.DESCRIPTOR.serialized_pb)
        file.dependency.append(module.DESCRIPTOR.name)
    added = pool.AddSerializedFile(file.SerializeToString())
    classes = {
        n: message_factory.GetMessageClass(m) for n, m in added.message_types_by_name.items()
    }
    return classes, base64.b64encode(file.SerializeToString()).decode()


def protobuf_fields(text, names, place=(0,), as_numbers=()):
    types = protobuf_schemas.parse([text])
    return ProtobufFields(Wanted(tuple(names), frozenset(as_numbers)), types, types.order[place])


def framed(number, body):
    return b"\0" + number.to_bytes(4) + body


def _types(records):
    """The type of each column's first value."""
    present = {n: [r[n] for r in records if r.get(n) is not None] for n in records[0]}
    return {name: type(values[0]) if values else str for name, values in present.items()}


def _plain(value):
    return value.item() if isinstance(value, np.generic) else value


def _as_json(records):
    def spelled(value):
        if isinstance(value, Decimal | np.floating):
            return float(str(value))
        return value.isoformat() if hasattr(value, "isoformat") else str(value)

    data = [json.dumps(record, default=spelled).encode() for record in records]
    return MapFields(JSON, Wanted(tuple(records[0]))), data


def _as_msgpack(records):
    def packed(value):
        if isinstance(value, datetime.datetime):
            value = value.replace(tzinfo=value.tzinfo or datetime.UTC)
        single = isinstance(value, np.float32)
        return msgpack.packb(_plain(value), use_single_float=single, datetime=True, default=str)

    def pack(record):
        head = msgpack.Packer().pack_map_header(len(record))
        return head + b"".join(packed(part) for pair in record.items() for part in pair)

    return MapFields(MSGPACK, Wanted(tuple(records[0]))), list(map(pack, records))


_AVRO = {
    str: "string",
    bytes: "bytes",
    bool: "boolean",
    int: "long",
    float: "double",
    np.float32: "float",
    uuid.UUID: {"type": "string", "logicalType": "uuid"},
    Decimal: {"type": "bytes", "logicalType": "decimal", "precision": 30, "scale": 6},
    datetime.date: {"type": "int", "logicalType": "date"},
    datetime.time: {"type": "long", "logicalType": "time-micros"},
    datetime.datetime: {"type": "long", "logicalType": "timestamp-micros"},
}


def _as_avro(records):
    def stored(value):
        if isinstance(value, datetime.datetime):
            return value.replace(tzinfo=value.tzinfo or datetime.UTC)
        return _plain(value)

    schema = record("Row", **{n: ["null", _AVRO[t]] for n, t in _types(records).items()})
    data = [avro({n: stored(v) for n, v in row.items()}, schema) for row in records]
    return avro_fields(schema, records[0]), data


_PROTOBUF = {str: 9, bytes: 12, bool: 8, int: 3, float: 1, np.float32: 2}
_MESSAGES = {datetime.datetime: ".google.protobuf.Timestamp", datetime.date: ".google.type.Date"}


def _as_protobuf(records):
    file = descriptor_pb2.FileDescriptorProto(name="row.proto", syntax="proto2")
    message = file.message_type.add(name="Row")
    for number, (name, kind) in enumerate(_types(records).items(), 1):
        typed = {"type": 11, "type_name": _MESSAGES[kind]} if kind in _MESSAGES else {}
        message.field.add(name=name, number=number, **typed or {"type": _PROTOBUF.get(kind, 9)})
    classes, text = protobuf_classes(file)

    def stored(value):
        if type(value) is datetime.date:
            return {"year": value.year, "month": value.month, "day": value.day}
        known = value is None or type(value) in _PROTOBUF or type(value) in _MESSAGES
        return _plain(value) if known else str(value)

    rows = (classes["Row"](**{n: stored(v) for n, v in row.items()}) for row in records)
    return protobuf_fields(text, records[0]), [row.SerializeToString() for row in rows]


ENCODINGS = {"json": _as_json, "msgpack": _as_msgpack, "avro": _as_avro, "protobuf": _as_protobuf}
"""From flat records, with one type for each column, to our reader of them and their bytes."""
