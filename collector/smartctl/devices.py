"""Chooses the devices to read, by applying the config's `devices:` rules to smartctl's scan."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

from driveagent.collector.reading import Device
from driveagent.collector.settings import DeviceRule
from driveagent.collector.smartctl.usual_devices import is_usual_path, is_usual_type
from driveagent.collector.topology.sysfs import host_sysfs, is_partition, nvme_controller
from driveagent.support.json_fields import text

# Links under /dev/disk/by-path have colons too, but no comma after them.
_LABEL = re.compile(r"(.+):([^:/,]+,[^:]+)")
_WILDCARD = re.compile(r"[*?\[]")


class Target(NamedTuple):
    """A device to read, with its options from the config."""

    device: Device
    scanned: bool
    removable: bool = False
    wake: bool = False
    # A rule names it.
    configured: bool = False


def select_targets(scanned: Iterable[Device], rules: Sequence[DeviceRule], sysfs: Path) -> dict[str, Target]:
    """Applies the rules to the scanned devices, and returns the targets by label.

    A later rule's type wins, and an exclusion always wins.
    """
    targets = {device.label: Target(device, scanned=True) for device in scanned}
    resolved = [(rule, _paths(rule.path, sysfs)) for rule in map(_split_label, rules)]
    for rule, paths in resolved:
        if not rule.exclude:
            _add_unscanned(targets, rule, paths)
    for rule, paths in resolved:
        for label, target in list(targets.items()):
            if not _rule_applies(rule, paths, target.device):
                continue
            if rule.exclude:
                del targets[label]
            else:
                targets[label] = _with_rule(rule, target)
    return targets


def labelled_device(label: str) -> Device:
    """Parses a label such as `/dev/sda` or `/dev/bus/0:megaraid,3` into a device."""
    match = _LABEL.fullmatch(label)
    return Device(match[1], match[2]) if match else Device(label)


def _split_label(rule: DeviceRule) -> DeviceRule:
    """Moves the RAID member in a rule's path, as in `/dev/bus/0:megaraid,3`, into its type."""
    device = labelled_device(rule.path)
    return rule._replace(path=device.path, type=rule.type or device.type)


def _paths(pattern: str, sysfs: Path) -> list[str]:
    """The devices that a rule names, as the scan would name them. A plain path need not exist."""
    if not _WILDCARD.search(pattern):
        return [_scan_name(pattern, sysfs)]
    paths = [_scan_name(path, sysfs) for path in sorted(glob.glob(pattern))]  # noqa: PTH207
    return [path for path in paths if not is_partition(sysfs, Path(path).name)]


def _scan_name(path: str, sysfs: Path) -> str:
    """The path as smartctl's scan gives it: links resolved, and an NVMe namespace as its controller."""
    if os.path.islink(path):  # noqa: PTH114 (unlike Path's, this raises nothing)
        path = os.path.realpath(path)
    folder, slash, name = path.rpartition("/")
    return folder + slash + nvme_controller(sysfs, name)


def _add_unscanned(targets: dict[str, Target], rule: DeviceRule, paths: list[str]) -> None:
    """Adds the devices that a rule names and that are not among the targets yet."""
    for path in paths:
        device = Device(path, rule.type)
        known = [target.device for target in targets.values() if target.device.path in (path, rule.path)]
        is_new = not any(_member_matches(device.member, other) for other in known)
        if is_new and not _WILDCARD.search(device.member or ""):
            targets[device.label] = Target(device, scanned=False)


def _rule_applies(rule: DeviceRule, paths: list[str], device: Device) -> bool:
    """Whether the rule names this device, by its path and its RAID member."""
    named = device.path in paths or fnmatchcase(device.path, rule.path)
    return named and _member_matches(Device(rule.path, rule.type).member, device)


def _member_matches(member: str | None, device: Device) -> bool:
    """Whether the device is the RAID member that a rule names. Without a member, every device matches."""
    return member is None or fnmatchcase(device.member or "", member)


def _with_rule(rule: DeviceRule, target: Target) -> Target:
    """The target with the rule's type and flags applied."""
    typed = target.device._replace(type=rule.type)
    # A type that would address another drive, as `sat` would on a RAID member, is not for this one.
    device = typed if rule.type and typed.label == target.device.label else target.device
    removable, wake = target.removable or rule.removable, target.wake or rule.wake
    return Target(device, target.scanned, removable, wake, configured=True)


def is_excluded(rules: Sequence[DeviceRule], source_label: str) -> bool:
    """Whether a poll would leave this device out, were the scan to list it."""
    exclusions = [rule for rule in rules if rule.exclude]
    return not select_targets([labelled_device(source_label)], exclusions, host_sysfs())


def is_permitted(device: Device, rules: Sequence[DeviceRule], sysfs: Path) -> bool:
    """Whether root may point smartctl at a device that another user has named.

    An unusual path must stand in the rules, and an unusual type must be the one that they give this disk.
    """
    is_scanned, is_harmless = is_usual_path(device.path), not device.type or is_usual_type(device.type)
    if is_scanned and is_harmless:
        return True
    targets = select_targets([Device(device.path)] if is_scanned else [], rules, sysfs)
    types = [each.device.type for each in targets.values() if each.device.path == device.path]
    return device.path.startswith("/") and bool(types) and (is_harmless or device.type in types)


def device_at(
    label: str, rules: Sequence[DeviceRule], poller_memory: Mapping[str, Any], sysfs: Path
) -> Device:
    """The device for a label, with the type that a poll uses. Auto-detection could spin the disk up."""
    device = labelled_device(label)
    target = select_targets([device], rules, sysfs).get(label)
    learnt = "sat" if text(dict(poller_memory), "paths", label, "type") == "sat" else None
    return device._replace(type=(target.device.type if target else device.type) or learnt)
