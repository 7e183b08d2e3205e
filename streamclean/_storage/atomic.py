"""Files that appear whole or not at all."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

StrPath = str | os.PathLike[str]


@contextlib.contextmanager
def atomic_open(path: StrPath) -> Iterator[BinaryIO]:
    """Write beside ``path``, and rename over it only if the block ends without an error."""
    if os.path.exists(path) and not os.path.isfile(path):
        # A pipe or a device must be written to, never replaced.
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{target.name[:100]}.{secrets.token_hex(6)}.tmp")
    try:
        with open(scratch, "xb") as stream:
            if target.exists():
                shutil.copymode(target, scratch)
            yield stream
        _sync(scratch, os.O_RDWR)
        os.replace(scratch, target)
    except OSError as error:
        if error.filename == str(scratch):
            error.filename = os.fspath(path)
        raise
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()
    with contextlib.suppress(OSError):  # Not every system can sync a folder.
        _sync(target.parent, os.O_RDONLY)


def write_atomically(path: StrPath, data: bytes) -> None:
    """Replace ``path`` with ``data`` in one step."""
    with atomic_open(path) as stream:
        stream.write(data)


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
