"""Keeps root safe in folders that another user owns: it acts as that user, or distrusts that user's links."""

from __future__ import annotations

import contextlib
import errno
import itertools
import os
import stat
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from driveagent.support import accounts

# As many as Linux follows.
_MOST_LINKS = 40

# Called when root is itself again, to renew what the kernel forgets at each change of user.
AFTER_USER_CHANGE: list[Callable[[], None]] = []


class Step(NamedTuple):
    """A folder, a link or a file on the way to a path. The folders in its own path are no links."""

    path: Path
    # None if it does not exist, or cannot be seen.
    status: os.stat_result | None

    @property
    def is_link(self) -> bool:
        return self.status is not None and stat.S_ISLNK(self.status.st_mode)


def steps_to(path: Path | str) -> list[Step]:
    """List all that the kernel passes on its way to a path, with each link of a chain.

    The last step has the real path.
    """
    names, here, links = list(reversed(Path(path).absolute().parts)), Path("/"), 0
    steps = []
    while names:
        name = names.pop()
        place = here.parent if name == ".." else here / name
        try:
            step = Step(place, place.lstat())
        except OSError:
            step = Step(place, None)
        steps.append(step)
        if not step.is_link:
            here = place
        elif (links := links + 1) > _MOST_LINKS:
            raise OSError(errno.ELOOP, os.strerror(errno.ELOOP), str(path))
        else:
            names += reversed(place.readlink().parts or (".",))
    return steps


@contextlib.contextmanager
def acting_as_owner(folder: Path) -> Iterator[None]:
    """As root, take on the user who owns a folder, or for a missing folder the one above it.

    Root stays root where it may not change its user, or where its own folders shut the owner out.
    """
    if os.geteuid() != 0:
        yield
        return
    steps = steps_to(folder)
    end = _checked_end(steps)
    with contextlib.ExitStack() as undo:
        if end.st_uid and _passes_roots_folders(account := accounts.of_user(end.st_uid), steps):
            groups = account.groups or {end.st_gid}
            for renew in AFTER_USER_CHANGE:
                undo.callback(renew)
            # A container may withhold the capabilities for this, or not know the user.
            with contextlib.suppress(OSError):
                before = os.getgroups(), os.getegid()
                os.setgroups(list(groups))
                undo.callback(os.setgroups, before[0])
                os.setegid(end.st_gid if end.st_gid in groups else min(groups))
                undo.callback(os.setegid, before[1])
                os.seteuid(end.st_uid)
                undo.callback(os.seteuid, 0)
        yield


def open_guarded(path: Path | str, flags: int) -> int:
    """Open a file or a folder as `os.open` does. Root follows another user's link only to that user's own."""
    if os.geteuid() != 0:
        return os.open(path, flags)
    steps = steps_to(path)
    _checked_end(steps)
    *folders, name = steps[-1].path.parts
    # One name at a time, so that no link can be put in after the check.
    with contextlib.ExitStack() as opened:
        above = None
        for folder in folders:
            above = os.open(folder, os.O_PATH | os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=above)
            opened.callback(os.close, above)
        return os.open(name, flags | os.O_NOFOLLOW, dir_fd=above)


def _checked_end(steps: Sequence[Step]) -> os.stat_result:
    """Return the status of the last step that exists.

    Raises PermissionError if a user other than root or its owner can change a link on the way.
    """
    found = {step.path: step.status for step in steps if step.status}
    end = next(step.status for step in reversed(steps) if step.status and not step.is_link)
    for link in (step.path for step in steps if step.is_link):
        if {found[link].st_uid, found[link.parent].st_uid} - {0, end.st_uid}:
            raise PermissionError(
                errno.EACCES, f"{link} is another user's link, which root does not follow", str(link)
            )
    return end


def _passes_roots_folders(account: accounts.Account, steps: Sequence[Step]) -> bool:
    """Whether the account may enter the folders of root's with which a path starts."""
    roots = itertools.takewhile(lambda step: step.status and step.status.st_uid == 0, steps)
    return all(accounts.may(account, step.path, os.X_OK) for step in roots if not step.is_link)
