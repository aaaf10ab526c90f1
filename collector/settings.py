"""How to poll. Every command loads this with the config, so it imports nothing that polling needs."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple


class DeviceRule(NamedTuple):
    path: str  # may be a glob, a link as under /dev/disk/by-id, or a RAID member's label
    type: str | None = None
    exclude: bool = False
    removable: bool = False
    wake: bool = False  # read it even in standby


class PollSettings(NamedTuple):
    smartctl: str = "smartctl"
    timeout: float = 60
    devices: tuple[DeviceRule, ...] = ()
    parallel: int = 8


def is_excluded(rules: Sequence[DeviceRule], source_label: str, sysfs: Path = Path("/sys")) -> bool:
    """Whether a poll would leave this device out, were the scan to list it."""
    from driveagent.collector.devices import labelled_device, select_targets

    exclusions = [rule for rule in rules if rule.exclude]
    return not select_targets([labelled_device(source_label)], exclusions, sysfs)
