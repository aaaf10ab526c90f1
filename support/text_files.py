"""Reads text files of limited size, in whatever encoding they were saved."""

from __future__ import annotations

import codecs
import re
import sys
from collections.abc import Callable, Collection
from pathlib import Path
from typing import BinaryIO

from driveagent.support.errors import InputError

MIB = 1 << 20
# As for `open`.
Opener = Callable[[str, int], int]

WESTERN = "cp1252"
# Cyrillic or Asian text that was read as Western: four of that code page's accents and signs in a row.
GARBLED = "[\u00a1-\u00ff\u0152-\u02dc\u2013-\u2122]{4}"
NOT_WESTERN = "is in a code page that cannot be told; save the file as UTF-8"
# What could not be decoded, a control character, or a character that does not show.
STRAY = "[\ufffd\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u00ad\u200b\u2060\ufeff]"
HAS_STRAY = "holds a stray byte; correct it, or save the file as UTF-8"

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(start: bytes) -> str:
    """Guess a file's encoding from its first bytes.

    What is not Unicode is taken for Windows' Western page.
    """
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # UTF-16 has its zeros in every other byte. A crash leaves a run of them.
    head = start[:256]
    surplus = head[1::2].count(0) - head[::2].count(0)
    if abs(surplus) > len(head) // 3:
        return "utf-16-le" if surplus > 0 else "utf-16-be"
    # A code page hardly ever forms valid UTF-8, so where some is valid, the rest are stray bytes.
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(start)
    invalid = text.count("\ufffd")
    valid = len(text) - len(text.encode("ascii", "ignore")) - invalid
    return WESTERN if invalid > valid else "utf-8"


def misspelt_name(names: Collection[str], are_codes: bool) -> str | None:
    """Find a name that holds a stray byte, among names read in the Western code page.

    Most bytes are letters in that code page. So a byte counts as stray if the name differs from another in
    that letter alone, or, with `are_codes`, if the rest of the name is capitals and digits.
    """
    stand_ins = ["", *map(chr, range(32, 127))]
    for name in (name for name in names if not name.isascii()):
        plain = name.encode("ascii", "ignore").decode()
        if plain in names or (are_codes and re.fullmatch(r"(?=.*\d)[A-Z\d_-]+", plain)):
            return name
        places = (place for place, letter in enumerate(name) if not letter.isascii())
        if any(name[:place] + other + name[place + 1 :] in names for place in places for other in stand_ins):
            return name
    return None


def decode_text(data: bytes) -> str:
    """Decode bytes in their detected encoding, with every line ending in a line feed."""
    text = data.decode(detect_encoding(data), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def read_text(source: str | Path, limit_bytes: int, opener: Opener | None = None) -> str:
    return decode_text(read_bytes(source, limit_bytes, opener))


def read_bytes(source: str | Path, limit_bytes: int, opener: Opener | None = None) -> bytes:
    """Read a whole file, or standard input for `-`. Raises InputError if it is larger than the limit."""
    try:
        if source == "-":
            data = (
                _read_beyond_limit(sys.stdin.buffer, limit_bytes) if sys.stdin else b""
            )  # None where it is closed
        else:
            with open(Path(source), "rb", opener=opener) as file:
                data = _read_beyond_limit(file, limit_bytes)
    except OSError as error:
        raise InputError(f"{source}: cannot read it: {error.strerror}") from error
    if len(data) > limit_bytes:
        limit = f"{limit_bytes >> 20} MiB" if limit_bytes >= MIB else f"{limit_bytes >> 10} KiB"
        raise InputError(f"{source}: larger than the limit of {limit}; is it the right file?")
    return data


def _read_beyond_limit(file: BinaryIO, limit_bytes: int) -> bytes:
    """Read a file to its end or to just beyond the limit, in pieces that take little memory."""
    data = bytearray()
    while len(data) <= limit_bytes and (piece := file.read(1 << 16)):
        data += piece
    return bytes(data)
