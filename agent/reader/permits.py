"""What root's config lets the reader run and open, saved in /run so that no poll has to parse YAML.

The reader starts anew at every poll. Importing `json` and `typing` would add over half to that start, so this
module uses `marshal`, and defines `Permits` for the type checker alone.
"""

from __future__ import annotations

import marshal
import os

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import TypedDict

    class Permits(TypedDict):
        # By role, the places where its program may be. An extractor's role is its key in `extractors`.
        programs: dict[str, list[str]]
        # The command of each bit-error extractor, as the config has them.
        extractors: dict[str, list[str]]
        # The path, the type and `exclude` of each entry under `devices:`.
        devices: list[tuple[str, str | None, bool]]
        # The service's user.
        user: int
        # Whether these are the defaults, because the config could not be used.
        are_defaults: bool


NO_PERMITS: Permits = {"programs": {}, "extractors": {}, "devices": [], "user": 0, "are_defaults": False}


def load_permits(file: str) -> Permits | None:
    """Read the saved permits. Return None if the file is missing, damaged or another release's."""
    try:
        with open(file, "rb") as opened:  # noqa: PTH123
            permits: Permits = marshal.loads(opened.read())
    except (OSError, EOFError, ValueError):
        return None
    return permits if permits.keys() == NO_PERMITS.keys() else None


def save_permits(file: str, permits: Permits) -> None:
    """Replace the saved permits in one step, so that a request never meets half of them."""
    with open(pending := f"{file}.{os.getpid()}", "wb") as opened:  # noqa: PTH123
        opened.write(marshal.dumps(dict(permits)))
    os.replace(pending, file)  # noqa: PTH105
