"""A table file that another process replaces."""

from __future__ import annotations

import os
import time
from typing import Any

from streamclean._errors import StreamcleanError
from streamclean._storage import StrPath
from streamclean._table import Table, load

POLL_SECONDS = 1.0


class TableWatch:
    """Looks at a file about once a second, and reads it only when it has changed."""

    def __init__(self, path: StrPath) -> None:
        self.path = os.path.abspath(path)
        self._version: object = None
        self._next_look = 0.0

    def __getstate__(self) -> dict[str, Any]:
        # The monotonic clock means nothing in another process.
        return {**self.__dict__, "_next_look": 0.0}

    def poll(self) -> Table | Exception | None:
        """The file's new table, or why it cannot be read, or None if there is no news."""
        now = time.monotonic()
        if now < self._next_look:
            return None
        self._next_look = now + POLL_SECONDS
        try:
            found = os.stat(self.path)
            version = found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
            if version == self._version:
                return None
            self._version = version
            return load(self.path)
        except StreamcleanError as error:
            return error
        except OSError as error:
            # The fault may pass while the file stays the same, so the next look reads again.
            known, self._version = self._version == error.errno, error.errno
            return None if known else error
