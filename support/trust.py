"""Finds what the service's user could change, and root must therefore neither run nor obey."""

from __future__ import annotations

import contextlib
import glob
import itertools
import os
import re
import shlex
import stat
from collections.abc import Iterator, Sequence
from pathlib import Path

from driveagent.support import accounts
from driveagent.support.ownership import Step, steps_to

# systemd gives this folder to whichever user the service runs as.
SERVICE_FOLDER = Path("/var/lib/driveagent")
# Each service has its own, so the daemon cannot create what root would find there.
_PRIVATE_FOLDERS = (Path("/tmp"), Path("/var/tmp"))
# What parts a path from the rest of an option, a list or a shell's command.
_SEPARATORS = r"""[\s=:,;|&<>()@'"`]+"""
_LONGEST_FIRST_LINE = 256


def distrusted_user() -> int | None:
    """Return the service's user if this process is root and the service is not. Otherwise return None."""
    with contextlib.suppress(OSError):
        if os.geteuid() == 0:
            return SERVICE_FOLDER.stat().st_uid or None
    return None


def changeable_step(path: Path | str, user: int) -> Path | None:
    """Find the file, or a folder on the way to it, by which a user could change the file. None if safe."""
    if user == os.geteuid():
        return None  # This process has nothing that the user lacks.
    try:
        steps = steps_to(path)
    except OSError:
        return Path(path)  # Its links go in a circle, or change as they are read.
    account = accounts.of_user(user)
    pairs = itertools.zip_longest(steps, steps[1:])
    return next((step.path for step, entry in pairs if _may_change(account, step, entry)), None)


def changeable_part(command: Sequence[str], user: int, folders: Sequence[str]) -> Path | None:
    """Find what a user could change among the files that a command names in any of its words.

    A script's interpreter counts too. `folders` are those in which programs are looked up.
    """
    paths = list(_named_paths(command, folders))
    for path in paths:
        if (step := changeable_step(path, user)) and step not in _PRIVATE_FOLDERS:
            return step
        paths += [each for each in _named_paths(_interpreter(path), folders) if each not in paths]
    return None


def _may_change(account: accounts.Account, step: Step, entry: Step | None) -> bool:
    """Whether the account can change a file, or in a folder the entry that the path goes on with."""
    if not step.status or not (stat.S_ISREG(mode := step.status.st_mode) or stat.S_ISDIR(mode)):
        return False  # Its folder decides over a link, a device and a missing file.
    if step.status.st_uid == account.uid:
        return True
    # In a sticky folder, only an entry's owner can replace it.
    if mode & stat.S_ISVTX and entry and entry.status and entry.status.st_uid != account.uid:
        return False
    try:
        return accounts.may(account, step.path, os.W_OK)
    except OSError:
        return False


def _named_paths(words: Sequence[str], folders: Sequence[str]) -> Iterator[str]:
    """Yield each whole path in these words, and each file that exists under a shorter name in them.

    Such a name is looked for here, in `folders`, and in the folders that the words name.
    """
    names = dict.fromkeys(name for word in words for name in _names_in(word) if name)
    whole = [name for name in names if name.startswith("/")]
    yield from whole
    bases = ["", *folders, *filter(os.path.isdir, whole)]
    for name, base in itertools.product(names, bases):
        if os.path.lexists(path := os.path.join(base, name)) and name not in whole:  # noqa: PTH118
            yield path
    yield from (path for name in whole for path in glob.glob(name) if path != name)  # noqa: PTH207


def _names_in(word: str) -> Iterator[str]:
    """Yield the parts of a word that a program or a shell might take for a file's name."""
    parts = [word]
    with contextlib.suppress(ValueError):
        parts += shlex.split(word)
    for part in (*parts, *re.split(_SEPARATORS, word)):
        yield from (part, part.partition("=")[2], re.sub(r"^-\w+", "", part))


def _interpreter(path: str) -> list[str]:
    """Read the words after a script's `#!`. Any other file has none."""
    with contextlib.suppress(OSError):
        if Path(path).is_file() and os.access(path, os.X_OK):
            with Path(path).open("rb") as file:
                if (line := file.readline(_LONGEST_FIRST_LINE)).startswith(b"#!"):
                    return os.fsdecode(line[2:].partition(b"\0")[0]).split()
    return []
