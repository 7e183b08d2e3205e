"""The envelope around every stored format: kind, version, checksum and a compressed body."""

from __future__ import annotations

import hashlib
import zlib
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import msgpack

from streamclean import _limits
from streamclean._errors import FormatError, LimitError, StreamcleanError, quote
from streamclean._storage.atomic import StrPath

T = TypeVar("T")

_PREFIX = "streamclean."
_OPENING = b"\x85\xa6format"
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)


def checksum(payload: Mapping[str, Any]) -> str:
    """The checksum that :func:`pack` would store, in hex."""
    return hashlib.sha256(msgpack.packb(payload)).hexdigest()


def pack(kind: str, version: int, payload: Mapping[str, Any]) -> bytes:
    """Wrap ``payload`` as a stored ``kind``, such as ``"table"``."""
    body = msgpack.packb(payload)
    _check_size(len(body), f"the {kind}")
    envelope = {
        "format": _PREFIX + kind,
        "version": version,
        "size": len(body),
        "sha256": hashlib.sha256(body).digest(),
        "body": zlib.compress(body),
    }
    return bytes(msgpack.packb(envelope))


def unpack(kind: str, data: bytes, readers: Mapping[int, Callable[[Any], T]], source: str) -> T:
    """Check the envelope, and give its payload to the reader of its version.

    A reader rejects a malformed payload with any ordinary error, such as ``KeyError`` or
    ``ValueError``. The caller sees a :class:`FormatError` that names ``source``.
    """
    envelope = _envelope(kind, data, source)
    version = envelope["version"]
    if version > max(readers):
        raise FormatError(
            f"{source} is a {kind} of format version {version}, newer than the version "
            f"{max(readers)} that this streamclean reads; upgrade streamclean"
        )
    _check_size(envelope["size"], source)
    try:
        inflater = zlib.decompressobj()
        body = inflater.decompress(envelope["body"], envelope["size"] + 1)
        if len(body) != envelope["size"] or not inflater.eof:
            raise ValueError("its size does not match")
        if hashlib.sha256(body).digest() != envelope["sha256"]:
            raise ValueError("its checksum does not match")
        return readers[version](msgpack.unpackb(body))
    except (*_MALFORMED, StreamcleanError, zlib.error, msgpack.UnpackException) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise FormatError(f"{source} is a damaged {kind}: {cause}; restore or remake it") from error


def read_file(path: StrPath) -> bytes:
    """Read a stored file, but no more of it than the limit."""
    chunks: list[bytes] = []
    with open(path, "rb") as stream:
        while chunk := stream.read(2**20):
            chunks.append(chunk)
            if not chunks[0].startswith(_OPENING):
                break  # Enough for `unpack` to refuse it.
            _check_size(stream.tell() if stream.seekable() else len(chunks) * 2**20, str(path))
    return b"".join(chunks)


def _envelope(kind: str, data: bytes, source: str) -> dict[str, Any]:
    if not data:
        raise FormatError(f"{source} is empty, not a streamclean {kind}")
    try:
        envelope = msgpack.unpackb(data)
    except (*_MALFORMED, msgpack.UnpackException):
        envelope = None
    found = envelope.get("format") if isinstance(envelope, dict) else None
    if found != _PREFIX + kind:
        if isinstance(found, str) and found.startswith(_PREFIX):
            raise FormatError(f"{source} holds {quote(found)}, not a {kind}")
        if _OPENING.startswith(data[: len(_OPENING)]):
            raise FormatError(f"{source} is a truncated or damaged {kind}; restore or remake it")
        raise FormatError(f"{source} is not a streamclean {kind}")
    envelope.setdefault("size", 0)
    if any(type(envelope.get(n)) is not int or envelope[n] < 0 for n in ("version", "size")):
        raise FormatError(f"{source} is a damaged {kind}: its header is malformed")
    return dict(envelope)


def _check_size(size: int, source: str) -> None:
    if size > _limits.UNPACKED_BYTES:
        raise LimitError(
            f"{source} unpacks to more than the limit of {_limits.UNPACKED_BYTES} bytes; "
            "use fewer columns or coarser bins"
        )
