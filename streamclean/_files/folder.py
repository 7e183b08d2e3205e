"""A folder of Parquet parts, whose inner folders may name columns as Hive does: ``year=2024``."""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
import secrets
import shutil
import urllib.parse
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path, PurePath
from typing import Any

from streamclean._errors import DataError, SpecError, quote
from streamclean._files.options import ReadOptions
from streamclean._files.output import Output
from streamclean._files.source import Part, Source, format_by_name, open_source
from streamclean._storage import StrPath
from streamclean._terminal import progress
from streamclean._values.levels import spelling

_FEW_FILES = 8
_MOVED = re.compile("moved-[0-9a-f]{12}-")
_NULL = "__HIVE_DEFAULT_PARTITION__"
_ESCAPED = re.compile(r"""[\0-\x1f"#%'*/:=?\\\x7f{\[\]^]""")
_MAGIC = (b"PAR1", b"PARE")
_TABLES = {"_delta_log": "a Delta Lake", ".hoodie": "a Hudi"}
_DOCUMENTS = re.compile(r"(?i)(readme|licen[cs]e)(\.txt)?|.*\.(md|rst|html|toml|ya?ml)")
_MARKERS = re.compile(r"_SUCCESS|_common_metadata|\.gitignore|\.gitattributes")
_CHECKSUMS = re.compile(r"\..*\.crc|\.DS_Store")


def expand(paths: Sequence[StrPath]) -> list[str]:
    """``paths``, with the parts of each folder in its place."""
    names = [os.fspath(path) for path in paths]
    if names.count("-") > 1:
        raise SpecError("standard input (-) can be read only once")
    return [one for name in names for one in (Folder(name).parts if is_folder(name) else [name])]


def open_each(paths: Sequence[StrPath]) -> Generator[Source]:
    """Each input in turn. Many files get one progress bar, since each may be over in no time."""
    names = expand(paths)
    with progress(f"{len(names)} files", len(names), wanted=len(names) > _FEW_FILES) as report:
        for done, name in enumerate(names):
            report(done)
            with open_source(name, bar=len(names) <= _FEW_FILES) as source:
                yield source


def has_moved_records(paths: Sequence[StrPath]) -> bool:
    """Whether a repair has sent records to other partitions, and so changed their order."""
    parts = (name for name in expand(paths) if isinstance(name, Part))
    return any(_MOVED.match(PurePath(part).name) for part in parts)


def is_folder(path: str) -> bool:
    return path != "-" and os.path.isdir(path)


class Folder:
    """``parts`` are in the order of their paths. ``extras`` are entries without records."""

    def __init__(self, root: str) -> None:
        self.root = root
        self.parts: list[Part] = []
        self.extras: list[str] = []
        self._strays: list[str] = []
        self._walk(root, {}, {os.path.realpath(root)})
        if not self.parts:
            ending = PurePath(self._strays[0]).suffix if self._strays else ""
            advice = f"; name its files, as in {PurePath(root, '*' + ending)}" if ending else ""
            raise DataError(f"{root} is a folder with no Parquet file in it{advice}")
        if self._strays:
            raise DataError(
                f"{self._strays[0]} is not Parquet, as the rest of {root} is; move it, or start "
                "its name with _"
            )

    def _walk(self, folder: str, partition: dict[str, str | None], above: set[str]) -> None:
        for name in sorted(os.listdir(folder)):
            path = os.path.join(folder, name)
            self._refuse_table(name)
            if os.path.isdir(path) and (name[0] not in "._" or (name[0] == "_" and "=" in name)):
                if (real := os.path.realpath(path)) in above:
                    raise DataError(f"{path} is a link to a folder above it; remove it")
                self._walk(path, partition | _named(name), above | {real})
            elif name[0] in "._" or _DOCUMENTS.fullmatch(name):
                self.extras.append(path)
            elif format_by_name(name) == "parquet" or _starts_as_parquet(path):
                self.parts.append(Part(path, partition))
            elif os.path.isfile(path) and not os.path.getsize(path):
                self.extras.append(path)
            else:
                self._strays.append(path)

    def _refuse_table(self, name: str) -> None:
        kind = "an Iceberg" if name.endswith(".metadata.json") else _TABLES.get(name)
        if kind:
            raise DataError(
                f"{self.root} is {kind} table, whose files may hold deleted records; read it "
                "with Spark or DuckDB, or export it as plain Parquet"
            )


