"""Finds the drive or the alert that a user means."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Collection, Iterable
from pathlib import Path

from driveagent.agent.state import store
from driveagent.agent.state.alert import Alert, alerts_on
from driveagent.agent.state.database import Database
from driveagent.agent.state.drive import Drive
from driveagent.collector.identity import is_named_by
from driveagent.collector.topology.sysfs import host_sysfs, nvme_controller
from driveagent.support.errors import InputError


def find_drive(drives: Collection[Drive], name: str, missing_first: bool = False) -> Drive:
    """Find the one drive with this id, serial number, WWN, path, bay or given name, or raise InputError.

    A path or a bay means the drive that is there now, or with `missing_first` the one that has left it. A
    forgotten drive is never found by its path.
    """
    found = [drive for drive in drives if drive.id == name]
    if not found:
        # A given name may also be another drive's path or bay, and `replace` must not guess.
        called = [drive for drive in drives if (drive.name or "\0").casefold() == name.casefold()]
        found = list(
            {drive.id: drive for drive in (*called, *_known_as(drives, name, missing_first))}.values()
        )
    found = [drive for drive in found if not drive.hidden] or found
    if len(found) > 1:
        ids = ", ".join(drive.id for drive in found)
        raise InputError(f'"{name}" fits {len(found)} drives; name one by its id: {ids}')
    if not found:
        raise InputError(f'no drive "{name}"; `driveagentctl status` lists the serial numbers and paths')
    return found[0]


def _known_as(drives: Collection[Drive], name: str, missing_first: bool) -> list[Drive]:
    """The drives that have this serial number, or else this WWN, or else this path or bay."""
    link = name.rpartition("/")[2]
    paths = {name, f"/dev/{name}"} if name.isprintable() else set()
    behind = _device_behind(name) if paths else None

    def is_in_bay(drive: Drive) -> bool:
        label, by_path = (drive.location.label, drive.location.by_path) if drive.location else (None, None)
        return (label or "\0").lower() == name.lower() or by_path == link.partition("-part")[0]

    def is_in_place(drive: Drive) -> bool:
        """Whether the name is the drive's bay or one of its paths."""
        return not drive.hidden and (
            is_in_bay(drive) or not paths.isdisjoint((drive.source, *drive.other_sources))
        )

    def is_at_path(drive: Drive) -> bool:
        """Whether the name is the drive's bay or path, or a link or a partition that leads to it."""
        return is_in_place(drive) or (not drive.hidden and behind in (drive.source, *drive.other_sources))

    tests: tuple[Callable[[Drive], bool], ...] = (
        lambda drive: (drive.identity.serial or "\0").lower() == name.lower(),
        lambda drive: is_named_by(link, drive.identity),
        lambda drive: missing_first and is_in_place(drive) and bool(drive.absent_scans),
        lambda drive: is_at_path(drive) and not drive.absent_scans,
        is_at_path,
        lambda drive: is_in_bay(drive) and not drive.replaced_by,
    )
    return next(filter(None, (list(filter(test, drives)) for test in tests)), [])


def find_drives(drives: Collection[Drive], names: Iterable[str], missing_first: bool = False) -> list[Drive]:
    """Find the drive for each name. A drive that is named twice is returned once."""
    return list(
        {drive.id: drive for drive in (find_drive(drives, name, missing_first) for name in names)}.values()
    )


def find_alerts(database: Database, names: Iterable[str]) -> list[Alert]:
    """Find the open alerts that have these ids, or are about these drives."""
    drives, alerts = store.visible_drives(database), store.open_alerts(database)
    found = {}
    for name in names:
        if not (named := [alert for alert in alerts.values() if alert.id == name]):
            drive = find_drive(drives, name)
            if not (named := alerts_on(drive.id, alerts)):
                raise InputError(f"{drive.title} has no open alert; `driveagentctl alerts` lists them")
        found.update({alert.id: alert for alert in named})
    return list(found.values())


def _device_behind(name: str) -> str:
    """Return the device path of the drive behind a link, a partition or an NVMe namespace."""
    root = host_sysfs().parent
    folders = (
        "dev",
        *(f"dev/disk/by-{kind}" for kind in ("id", "path", "vdev", "uuid", "partuuid", "label", "partlabel")),
    )
    places = [root / name.lstrip("/")] if "/" in name else [root / folder / name for folder in folders]
    target = next(filter(os.path.islink, places), None)
    path = (
        f"/dev/{target.resolve().name}"
        if target
        else os.path.realpath(Path("/dev", name) if "/" not in name else name)
    )
    if not (disk := re.fullmatch(r"/dev/(?:(sd[a-z]+)\d*|(nvme\d+n\d+)(?:p\d+)?)", path)):
        return path
    return f"/dev/{disk[1] or nvme_controller(host_sysfs(), disk[2])}"
