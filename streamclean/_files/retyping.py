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
        batch.columns = list(map(_Column.read, columns.values(), values))
        yield batch
        for (name, column), own in zip(columns.items(), values, strict=True):
            for index, change in batch.changes.items() if column.is_mixed else ():
                if name in change:
                    change[name] = column.typed(own[index], change[name])


class _Column:
    def __init__(self) -> None:
        self._examples: dict[type, Any] = {}
        self._texts: set[str] = set()

    @property
    def is_mixed(self) -> bool:
        return len(self._examples) + bool(self._texts) > 1

    def read(self, values: Sequence[Any]) -> Sequence[Any]:
        """Among fractions, a whole number is a fraction too, and may be replaced by one."""
        kinds = set(map(type, values))
        for kind in kinds - {str, type(None), list, dict} - self._examples.keys():
            self._examples[kind] = next(value for value in values if type(value) is kind)
        if str in kinds and len(self._texts) < _MOST_TEXTS:
            self._texts.update(value for value in values if type(value) is str)
        if int in kinds and float in self._examples:
            return [float(v) if type(v) is int and abs(v) < 2**24 else v for v in values]
        return values

    def typed(self, old: Any, new: Any) -> Any:
        if not isinstance(new, str):
            return int(new) if type(old) is int and type(new) is float and new.is_integer() else new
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
