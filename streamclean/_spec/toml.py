"""Spec files, as editors on any system save them."""

from __future__ import annotations

import codecs
import tomllib
from typing import Any

from streamclean import _limits
from streamclean._errors import SpecError
from streamclean._storage import StrPath

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_toml(path: StrPath) -> dict[str, Any]:
    with open(path, "rb") as stream:
        data = stream.read(_limits.SPEC_BYTES + 1)
    if len(data) > _limits.SPEC_BYTES:
        raise SpecError(f"the file is larger than the limit of {_limits.SPEC_BYTES} bytes")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise SpecError(f"line {line} is not UTF-8 text; save the spec as UTF-8") from None
    if "\0" in text:
        raise SpecError("the file is not UTF-8 text; save the spec as UTF-8")
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except ValueError as error:
        curly = any(mark in text for mark in "\u201c\u201d")
        hint = '; write quotes as ", not curly ones' if curly else ""
        hint += "; replace its no-break spaces with plain ones" if "\xa0" in text else ""
        raise SpecError(f"not valid TOML: {error}{hint}") from None
    except RecursionError:
        raise SpecError("not valid TOML: it is nested too deeply") from None
