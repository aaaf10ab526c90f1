"""Writes files so that each is either whole or absent, also after a crash."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from driveagent.support.ownership import open_guarded


def write_durably(file: Path, content: bytes, mode: int = 0o644) -> None:
    """Replace a file in one step, and flush it to the disk. It gets the mode whatever the umask."""
    pending = f".{file.name}.new"
    with opened_folder(file.parent) as folder:
        try:
            write_new(folder, pending, content, mode)
            os.replace(pending, file.name, src_dir_fd=folder, dst_dir_fd=folder)
        finally:
            _remove(folder, pending)
        os.fsync(folder)


def write_new(
    folder: int, name: str, content: bytes, mode: int, owner: tuple[int, int] | None = None
) -> None:
    """Write a new file in an open folder, and flush it. A file or a link of that name is removed first."""
    _remove(folder, name)
    with os.fdopen(os.open(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600, dir_fd=folder), "wb") as opened:
        if owner:
            os.fchown(opened.fileno(), *owner)
        opened.write(content)
        opened.flush()
        os.fchmod(opened.fileno(), mode)
        os.fsync(opened.fileno())


@contextlib.contextmanager
def opened_folder(folder: Path) -> Iterator[int]:
    """Yield a folder's descriptor, which stays that folder's whatever becomes of its name."""
    descriptor = open_guarded(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def sync_folder(folder: Path) -> None:
    """Flush a folder's entries to the disk, so that a rename in it survives a crash."""
    with opened_folder(folder) as descriptor:
        os.fsync(descriptor)


def _remove(folder: int, name: str) -> None:
    with contextlib.suppress(FileNotFoundError):
        os.unlink(name, dir_fd=folder)