@contextlib.contextmanager
def open_folder(target: str, source: Folder, options: ReadOptions) -> Iterator[NewFolder]:
    """A folder laid out as ``source`` is, which appears whole or not at all."""
    final = Path(os.path.realpath(target))
    if final.is_relative_to(os.path.realpath(source.root)):
        raise SpecError(f"the output {target} would be read as part of {source.root}; name another")
    if final.exists() and (not final.is_dir() or any(final.iterdir())):
        raise SpecError(
            f"{target} exists, and its files would be mixed with the repaired parts; remove it, "
            "or name a new folder"
        )
    scratch = final.with_name(f".{final.name[:100]}.{secrets.token_hex(6)}.tmp")
    scratch.mkdir(parents=True)
    try:
        new = NewFolder(scratch, source)
        yield new
        new.copy_extras(options)
        shutil.copymode(final if final.exists() else source.root, scratch)
        os.replace(scratch, final)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


class NewFolder:
    """Each part keeps its path. Records that change partition go to a new part beside those."""

    def __init__(self, root: Path, source: Folder) -> None:
        self._root, self._source = root, source
        self._names = {PurePath(part).name for part in source.parts}
        self._spellings = {
            (key, spelling(value)): step
            for part in source.parts
            for step in self._steps(part)[:-1]
            for key, value in _named(step).items()
        }

    @contextlib.contextmanager
    def output(self, part: Part) -> Iterator[Output]:
        files: dict[tuple[str, ...], _Appended] = {}
        steps = self._steps(part)

        def stream_for(moves: Sequence[tuple[str, Any]]) -> _Appended:
            new = {key: self._step(key, value) for key, value in moves}
            path = tuple(new.get(next(iter(_named(step)), ""), step) for step in steps[:-1])
            if path not in files:
                name = steps[-1] if path == steps[:-1] else self._moved_name(steps)
                files[path] = _Appended(self._root.joinpath(*path, name), part)
            return files[path]

        yield Output(part, None, live=False, stream_for=stream_for)
        for file in files.values():
            file.close()

    def copy_extras(self, options: ReadOptions) -> None:
        """Logs, summaries and checksums describe the old bytes, and would mislead a reader."""
        left_out: dict[str, None] = {}
        for path in self._source.extras:
            name, new = os.path.basename(path), self._root.joinpath(*self._steps(path))
            harmless = _MARKERS.fullmatch(name) or _DOCUMENTS.fullmatch(name)
            if os.path.isfile(path) and (harmless or not os.path.getsize(path)):
                new.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(path, new)
            elif not _CHECKSUMS.fullmatch(name):
                left_out[name] = None
        if left_out:
            options.note(
                f"{', '.join(map(quote, list(left_out)[:5]))} in {self._source.root} may describe "
                "or hold unrepaired records; the new folder has no copy"
            )

    def _moved_name(self, steps: Sequence[str]) -> str:
        """Parts in different folders often share a name. Its end stays: Spark reads the bucket."""
        name = "/".join(steps)
        while True:
            name = f"moved-{hashlib.sha256(os.fsencode(name)).hexdigest()[:12]}-{steps[-1][-150:]}"
            if name not in self._names:
                return name

    def _steps(self, path: str) -> tuple[str, ...]:
        return PurePath(os.path.relpath(path, self._source.root)).parts

    def _step(self, key: str, value: Any) -> str:
        """The folder of a value, old or new. By its spelling, since 1.1 and 1.10 may be two."""
        text = (
            _NULL if value is None else str(value).lower() if value is bool(value) else str(value)
        )
        return self._spellings.setdefault((key, spelling(value)), f"{_escape(key)}={_escape(text)}")


class _Appended:
    """A file that is open only while it is written to: a part may spread over thousands."""

    def __init__(self, path: Path, original: str) -> None:
        self._path, self._original = path, original
        self._held = bytearray()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(exist_ok=False)

    def write(self, data: bytes) -> None:
        self._held += data
        if len(self._held) > 2**16:
            with self._path.open("ab") as file:
                file.write(self._held)
            self._held.clear()

    def close(self) -> None:
        with self._path.open("ab") as file:
            file.write(self._held)
            file.flush()
            os.fsync(file.fileno())
        shutil.copymode(self._original, self._path)


def _named(step: str) -> dict[str, str | None]:
    """The column and the value that a folder's name gives, if it gives any.

    >>> _named("job=a%2Fb"), _named("job=__HIVE_DEFAULT_PARTITION__"), _named("2024")
    ({'job': 'a/b'}, {'job': None}, {})
    """
    key, equals, value = map(urllib.parse.unquote, step.partition("="))
    return {key: None if value == _NULL else value} if key and equals else {}


def _escape(text: str) -> str:
    return _ESCAPED.sub(lambda found: f"%{ord(found[0]):02X}", text)


def _starts_as_parquet(path: str) -> bool:
    """Hive and Impala give their parts no ending."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(4) in _MAGIC
