"""What the connectors may use of the core, besides the public names of ``streamclean``.

They import from no other private module, so this list is all that a change must look out for.
It is not for users, and may change in any release.
"""

from streamclean import _limits as limits
from streamclean._cells import nested
from streamclean._cells.rows import flattened, row_reader
from streamclean._errors import quote, suggest
from streamclean._online import (
    LiveCleaner,
    Span,
    Stats,
    Window,
    make_window,
    window_from_bytes,
)
from streamclean._online.attempt import value_free
from streamclean._online.policy import HeldBack, Policy
from streamclean._online.spans import as_span
from streamclean._spec import counted, mismatch
from streamclean._storage import StrPath, pack, unpack
from streamclean._table.numbers import plain_numbers
from streamclean._values import frames, jsonedit
from streamclean._values.jsoncolumns import column
from streamclean._values.levels import level
from streamclean._values.paths import by_key, locate, splits

__all__ = [
    "HeldBack",
    "LiveCleaner",
    "Policy",
    "Span",
    "Stats",
    "StrPath",
    "Window",
    "as_span",
    "by_key",
    "column",
    "counted",
    "flattened",
    "frames",
    "jsonedit",
    "level",
    "limits",
    "locate",
    "make_window",
    "mismatch",
    "nested",
    "pack",
    "plain_numbers",
    "quote",
    "row_reader",
    "splits",
    "suggest",
    "unpack",
    "value_free",
    "window_from_bytes",
]
