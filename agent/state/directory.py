"""The state's folder, or the fallback in memory while its disk fails, and how to work in either.

The service's user and its group can swap any file there. So root works there as the folder's owner, and
nobody opens a file there through a link.
"""

from __future__ import annotations

import contextlib
import os
import stat
import zlib
from collections.abc import Iterator
from pathlib import Path

from driveagent.support.errors import StateError

FILE_NAME = "state.db"
# Anyone may read the state, and the service's group may change it.
FILE_MODE, FOLDER_MODE = 0o664, 0o775
PRIVATE_MODE = 0o600
# The unit provides the first, and the second serves a daemon that was started by hand.
FALLBACK_PARENTS = (Path("/run/driveagent"), Path("/dev/shm"))


@contextlib.contextmanager
def as_owner(folder: Path) -> Iterator[None]:
    """Have only the rights of the folder's owner within this block, if this process is root.

    Import nothing within it, as the owner may be unable to read the Python that root runs.
    """
    with contextlib.ExitStack() as stack:
        if os.geteuid() == 0 and not _is_plainly_roots(folder):
            from driveagent.support.ownership import acting_as_owner  # most runs of `status` need none

            try:
                stack.enter_context(acting_as_owner(folder))
            except OSError as error:
                raise StateError(f"{folder}: {error.strerror}; set state_dir to the folder itself") from error
        yield


def open_file(file: Path, flags: int) -> int:
    """Open a file of the state as `os.open` does, but never a link. One that is created gets FILE_MODE."""
    with as_owner(file.parent):
        refuse_link(file)
        descriptor = os.open(file, flags | os.O_NOFOLLOW | os.O_NONBLOCK, FILE_MODE)
        try:
            _refuse_unless_plain(file, os.fstat(descriptor))
        except StateError:
            os.close(descriptor)
            raise
        if flags & os.O_CREAT:
            with contextlib.suppress(OSError):  # It exists already, and is another user's.
                os.fchmod(descriptor, FILE_MODE)
        return descriptor


def refuse_link(file: Path) -> None:
    """Raise StateError if a file of the state is a symbolic or a hard link, or no plain file."""
    with contextlib.suppress(OSError):
        _refuse_unless_plain(file, file.lstat())


def write_private(file: Path, content: bytes) -> None:
    """Replace a file that only this user may read. In another user's folder, write nothing."""
    from driveagent.support.atomic_files import write_durably  # no command needs it

    if _owner(file.parent) == os.geteuid():
        write_durably(file, content, PRIVATE_MODE)


def read_private(file: Path) -> bytes | None:
    """Read a file from `write_private`. Return None if it is missing, or if another user may have made it."""
    with contextlib.suppress(OSError, StateError), os.fdopen(open_file(file, os.O_RDONLY), "rb") as opened:
        status = os.fstat(opened.fileno())
        is_own = status.st_uid == _owner(file.parent) == os.geteuid()
        if is_own and stat.S_IMODE(status.st_mode) == PRIVATE_MODE:
            return opened.read()
    return None


def create_folder(folder: Path) -> None:
    """Create a folder for the state, which the service's group may write to, if it is missing."""
    if folder.is_dir():
        return
    with as_owner(folder):
        folder.parent.mkdir(parents=True, exist_ok=True)
        umask = os.umask(0)
        try:
            folder.mkdir(FOLDER_MODE)
        finally:
            os.umask(umask)
        # The service may not set this bit, but its folders inherit it.
        with contextlib.suppress(PermissionError):
            folder.chmod(FOLDER_MODE | stat.S_ISGID)


def active_folder(state_dir: Path) -> Path:
    """Return the folder that holds the state now: the fallback if it is in use, and else `state_dir`."""
    fallback = find_fallback(state_dir)
    return fallback if fallback and (fallback / FILE_NAME).exists() else state_dir


def find_fallback(state_dir: Path) -> Path | None:
    """Find the existing fallback folder of this state, if a trusted user owns it."""
    for fallback in _fallbacks(state_dir):
        try:
            status = fallback.lstat()
        except OSError:
            continue
        # Anyone can write to /dev/shm, so a stranger's folder must not pass for the state.
        if stat.S_ISDIR(status.st_mode) and status.st_uid in _trusted_users(state_dir):
            return fallback
    return None


def make_fallback(state_dir: Path) -> Path:
    """Create the fallback folder in the first place that takes it, and return it."""
    with as_owner(state_dir):
        for fallback in _fallbacks(state_dir):
            if not find_fallback(state_dir) and os.access(fallback.parent, os.W_OK, effective_ids=True):
                create_folder(fallback)
    if not (found := find_fallback(state_dir)):
        raise StateError(
            f"{state_dir}: cannot write there, nor to {FALLBACK_PARENTS[-1]}; set another state_dir"
        )
    return found


def _fallbacks(state_dir: Path) -> list[Path]:
    """List the paths that this state's fallback folder may have."""
    name = f"driveagent-{zlib.crc32(os.fsencode(os.path.realpath(state_dir))):08x}"
    units, shared = FALLBACK_PARENTS
    # The owner of the unit's folder could swap the fallback of another user's state.
    return [units / name, shared / name] if _owner(units) in _trusted_users(state_dir) else [shared / name]


def _trusted_users(state_dir: Path) -> tuple[int, ...]:
    return 0, os.geteuid(), _owner(state_dir)


def _is_plainly_roots(folder: Path) -> bool:
    """Whether a folder exists, is root's, and is reached through no link."""
    try:
        return folder.lstat().st_uid == 0 and os.path.realpath(folder) == str(folder.absolute())
    except OSError:
        return False


def _refuse_unless_plain(file: Path, status: os.stat_result) -> None:
    if stat.S_ISLNK(status.st_mode) or (stat.S_ISREG(status.st_mode) and status.st_nlink > 1):
        raise StateError(
            f"{file}: is a link, and no link in the state is followed; "
            "remove it, and set state_dir if the state is to be elsewhere"
        )
    if not stat.S_ISREG(status.st_mode):
        raise StateError(f"{file}: is not a plain file; move it away")


def _owner(folder: Path) -> int:
    """Return a folder's uid, or root's if the folder cannot be seen."""
    try:
        return folder.stat().st_uid
    except OSError:
        return 0
