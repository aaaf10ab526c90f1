"""The lock that allows one daemon for each state folder. The kernel drops it however the daemon ends."""

from __future__ import annotations

import contextlib
import errno
import fcntl
import os
import struct
from collections.abc import Iterator
from pathlib import Path

from driveagent.agent.state.directory import create_folder, find_fallback, make_fallback, open_file
from driveagent.support.errors import StateError

FILE_NAME = "daemon.lock"
# Linux's struct flock: type, whence, start, length, pid.
_FLOCK = struct.Struct("hhqqi0q")
# These are the disk's fault. Any other is a wrong user or a wrong path, which a fallback would only hide.
_DISK_FAULTS = (errno.EROFS, errno.ENOSPC, errno.EDQUOT, errno.EIO, errno.EPERM)


@contextlib.contextmanager
def exclusive(state_dir: Path) -> Iterator[Path]:
    """Hold the daemon's lock, and yield the folder that it is in. That is the fallback if the disk fails."""
    if holder(state_dir) is not None:
        raise _already_running_error(state_dir)
    try:
        descriptor = _open_lock_file(folder := state_dir)
    except OSError as error:
        if error.errno not in _DISK_FAULTS:
            raise StateError(
                f"{state_dir}: cannot keep the state there: {error.strerror}; run as root, or set state_dir"
            ) from error
        descriptor = _open_lock_file(folder := make_fallback(state_dir))
    try:
        try:
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            raise _already_running_error(state_dir) from error
        yield folder
    finally:
        os.close(descriptor)


def holder(state_dir: Path) -> int | None:
    """Return the pid of the daemon that holds the lock, 0 if the kernel does not name it, or None.

    The daemon itself must not call this, as closing the file would drop its lock.
    """
    for folder in filter(None, (state_dir, find_fallback(state_dir))):
        with (
            contextlib.suppress(OSError, StateError),
            os.fdopen(open_file(folder / FILE_NAME, os.O_RDONLY), "rb") as file,
        ):
            answer = fcntl.fcntl(file, fcntl.F_GETLK, _FLOCK.pack(fcntl.F_RDLCK, os.SEEK_SET, 0, 0, 0))
            kind, *_, pid = _FLOCK.unpack(answer)
            if kind != fcntl.F_UNLCK:
                # Some kinds of lock give -1, and a signal to that would go to every process.
                return max(int(pid), 0)
    return None


def _open_lock_file(folder: Path) -> int:
    """Open the lock file, creating it and its folder as needed."""
    create_folder(folder)
    return open_file(folder / FILE_NAME, os.O_RDWR | os.O_CREAT)


def _already_running_error(state_dir: Path) -> StateError:
    return StateError(
        f"{state_dir}: another driveagentd is already running on it (process {holder(state_dir)}); "
        "stop that one, or set another state_dir"
    )
