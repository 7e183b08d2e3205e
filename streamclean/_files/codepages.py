"""What the bytes of a text without a byte-order mark suggest of its encoding."""

from __future__ import annotations

import codecs
import re

_JAPANESE_WORD = re.compile("(?<![A-Za-z])[\u3000-\u30ff\u4e00-\u9fff]++(?![A-Za-z])")
_BEFORE_BACKSLASH = re.compile(rb"[\x81-\x9f]\\")
_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
_OUTSIDE_ASCII = re.compile(rb"[\x80-\xff]+")


def declared(encoding: str | None, head: bytes) -> str | None:
    """The encoding of a file without a byte-order mark, if the user or its zero bytes tell."""
    name = codecs.lookup(encoding).name.removesuffix("-sig") if encoding else None
    if name not in (None, "utf-16", "utf-32"):
        return name
    even, odd = head[0:256:2], head[1:256:2]
    big, little = (half.count(0) > len(half) / 3 for half in (even, odd))
    if name is None and big == little:
        return None
    return f"{name or 'utf-16'}-{'be' if head[:1] == bytes(1) or big > little else 'le'}"


def _mostly_utf8(data: bytes) -> bool:
    text = data.decode(errors="replace")
    outside_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return outside_ascii >= 2 * text.count("\ufffd")


def looks_western(data: bytes) -> bool:
    """Western text has an accent here and there; other scripts fill whole words."""
    runs = _OUTSIDE_ASCII.findall(data)
    try:
        b"".join(runs).decode("cp1252")
    except UnicodeDecodeError:
        return False
    return sum(map(len, runs)) < 2 * len(runs) and not (_mostly_utf8(data) or _looks_japanese(data))


def _as_japanese(data: bytes) -> str | None:
    """The text in cp932, whose letters mostly start with a byte that other Asian codes avoid."""
    firsts = [run[0] for run in _OUTSIDE_ASCII.findall(data)]
    if sum(byte < 0xA0 for byte in firsts) <= len(firsts) / 2:
        return None
    try:
        return codecs.getincrementaldecoder("cp932")().decode(data)
    except UnicodeDecodeError:
        return None


def _looks_japanese(data: bytes) -> bool:
    """The second byte of a letter is often ASCII, so such text can pass for Western.

    A curly quote and the letter after it make a kanji too, but one that stands among letters.
    """
    text = _as_japanese(data) or ""
    outside_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return sum(map(len, _JAPANESE_WORD.findall(text))) > outside_ascii / 2


def advice_on(data: bytes) -> str:
    guess = None if _mostly_utf8(data) else _likeliest(data)
    return f"it looks like --encoding {guess}" if guess else "give --encoding, or mend it"


def _likeliest(data: bytes) -> str | None:
    if _looks_japanese(data) or (_BEFORE_BACKSLASH.search(data) and _as_japanese(data)):
        return "cp932"
    import charset_normalizer

    lines = [line for line in data.splitlines() if not line.isascii()]
    best = charset_normalizer.from_bytes(b"\n".join(lines[:200]), cp_exclusion=_WIDE).best()
    return best.encoding if best else None
