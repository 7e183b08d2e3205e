"""Sliding windows, and the one refitting cleaner that both connectors share."""

from streamclean._online.cleaner import LiveCleaner
from streamclean._online.spans import Span, parse_span
from streamclean._online.stats import Stats
from streamclean._online.window import Window, make_window, window_from_bytes

__all__ = [
    "LiveCleaner",
    "Span",
    "Stats",
    "Window",
    "make_window",
    "parse_span",
    "window_from_bytes",
]
