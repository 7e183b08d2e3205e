"""The errors that streamclean raises, and the wording they share."""

from __future__ import annotations

import difflib
import json
import re
from collections.abc import Iterable


class StreamcleanError(Exception):
    """Base of every error that streamclean raises on purpose."""


class SpecError(StreamcleanError, ValueError):
    """A spec or an argument is malformed, or asks for something that makes no sense."""


class DataError(StreamcleanError, ValueError):
    """A record or a data file cannot be used."""


class UnseenError(DataError):
    """The table has no row for a record, and the spec says ``unseen = "error"``."""


class FormatError(StreamcleanError, ValueError):
    """A stored table, histogram or window is damaged, of another kind, or too new."""


class LimitError(StreamcleanError, ValueError):
    """The job is past a stated limit."""


class FitError(StreamcleanError):
    """The fit found no table that keeps the promise."""


class InfeasibleError(FitError):
    """No allowed edit can meet the constraint."""


class StreamcleanWarning(UserWarning):
    """The work went on, but perhaps not as the user meant."""


def quote(value: object, width: int = 60) -> str:
    """Show a user's value in a message: short, on one line, without control characters."""
    text = json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value)
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[: width + 1])
    return text if len(text) <= width else text[: width - 3] + "..."


def setting(column: str, key: str) -> str:
    """A column's setting as a spec file writes it.

    >>> setting("age", "kind"), setting("payload.zip code", "kind")
    ('columns.age.kind', 'columns."payload.zip code".kind')
    """
    bare = re.fullmatch(r"[A-Za-z0-9_-]+", column)
    return f"columns.{column if bare else quote(column, 200)}.{key}"


def suggest(name: object, choices: Iterable[object]) -> str:
    """Return ``'; did you mean "age"?'`` for a near miss, and ``''`` otherwise."""
    folded = {str(choice).casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    return f"; did you mean {quote(folded[close[0]])}?" if close else ""
