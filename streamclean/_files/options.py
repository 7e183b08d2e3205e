"""What the user says about files whose form cannot be told from their content."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from streamclean._errors import SpecError, quote
from streamclean._spec import Spec
from streamclean._terminal import tell
from streamclean._values.levels import Level

FORMATS = ("csv", "json", "parquet", "xlsx")
_FORMAT_ALIASES = {"tsv": "csv", "jsonl": "json", "ndjson": "json"}


@dataclass(frozen=True)
class ReadOptions:
    """``None`` means: find out from the file."""

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    missing: tuple[str, ...] = ()
    labels: Mapping[str, Callable[[str], bool]] = field(default_factory=dict, compare=False)
    """For some columns, whether a text is a label as it stands, though it looks like a number."""
    orders: Mapping[str, Sequence[Level]] = field(default_factory=dict, compare=False)
    """The levels of ordered columns, by which a new category finds its place among a file's."""
    quiet: bool = False
    """Whether to keep notes back."""
    _noted: set[str] = field(default_factory=set, compare=False, repr=False)

    def for_spec(self, spec: Spec) -> ReadOptions:
        """The same options, with the text of nominal columns left as it is spelled."""
        nominal = [
            n for n in spec.names if spec.column(n).kind == "nominal" or spec.column(n).order
        ]
        return replace(self, labels=dict.fromkeys(nominal, bool))

    def note(self, message: str, topic: str | None = None) -> None:
        """Tell the user what was assumed about a file, once for each message or ``topic``."""
        if (topic or message) not in self._noted and not self.quiet:
            self._noted.add(topic or message)
            tell(f"note: {message}")

    def __post_init__(self) -> None:
        if self.format is not None:
            name = _FORMAT_ALIASES.get(self.format.lower(), self.format.lower())
            if name not in FORMATS:
                raise SpecError(f"--format is {quote(name)}; choose one of {', '.join(FORMATS)}")
            object.__setattr__(self, "format", name)
        if self.delimiter in ("tab", "\\t"):
            object.__setattr__(self, "delimiter", "\t")
        mark = self.delimiter
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n'):
            raise SpecError(f'--delimiter is {quote(mark)}; give one ASCII character, or "tab"')
        if self.decimal not in (None, ".", ","):
            raise SpecError(f'--decimal is {quote(self.decimal)}; give "." or ","')
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise SpecError(
                    f"--encoding {quote(self.encoding)} is unknown; "
                    "give a name such as utf-8, utf-16, cp1252 or shift_jis"
                ) from None
