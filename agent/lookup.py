"""Finds the drive that a user means."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Collection

from driveagent.agent.drive import Drive
from driveagent.collector.errors import InputError


def find_drive(drives: Collection[Drive], name: str) -> Drive:
    """By id, serial number or path. A path means the drive that is there now, before one that was."""
    paths = {name, f"/dev/{name}", _device_behind(name)} if name.isprintable() else set()

    def is_at_path(drive: Drive) -> bool:
        return not paths.isdisjoint((drive.source, *drive.other_sources))

    tests: tuple[Callable[[Drive], bool], ...] = (
        lambda drive: drive.id == name,
        lambda drive: (drive.identity.serial or "\0").lower() == name.lower(),
        lambda drive: is_at_path(drive) and not drive.absent_scans,
        is_at_path,
    )
    for test in tests:
        found = [drive for drive in drives if test(drive)]
        if len(found) == 1:
            return found[0]
        if found:
            ids = ", ".join(drive.id for drive in found)
            raise InputError(f'"{name}" fits {len(found)} drives; name one by its id: {ids}')
    raise InputError(f'no drive "{name}"; `driveagentctl status` lists the serial numbers and paths')


def _device_behind(name: str) -> str:
    """Follows links such as /dev/disk/by-id, and goes from an NVMe namespace to its controller."""
    path = os.path.realpath(name)
    if namespace := re.fullmatch(r"/dev/(nvme\d+n\d+)", path):
        # nvme0n1 need not belong to nvme0.
        owner = os.path.realpath(f"/sys/class/block/{namespace[1]}/device").rpartition("/")[2]
        return f"/dev/{owner}" if re.fullmatch(r"nvme\d+", owner) else path
    return path
