"""Read the constraint's fields from a message's value, and replace some of them in place."""

from __future__ import annotations

import importlib.util
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from streamclean._errors import SpecError, quote
from streamclean._values.jsonedit import JsonFields
from streamclean_kafka._codecs.msgpack import MsgpackFields
from streamclean_kafka._options import ClientOptions


class Codec(Protocol):
    """A value that it cannot use raises ``DataError`` or ``LimitError``, quoting none of it."""

    def read(self, data: bytes) -> dict[str, Any]: ...

    def replace(self, data: bytes, changes: Mapping[str, Any]) -> bytes: ...


def make_codec(
    names: Sequence[str], format: str, registry: str | None, options: ClientOptions
) -> Codec:
    if format not in ("json", "msgpack", "registry"):
        raise SpecError(f"format must be json, msgpack or registry, not {quote(format)}")
    if (format == "registry") != (registry is not None):
        raise SpecError("the format registry and the address of a registry go together; give both")
    if registry is None:
        return JsonFields(names) if format == "json" else MsgpackFields(names)
    if not importlib.util.find_spec("fastavro"):
        raise SpecError('the format registry needs: pip install "streamclean[registry]"')
    from streamclean_kafka._codecs.registry import RegistryFields

    return RegistryFields(names, registry, options)
