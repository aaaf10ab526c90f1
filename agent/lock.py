"""One daemon for each state folder. The kernel drops the lock however the daemon ends."""

from __future__ import annotations

import fcntl
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from driveagent.collector.errors import StateError

FILE_NAME = "daemon.lock"
# Linux's struct flock: type, whence, start, length, pid.
_FLOCK = struct.Struct("hhqqi0q")


@contextmanager
def exclusive(state_dir: Path) -> Iterator[None]:
    file = state_dir / FILE_NAME
    try:
        descriptor = os.open(file, os.O_RDWR | os.O_CREAT, 0o664)
    except OSError as error:
        raise StateError(f"{file}: {error.strerror}; run as the folder's owner, or set state_dir") from error
    try:
        try:
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            raise StateError(
                f"{state_dir}: another driveagentd is already running on it (process {holder(state_dir)}); "
                "stop that one, or set another state_dir"
            ) from error
        if os.fstat(descriptor).st_uid == os.geteuid():
            os.fchmod(descriptor, 0o664)  # whatever the umask, anyone may ask who holds it
        yield
    finally:
        os.close(descriptor)


def holder(state_dir: Path) -> int | None:
    """The running daemon's process id. Only asks, so it never gets in a starting daemon's way."""
    try:
        with (state_dir / FILE_NAME).open("rb") as file:
            answer = fcntl.fcntl(file, fcntl.F_GETLK, _FLOCK.pack(fcntl.F_RDLCK, os.SEEK_SET, 0, 0, 0))
    except OSError:
        return None
    kind, *_, pid = _FLOCK.unpack(answer)
    return None if kind == fcntl.F_UNLCK else int(pid)
