"""The checksummed envelope of every stored format, and atomic writes."""

from streamclean._storage.arrays import pack_array, require, unpack_array
from streamclean._storage.atomic import StrPath, atomic_open, write_atomically
from streamclean._storage.envelope import checksum, pack, read_file, unpack

__all__ = [
    "StrPath",
    "atomic_open",
    "checksum",
    "pack",
    "pack_array",
    "read_file",
    "require",
    "unpack",
    "unpack_array",
    "write_atomically",
]
