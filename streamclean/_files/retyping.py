"""In JSON and workbooks each value has a type of its own, and a column may mix them."""

from __future__ import annotations

import contextlib
from collections.abc import Generator, Iterator, Sequence
from typing import Any

from streamclean._errors import DataError
from streamclean._files.batch import Batch
from streamclean._values.levels import level, like

_MOST_TEXTS = 2_000


def retyped(batches: Iterator[Batch], names: Sequence[str]) -> Generator[Batch]:
    """The same batches. A new value gets the type that it has elsewhere in its column.

    A repair spells a new value as the old one was, so in a column of 2, 4 and "5more" it would
    turn "5more" into the text "2".
    """
    columns = {name: _Column() for name in names}
    for batch in batches:
        values = batch.columns
        yield batch
        for (name, column), own in zip(columns.items(), values, strict=True):
            if column.learn(own):
                for index, change in batch.changes.items():
                    if isinstance(change.get(name), str):
                        change[name] = column.typed(own[index], change[name])


class _Column:
    def __init__(self) -> None:
        self._examples: dict[type, Any] = {}
        self._texts: set[str] = set()

    def learn(self, values: Sequence[Any]) -> bool:
        """Returns whether the column has shown both text and other values."""
        kinds = set(map(type, values))
        for kind in kinds - {str, type(None), list, dict} - self._examples.keys():
            self._examples[kind] = next(value for value in values if type(value) is kind)
        if str in kinds and len(self._texts) < _MOST_TEXTS:
            self._texts.update(value for value in values if type(value) is str)
        return bool(self._texts and self._examples)

    def typed(self, old: Any, new: str) -> Any:
        # Where the old value was a number stored as text, so is the new one.
        if new in self._texts or (isinstance(old, str) and self._as_typed(old) is not None):
            return new
        typed = self._as_typed(new)
        return new if typed is None else typed

    def _as_typed(self, text: str) -> Any:
        with contextlib.suppress(DataError):
            meant = level(text)
            if isinstance(meant, bool):
                return meant if bool in self._examples else None
            if isinstance(meant, int | float):  # But 3.10 is a code, which no number spells.
                has_numbers = int in self._examples or float in self._examples
                return meant if has_numbers and str(meant) == text else None
            for example in self._examples.values() if meant is not None else ():
                if type(found := like(example, text)) is type(example):
                    return found
        return None
