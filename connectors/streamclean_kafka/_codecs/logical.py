"""Dates, times and decimals, which a schema stores as numbers or bytes."""

from __future__ import annotations

import base64
import dataclasses
import decimal
import math
import operator
import uuid
from collections.abc import Mapping
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import Any, Protocol

import msgspec

from streamclean_kafka._codecs.fields import whole

_NANO, _MICRO, _MILLI, _DAY = 1, 10**3, 10**6, 86_400 * 10**9
_EPOCH = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
_EXACT = decimal.Context(prec=decimal.MAX_PREC)
_MOST_DIGITS = 1_000


class Logical(Protocol):
    """Both ways raise one of ``MISFITS`` for what they cannot convert."""

    def read(self, stored: Any) -> Any: ...

    def write(self, value: Any, old: Any) -> Any:
        """What to store for ``value``, in the form of ``old``, which is stored now."""


@dataclasses.dataclass(frozen=True)
class Ticks:
    """A count of steps of ``nanos`` each: since 1970, since midnight, or for a duration.

    >>> Ticks(_DAY, date).read(18_262), Ticks(_MILLI, time).write(time(0, 1), 0)
    (datetime.date(2020, 1, 1), 60000)
    """

    nanos: int
    kind: type
    zoned: bool = False

    def read(self, stored: int) -> Any:
        try:
            span = operator.index(stored) * self.nanos // _MICRO * _MICROSECOND
            # A database's TIME may be negative or pass midnight.
            if self.kind is timedelta or (self.kind is time and span.days):
                return span
            moment = _EPOCH + span
        except OverflowError:  # As for PostgreSQL's infinity.
            moment = datetime.max if stored > 0 else datetime.min
        if self.kind is datetime:
            return moment.replace(tzinfo=UTC) if self.zoned else moment
        return moment.date() if self.kind is date else moment.time()

    def write(self, value: Any, old: Any) -> int:
        if isinstance(value, time | timedelta) != (self.kind in (time, timedelta)):
            raise TypeError("another kind of time")
        if isinstance(value, time):
            value = datetime.combine(_EPOCH, value, None)
        elif type(value) is date:
            value = datetime.combine(value, time())
        if isinstance(value, datetime):
            value = value - (_EPOCH if value.tzinfo is None else _EPOCH.replace(tzinfo=UTC))
        steps, rest = divmod(value // _MICROSECOND * _MICRO, self.nanos)
        if rest:
            raise ValueError("finer than a step")
        return int(steps)


@dataclasses.dataclass(frozen=True)
class Decimals:
    """A number with ``scale`` decimals, as the big-endian bytes of its digits.

    JSON holds those bytes in Base64, or else the number itself.

    >>> Decimals(2).read(b"\\x04\\xd2"), Decimals(2).write(1.5, "BNI=")
    (Decimal('12.34'), 'AJY=')
    """

    scale: int
    precision: int = _MOST_DIGITS
    size: int | None = None

    def read(self, stored: Any) -> Any:
        if isinstance(stored, int | float):
            return stored
        data = base64.b64decode(stored, validate=True) if isinstance(stored, str) else stored
        if len(data) > _MOST_DIGITS or abs(self.scale) > _MOST_DIGITS:
            raise ValueError("too many digits")
        return _EXACT.scaleb(int.from_bytes(data, signed=True), -self.scale)

    def write(self, value: Any, old: Any) -> Any:
        exact = _EXACT.scaleb(Decimal(str(value)), self.scale)
        digits = whole(round(exact), 1 - 10**self.precision, 10**self.precision)
        if not math.isclose(digits, exact, rel_tol=1e-14):  # Forgives only a float's error.
            raise ValueError("too many decimals")
        if isinstance(old, int | float):
            return Numeral(_EXACT.scaleb(digits, -self.scale))
        size = self.size or (digits if digits >= 0 else ~digits).bit_length() // 8 + 1
        data = digits.to_bytes(size, signed=True)
        return base64.b64encode(data).decode() if isinstance(old, str) else data


class Numeral(Decimal):
    """A number to write with all its decimals, since Connect takes its scale from them."""

    def as_json(self) -> msgspec.Raw:
        return msgspec.Raw(format(self, "f"))


class OwnScale:
    """A decimal as a record of its ``scale`` and its ``value``."""

    def read(self, stored: Mapping[str, Any]) -> Any:
        return Decimals(stored["scale"]).read(stored["value"])

    def write(self, value: Any, old: Mapping[str, Any]) -> dict[str, Any]:
        scale = max(old["scale"], -int(_EXACT.normalize(Decimal(str(value))).as_tuple().exponent))
        return {**old, "scale": scale, "value": Decimals(scale).write(value, old["value"])}


class Uuid:
    """In sixteen bytes."""

    def read(self, stored: bytes) -> uuid.UUID:
        return uuid.UUID(bytes=stored)

    def write(self, value: Any, old: bytes) -> bytes:
        return uuid.UUID(str(value)).bytes


INSTANT_NANOS = Ticks(_NANO, datetime, zoned=True)
DURATION_NANOS = Ticks(_NANO, timedelta)

_TICKS = {
    "date": Ticks(_DAY, date),
    "time-millis": Ticks(_MILLI, time),
    "time-micros": Ticks(_MICRO, time),
    "timestamp-millis": Ticks(_MILLI, datetime, zoned=True),
    "timestamp-micros": Ticks(_MICRO, datetime, zoned=True),
    "timestamp-nanos": INSTANT_NANOS,
    "local-timestamp-millis": Ticks(_MILLI, datetime),
    "local-timestamp-micros": Ticks(_MICRO, datetime),
    "local-timestamp-nanos": Ticks(_NANO, datetime),
    "org.apache.kafka.connect.data.Date": Ticks(_DAY, date),
    "org.apache.kafka.connect.data.Time": Ticks(_MILLI, time),
    "org.apache.kafka.connect.data.Timestamp": Ticks(_MILLI, datetime, zoned=True),
    "io.debezium.time.Date": Ticks(_DAY, date),
    "io.debezium.time.Time": Ticks(_MILLI, time),
    "io.debezium.time.MicroTime": Ticks(_MICRO, time),
    "io.debezium.time.NanoTime": Ticks(_NANO, time),
    "io.debezium.time.Timestamp": Ticks(_MILLI, datetime),
    "io.debezium.time.MicroTimestamp": Ticks(_MICRO, datetime),
    "io.debezium.time.NanoTimestamp": Ticks(_NANO, datetime),
    "io.debezium.time.MicroDuration": Ticks(_MICRO, timedelta),
    "io.debezium.time.NanoDuration": DURATION_NANOS,
}


def named(name: object, parameters: Mapping[str, Any], as_number: bool) -> Logical | None:
    """The type that Avro, Connect or Debezium calls ``name``, if it needs converting."""
    if name in ("decimal", "org.apache.kafka.connect.data.Decimal"):
        precision = parameters.get("precision") or parameters.get("connect.decimal.precision")
        digits = min(int(precision or _MOST_DIGITS), _MOST_DIGITS)
        return Decimals(int(parameters.get("scale", 0)), digits, parameters.get("size"))
    if name == "io.debezium.data.VariableScaleDecimal":
        return OwnScale()
    if name == "uuid" and parameters.get("size") == 16:
        return Uuid()
    return None if as_number else _TICKS.get(str(name))
