"""Data files: one reader for every format, and writers that keep what they do not edit."""

from streamclean._files.counting import count_files, read_rows
from streamclean._files.options import ReadOptions
from streamclean._files.repairing import repair_files

__all__ = ["ReadOptions", "count_files", "read_rows", "repair_files"]
