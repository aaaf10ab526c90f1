"""The commands of driveagentctl: a module each with a `run`, imported only when it is asked for."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple


class Result(NamedTuple):
    document: dict[str, Any]
    # The same for people. A generator costs nothing where JSON was asked for.
    lines: Iterable[str]
    exit_code: int = 0
    # Each error's source and message.
    errors: tuple[tuple[str, str], ...] = ()
