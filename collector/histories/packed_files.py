"""Opens a log that logrotate may have compressed."""

from __future__ import annotations

import importlib
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from driveagent.support.errors import InputError

# By a file's first bytes: the program that packed it, and Python's module for that, if it has one.
_PACKINGS = {
    b"\x1f\x8b": ("gzip", "gzip"),
    b"BZh": ("bzip2", "bz2"),
    b"\xfd7zXZ": ("xz", "lzma"),
    b"\x28\xb5\x2f\xfd": ("zstd", "compression.zstd"),
    b"\x04\x22\x4d\x18": ("lz4", None),
    b"\x1f\x9d": ("compress", None),
    b"PK\x03\x04": ("zip", None),
}
SUFFIXES = ("gz", "bz2", "xz", "zst", "lz4", "Z", "zip")


@contextmanager
def open_unpacked(file: Path) -> Iterator[io.BufferedReader]:
    """Open a file's content, whether or not it is compressed.

    Raises InputError if it cannot be unpacked, also while it is being read.
    """
    with file.open("rb") as binary:
        packing = next((each for mark, each in _PACKINGS.items() if binary.peek().startswith(mark)), None)
        if packing is None:
            yield binary
            return
        program, name = packing
        try:
            module = importlib.import_module(name) if name else None
        except ImportError:
            module = None
        if module is None:
            raise InputError(f"{file}: is packed with {program}, which cannot be read here; unpack it first")
        own_errors = [getattr(module, each) for each in ("LZMAError", "ZstdError") if hasattr(module, each)]
        damage: tuple[type[Exception], ...] = (EOFError, OSError, zlib.error, *own_errors)
        try:
            with io.BufferedReader(module.open(binary)) as unpacked:
                yield unpacked
        except damage as error:
            raise InputError(f"{file}: is cut short or damaged, so {program} cannot unpack it") from error
