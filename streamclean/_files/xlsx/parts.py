"""Which part of a workbook's archive is what, as its relationships say."""

from __future__ import annotations

import dataclasses
import posixpath
import zipfile
from xml.etree import ElementTree


@dataclasses.dataclass(frozen=True)
class Table:
    """A range that formulas name by its columns, as in ``Staff[pay]``."""

    sheet: str
    area: str
    columns: list[str]


class Parts:
    """``sheets`` gives each worksheet's part by its title. Names and tables are in lower case."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._present = set(archive.namelist())
        found = self._related("", "officeDocument")
        self.workbook = next(iter(found.values()), "xl/workbook.xml")
        root, worksheets = self._parse(self.workbook), self._related(self.workbook, "worksheet")
        self.sheets = {
            sheet.attrib["name"]: worksheets[value]
            for sheet in root.iterfind("{*}sheets/{*}sheet")
            for key, value in sheet.items()
            if key.endswith("}id") and value in worksheets
        }
        self.names: dict[str, list[str]] = {}
        for name in root.iterfind("{*}definedNames/{*}definedName"):
            self.names.setdefault(name.attrib["name"].lower(), []).append(name.text or "")
        self.pivot_caches = list(self._related(self.workbook, "pivotCacheDefinition").values())
        self.tables: dict[str, Table] = {}
        self.charts: set[str] = set()
        for title, sheet in self.sheets.items():
            for table in map(self._parse, self._related(sheet, "table").values()):
                columns = [c.attrib["name"].lower() for c in table.iterfind(".//{*}tableColumn")]
                self.tables[table.attrib["displayName"].lower()] = Table(
                    title, table.attrib["ref"], columns
                )
        for sheet in (*self.sheets.values(), *self._related(self.workbook, "chartsheet").values()):
            for drawing in self._related(sheet, "drawing").values():
                self.charts.update(self._related(drawing, "chart").values())

    def pivot_source(self, cache: str) -> str | None:
        """What a pivot cache was filled from, as a formula, or ``None`` if not from cells."""
        source = self._parse(cache).find(".//{*}worksheetSource")
        if source is None:
            return None
        sheet = source.get("sheet", "").replace("'", "''")
        return source.get("name") or f"'{sheet}'!{source.get('ref')}"

    def _parse(self, part: str) -> ElementTree.Element:
        return ElementTree.fromstring(self._archive.read(part))

    def _related(self, part: str, kind: str) -> dict[str, str]:
        folder, name = posixpath.split(part)
        listing = posixpath.join(folder, "_rels", f"{name}.rels")
        targets = {
            link.attrib["Id"]: posixpath.join(folder, link.attrib["Target"])
            for link in (self._parse(listing) if listing in self._present else ())
            if link.get("Type", "").endswith(f"/{kind}")
        }
        paths = {key: posixpath.normpath(target).lstrip("/") for key, target in targets.items()}
        return {key: path for key, path in paths.items() if path in self._present}
