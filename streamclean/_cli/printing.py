"""Results on standard output, and warnings as plain lines."""

from __future__ import annotations

import contextlib
import json
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from streamclean._errors import SpecError, StreamcleanWarning
from streamclean._terminal import inert


def show(text: str) -> None:
    """Print text for a person, even where the terminal's encoding lacks some of its letters."""
    encoding = sys.stdout.encoding or "utf-8"
    print(inert(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def show_json(data: Any) -> None:
    """Print strict JSON in ASCII. A number that is not finite becomes ``null``."""
    import msgspec

    print(json.dumps(msgspec.json.decode(msgspec.json.encode(data)), indent=2), flush=True)


@contextlib.contextmanager
def warnings_to(say: Callable[[str], None]) -> Iterator[None]:
    """Pass on the words of each warning, in any thread, without Python's path and source line."""
    with warnings.catch_warnings():
        # Ours are part of a command's answer, so PYTHONWARNINGS neither hides nor raises them.
        warnings.simplefilter("always", StreamcleanWarning)
        warnings.showwarning = lambda message, *_, **__: say(" ".join(str(message).split()))
        yield


def save(path: str, data: bytes, *, text: bool = False) -> None:
    """Write a file whole or not at all, or standard output for ``-``."""
    from streamclean._storage import write_atomically

    if path != "-":
        write_atomically(path, data)
    elif sys.stdout.isatty() and not text:
        raise SpecError("the output is not text, so a terminal cannot show it; give -o FILE")
    else:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
