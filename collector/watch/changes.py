"""What has changed on the host, from the kernel's own memory. None of this sends a drive a command."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Literal, NamedTuple

from driveagent.collector.reading import Device
from driveagent.collector.sources.kernel_messages import ARRIVAL, LOCKED, classify
from driveagent.collector.topology.block_stack import split_partition
from driveagent.collector.topology.files import line, listing
from driveagent.collector.topology.sysfs import drive_paths, kernel_view


class Change(NamedTuple):
    """Something that calls for an extra poll."""

    # `presence` is a drive that has come, gone or been taken offline.
    kind: Literal["presence", "array", "error"]
    # The kernel's name for a drive, or an array's name.
    name: str


# The present state of each thing that can change.
States = Mapping[Change, object]

# What sysfs does not show. The group is the array or the drive.
_ARRAY_MESSAGES = tuple(
    map(
        re.compile,
        (
            # LVM's RAID is md inside, under the name mdX.
            r"md(?:/raid\d+)?: ?(mdX): (?:Disk failure|re(?:covery|sync) done)",
            r"BTRFS \w+ \(device (\w+)[^)]*\): (?:bdev .* errs|lost .*write|dev_replace .* finished)",
            r"zio pool=(\S+) ",
            # From ZFS's event daemon.
            r"eid=\d+ class=(?:statechange|resilver_finish|io|checksum|vdev_\w+) pool='([^']+)'",
        ),
    )
)
_REBUILDING = ("recover", "resync", "reshape")


def disk_states(root: Path) -> States:
    """The state of each drive, of each md array and of each of its members."""
    sysfs = root / "sys"
    states: dict[Change, object] = {}
    for path in drive_paths(sysfs):
        name = path.removeprefix("/dev/")
        state = f"class/nvme/{name}/state" if name.startswith("nvme") else f"block/{name}/device/state"
        # The sequence number tells a drive that has left and come back.
        states[Change("presence", name)] = (
            kernel_view(sysfs, Device(path)).fingerprint,
            line(f"{sysfs}/block/{name}/diskseq"),
            line(f"{sysfs}/{state}") in ("offline", "dead"),
        )
    for array in (name for name in listing(sysfs / "block") if name.startswith("md")):
        folder = f"{sysfs}/block/{array}/md"
        is_rebuilding = line(f"{folder}/sync_action") in _REBUILDING
        states[Change("array", array)] = line(f"{folder}/degraded"), is_rebuilding
        for entry in (each for each in listing(folder) if each.startswith("dev-")):
            member = Change("array", split_partition(entry.removeprefix("dev-"))[0])
            states[member] = states.get(member), array, line(f"{folder}/{entry}/state")
    return states


def pool_states(root: Path) -> States:
    """The health of each imported ZFS pool, such as ONLINE or DEGRADED."""
    folder = f"{root}/proc/spl/kstat/zfs"
    states = ((pool, line(f"{folder}/{pool}/state")) for pool in listing(folder))
    return {Change("array", pool): state for pool, state in states if state}


def differences(before: States, now: States) -> set[Change]:
    """The things that have appeared, gone or changed their state."""
    return {each for each in before.keys() | now.keys() if before.get(each) != now.get(each)}


def logged_changes(messages: Iterable[str]) -> set[Change]:
    """The drives' errors and the arrays' events among the messages of the kernel and of ZFS."""
    changes = set()
    for message in messages:
        if (event := classify(message)) and event.kind not in (ARRIVAL, LOCKED):
            changes.add(Change("error", event.name))
        matches = filter(None, (pattern.match(message) for pattern in _ARRAY_MESSAGES))
        changes.update(Change("array", match[1]) for match in matches)
    return changes
