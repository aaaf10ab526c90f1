"""The files through which a simulated host and its smartctl share drives and time."""

from __future__ import annotations

import json
import os
from typing import NamedTuple

from simulator.drives import Change, Condition, Drive, HostCondition, play

WORLD_FILE, TIME_FILE, CALLS_FILE = "world.json", "time", "calls.jsonl"
NVME_CALLS_FILE = "nvme-calls.jsonl"


class World(NamedTuple):
    start: float
    drives: tuple[Drive, ...]
    script: tuple[Change, ...]

    def hours(self, now: float) -> float:
        # A clock that was set back takes no drive to before its script.
        return max(0, now - self.start) / 3600

    def condition(self, now: float) -> HostCondition:
        return play(HostCondition(), self.script, self.hours(now))

    def attached(self, now: float) -> list[tuple[str, Drive, Condition]]:
        """Each path that leads to a drive."""
        conditions = [(drive, drive.condition(self.hours(now))) for drive in self.drives]
        return [
            (path, drive, condition)
            for drive, condition in conditions
            for path in (condition.path, condition.second_path)
            if path and condition.plugged
        ]


# These do without pathlib, whose import would slow every call of the stand-in.
def read_file(folder: str, name: str) -> str:
    with open(f"{folder}/{name}", encoding="utf-8") as file:  # noqa: PTH123
        return file.read()


def write_file(folder: str, name: str, content: str) -> None:
    """Another process sees the old content or the new, never a part."""
    draft = f"{folder}/{name}.{os.getpid()}"
    with open(draft, "w", encoding="utf-8") as file:  # noqa: PTH123
        file.write(content)
    os.replace(draft, f"{folder}/{name}")  # noqa: PTH105


def log_call(folder: str, now: float, arguments: list[str], name: str = CALLS_FILE) -> None:
    with open(f"{folder}/{name}", "a", encoding="utf-8") as file:  # noqa: PTH123
        file.write(json.dumps([now, arguments, os.getpid()]) + "\n")


def load_world(folder: str) -> World:
    start, rows, script = json.loads(read_file(folder, WORLD_FILE))
    drives = (Drive(*row) for row in rows)
    return World(
        start,
        tuple(drive._replace(script=tuple(Change(*change) for change in drive.script)) for drive in drives),
        tuple(Change(*change) for change in script),
    )
