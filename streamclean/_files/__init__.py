"""Data files: one reader for every format, and writers that keep what they do not edit."""

from streamclean._files.counting import count_files, is_stored, read_rows, sample_files
from streamclean._files.dataset import Files
from streamclean._files.folder import expand
from streamclean._files.options import ReadOptions
from streamclean._files.repairing import repair_files
from streamclean._files.sampling import Sample

__all__ = [
    "Files",
    "ReadOptions",
    "Sample",
    "count_files",
    "expand",
    "is_stored",
    "read_rows",
    "repair_files",
    "sample_files",
]
