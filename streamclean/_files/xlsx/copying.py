"""Copy a workbook with some cells edited, and without the stored results that rested on them."""

from __future__ import annotations

import collections
import datetime
import re
import shutil
import zipfile
from collections.abc import Iterator
from typing import IO, Any

from streamclean._errors import DataError, quote
from streamclean._files.batch import splice
from streamclean._files.options import ReadOptions
from streamclean._files.xlsx import cells
from streamclean._files.xlsx.parts import Parts
from streamclean._files.xlsx.references import References
from streamclean._files.xlsx.stale import Formula, Marks, formulas, one_cell, spread

_CALCULATION = re.compile(rb"(<(?:\w+:)?calcPr)\b([^>]*?)(?=/?>)")
_PIVOT_CACHE = re.compile(rb"(<(?:\w+:)?pivotCacheDefinition)\b([^>]*?)(?=/?>)")
_CHART_CACHE = re.compile(
    rb"(<(?:\w+:)?f>([^<]*)</(?:\w+:)?f>\s*)<((?:\w+:)?\w+Cache)>.*?</\3>", re.DOTALL
)


class Copy:
    """Gathers the edits of the sheet ``title``. Any formula may read them, so it writes last."""

    def __init__(
        self,
        archive: zipfile.ZipFile,
        parts: Parts,
        title: str,
        source: str,
        epoch: datetime.datetime,
    ) -> None:
        self._archive, self._parts, self._title = archive, parts, title
        self._source, self._epoch = source, epoch
        self._references = References(parts)
        self._edits: dict[int, dict[int, Any]] = collections.defaultdict(dict)
        self._styled_as: dict[tuple[int, int], int] = {}
        self._changed, self._stale = Marks(), Marks()

    def edit(self, row: int, column: int, value: Any, styled_as: int | None) -> None:
        """A date is a styled number, so the cell may need the style of the row ``styled_as``."""
        self._edits[row][column] = value
        self._changed.add(one_cell(self._title, column, row))
        if styled_as is not None:
            self._styled_as[row, column] = styled_as

    def write(self, target: IO[bytes], options: ReadOptions) -> None:
        if self._changed:
            self._stale = spread(self._changed, list(self._formulas()))
        if self._stale:
            options.note(
                f"{self._source} has formulas that read repaired cells; their results are empty "
                "until a spreadsheet program opens and saves the output"
            )
        with zipfile.ZipFile(target, "w") as copy:
            copy.comment = self._archive.comment
            for part in self._archive.infolist():
                entry = zipfile.ZipInfo(part.filename, part.date_time)
                entry.compress_type, entry.file_size = part.compress_type, part.file_size
                with self._archive.open(part) as old, copy.open(entry, "w") as new:
                    self._copy_part(part.filename, old, new, options)

    def _copy_part(self, name: str, old: IO[bytes], new: IO[bytes], options: ReadOptions) -> None:
        title = next((title for title, part in self._parts.sheets.items() if part == name), None)
        if title is not None and self._changed.on(title):
            new.writelines(self._sheet(old, title))
        elif name == self._parts.workbook and self._stale:
            new.write(_setting(_CALCULATION, old.read(), fullCalcOnLoad="1"))
        elif name in self._parts.charts:
            new.write(_CHART_CACHE.sub(self._fresh_series, old.read()))
        elif name in self._parts.pivot_caches and self._reads_edits(self._parts.pivot_source(name)):
            new.write(_setting(_PIVOT_CACHE, old.read(), refreshOnLoad="1"))
            options.note(
                f"{self._source} has a pivot table, which keeps its own copy of the unrepaired "
                "records until a spreadsheet program opens and saves the output"
            )
        else:
            shutil.copyfileobj(old, new)

    def _formulas(self) -> Iterator[Formula]:
        for title, part in self._parts.sheets.items():
            with self._archive.open(part) as sheet:
                found = cells.formula_cells(sheet, self._place(title))
                for formula in formulas(found, title, self._references):
                    if self._changed.meet([formula.fills]):
                        raise DataError(
                            f"{self._place(title)}, row {formula.fills.bounds[1]}: the cell to "
                            "repair holds a formula; paste the column as values first"
                        )
                    yield formula

    def _reads_edits(self, formula: str | None) -> bool:
        return formula is not None and self._changed.meet(self._references.read_by(formula))

    def _fresh_series(self, series: re.Match[bytes]) -> bytes:
        return series[1] if self._reads_edits(cells.unescape(series[2])) else series[0]

    def _sheet(self, old: IO[bytes], title: str) -> Iterator[bytes]:
        pending = self._edits if title == self._title else {}
        styles = self._styles() if pending and self._styled_as else {}
        for number, row in cells.rows(old, self._place(title)):
            edits, stale = pending.pop(number, {}), self._stale.in_row(title, number)
            spans = []
            for cell in cells.cells(row) if edits or stale else ():
                if cell.column in edits:
                    style = styles.get((self._styled_as.get((number, cell.column)), cell.column))
                    new = cell.holding(edits.pop(cell.column), self._epoch, **(style or {}))
                    spans.append((cell.match.span(), new))
                elif cell.column in stale:
                    spans.append((cell.match.span(), cell.without_result()))
            if edits:
                pending[number] = edits
            yield splice(row, spans)
        if pending:
            raise DataError(
                f"{self._place(title)}, row {min(pending)} is stored in a way that cannot be "
                "edited; open the workbook and save it again"
            )

    def _styles(self) -> dict[tuple[int | None, int], dict[str, str | None]]:
        models = set(self._styled_as.values())
        with self._archive.open(self._parts.sheets[self._title]) as sheet:
            return {
                (number, cell.column): {"s": cell.attribute("s")}
                for number, row in cells.rows(sheet, self._place(self._title))
                for cell in (cells.cells(row) if number in models else ())
            }

    def _place(self, title: str) -> str:
        return f"{self._source}, sheet {quote(title)}"


def _setting(element: re.Pattern[bytes], part: bytes, **new: str) -> bytes:
    return element.sub(lambda found: found[1] + cells.with_attributes(found[2], **new), part, 1)
