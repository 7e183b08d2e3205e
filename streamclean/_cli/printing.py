"""Results, on standard output."""

from __future__ import annotations

import json
import sys
from typing import Any

import msgspec

from streamclean._errors import SpecError
from streamclean._storage import write_atomically
from streamclean._terminal import inert


def show(text: str) -> None:
    """Print text for a person, even where the terminal's encoding lacks some of its letters."""
    encoding = sys.stdout.encoding or "utf-8"
    print(inert(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def show_json(data: Any) -> None:
    """Print strict JSON in ASCII. A number that is not finite becomes ``null``."""
    print(json.dumps(msgspec.json.decode(msgspec.json.encode(data)), indent=2), flush=True)


def save(path: str, data: bytes, *, text: bool = False) -> None:
    """Write a file whole or not at all, or standard output for ``-``."""
    if path != "-":
        write_atomically(path, data)
    elif sys.stdout.isatty() and not text:
        raise SpecError("the output is not text, so a terminal cannot show it; give -o FILE")
    else:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
