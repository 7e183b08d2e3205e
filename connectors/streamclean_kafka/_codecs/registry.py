"""The Schema Registry's wire format: a zero byte, a schema's id in four bytes, Avro or JSON."""

from __future__ import annotations

import base64
import http.client
import json
import ssl
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import fastavro
from fastavro.schema import SchemaParseException

from streamclean import _limits
from streamclean._errors import DataError, SpecError
from streamclean._values.jsonedit import JsonFields
from streamclean_kafka._clients import BrokerError, Interrupted
from streamclean_kafka._codecs.avro import AvroFields
from streamclean_kafka._options import ClientOptions

if TYPE_CHECKING:
    from streamclean_kafka._codecs import Codec

PREFIX_BYTES = 5

_SCHEMA_NOT_FOUND = 40403
_REMEMBERED_SECONDS = 10.0
_MOST_REMEMBERED = 10_000


class RegistryFields:
    """Reads each value with the schema that it names, and writes it back under the same one."""

    def __init__(self, names: Sequence[str], url: str, options: ClientOptions) -> None:
        self._names = names
        self._registry = _Registry(url, options)
        self._codecs: dict[bytes, Codec] = {}
        self._unusable: dict[bytes, tuple[float, str]] = {}

    def read(self, data: bytes) -> dict[str, Any]:
        return self._codec(data[:PREFIX_BYTES]).read(data[PREFIX_BYTES:])

    def replace(self, data: bytes, changes: Mapping[str, Any]) -> bytes:
        prefix = data[:PREFIX_BYTES]
        return prefix + self._codec(prefix).replace(data[PREFIX_BYTES:], changes)

    def _codec(self, prefix: bytes) -> Codec:
        if prefix in self._codecs:
            return self._codecs[prefix]
        if len(prefix) < PREFIX_BYTES or prefix[0]:
            raise DataError("the value does not start with a Schema Registry prefix")
        # A run of messages with one bad id must not become a run of requests.
        until, reason = self._unusable.get(prefix, (0.0, ""))
        if time.monotonic() < until:
            raise DataError(reason)
        try:
            self._codecs[prefix] = self._fetch(int.from_bytes(prefix))
        except DataError as error:
            if len(self._unusable) >= _MOST_REMEMBERED:
                self._unusable.clear()
            self._unusable[prefix] = time.monotonic() + _REMEMBERED_SECONDS, str(error)
            raise
        return self._codecs[prefix]

    def _fetch(self, number: int) -> Codec:
        entry = self._registry.get(f"schemas/ids/{number}") if number < 2**31 else None
        if entry is None:
            raise DataError(f"the Schema Registry has no schema {number}")
        kind = entry.get("schemaType", "AVRO")
        if kind == "JSON":
            return JsonFields(self._names)
        if kind != "AVRO":
            raise DataError(f"schema {number} is {kind}, and only Avro and JSON can be repaired")
        named: dict[str, Any] = {}
        try:
            return AvroFields(self._names, self._parse(entry, named, set()), named)
        except (SchemaParseException, ValueError, LookupError, TypeError, RecursionError) as error:
            raise DataError(f"schema {number} is not valid Avro ({type(error).__name__})") from None

    def _parse(self, entry: Any, named: dict[str, Any], seen: set[str]) -> Any:
        for reference in entry.get("references") or ():
            subject = urllib.parse.quote(reference["subject"], safe="")
            path = f"subjects/{subject}/versions/{int(reference['version'])}?deleted=true"
            if path not in seen:
                seen.add(path)
                self._parse(self._registry.get(path) or {}, named, seen)
        return fastavro.parse_schema(json.loads(entry["schema"]), named)


class _Registry:
    """A registry that is down or refuses us is no fault of a message, so it is a BrokerError."""

    def __init__(self, url: str, options: ClientOptions) -> None:
        if "@" in url:
            raise SpecError(
                "the registry's address may not hold a login; "
                "use the options registry_username and registry_password"
            )
        if not url.startswith(("http://", "https://")):
            raise SpecError("the registry's address must start with http:// or https://")
        self._url = url.rstrip("/")
        self._wait = options.seconds("bootstrap_timeout_ms")
        self._tls = ssl.create_default_context(cafile=options.get("registry_cafile"))
        user, password = options.get("registry_username"), options.get("registry_password")
        self._login = user and base64.b64encode(f"{user}:{password or ''}".encode()).decode()

    def get(self, path: str) -> dict[str, Any] | None:
        """The entry at ``path``, or None if the registry says that there is no such schema."""
        request = urllib.request.Request(f"{self._url}/{path}")
        if self._login:
            request.add_unredirected_header("Authorization", f"Basic {self._login}")
        try:
            status, body = self._answer(request)
        except (OSError, http.client.HTTPException) as error:
            cause = getattr(error, "reason", error)
            raise Interrupted(
                f"cannot reach the Schema Registry at {self._url} ({cause})"
            ) from None
        if status == 200 and "schema" in body:
            return body
        if body.get("error_code") == _SCHEMA_NOT_FOUND:
            return None
        answer = f"the Schema Registry at {self._url} answered HTTP {status} for {path}"
        if status in (401, 403):
            raise BrokerError(f"{answer}; check registry_username and registry_password")
        if status >= 500 or status in (408, 429):
            raise Interrupted(answer)
        raise BrokerError(f"{answer}, without a schema; check its address")

    def _answer(self, request: urllib.request.Request) -> tuple[int, dict[str, Any]]:
        try:
            response = urllib.request.urlopen(request, timeout=self._wait, context=self._tls)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            text = response.read(_limits.SPEC_BYTES)
        try:
            body = json.loads(text)
        except (ValueError, RecursionError):
            body = None
        return response.status, body if isinstance(body, dict) else {}
