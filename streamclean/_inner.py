"""What the connectors may use of the core, besides the public names of ``streamclean``.

They import from no other private module, so this list is all that a change must look out for.
It is not for users, and may change in any release.
"""

from streamclean import _limits as limits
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
from streamclean._online.spans import as_span
from streamclean._spec import counted, mismatch
from streamclean._storage import StrPath, pack, unpack
from streamclean._values import frames, jsonedit, paths
from streamclean._values.levels import level

__all__ = [
    "LiveCleaner",
    "Span",
    "Stats",
    "StrPath",
    "Window",
    "as_span",
    "counted",
    "flattened",
    "frames",
    "jsonedit",
    "level",
    "limits",
    "make_window",
    "mismatch",
    "pack",
    "paths",
    "quote",
    "row_reader",
    "suggest",
    "unpack",
    "value_free",
    "window_from_bytes",
]
