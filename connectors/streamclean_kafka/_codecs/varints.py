"""Whole numbers in seven bits a byte, as Avro and Protobuf write them."""

from __future__ import annotations


def unsigned(data: bytes, at: int) -> tuple[int, int]:
    """The number at ``at`` and where it ends. Raises ``IndexError`` if there is none."""
    number = data[at]
    if number < 0x80:
        return number, at + 1
    number &= 0x7F
    for shift in range(7, 70, 7):
        at += 1
        byte = data[at]
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            return number, at + 1
    raise IndexError


def signed(data: bytes, at: int) -> tuple[int, int]:
    """The same for a number with its sign in the lowest bit."""
    number, at = (data[at], at + 1) if data[at] < 0x80 else unsigned(data, at)
    return (number >> 1) ^ -(number & 1), at


def write_unsigned(number: int) -> bytes:
    if number < 0x80:
        return number.to_bytes()
    written = bytearray()
    while number >= 0x80:
        written.append(number & 0x7F | 0x80)
        number >>= 7
    written.append(number)
    return bytes(written)


def write_signed(number: int) -> bytes:
    """
    >>> write_signed(-65), signed(b"\\x81\\x01", 0)
    (b'\\x81\\x01', (-65, 2))
    """
    return write_unsigned(number << 1 if number >= 0 else ~number << 1 | 1)
