"""The settings for polling and for the sources beyond SMART."""

from __future__ import annotations

import time
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from driveagent.collector.reading import Identity
from driveagent.collector.signals import KINDS
from driveagent.support.clock import DAY, HOUR, MINUTE

MOST_DIES, MOST_BUCKETS, MOST_PAGE_BYTES = 1024, 4096, 4 << 20


class DeviceRule(NamedTuple):
    """One entry under `devices:` in the config."""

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


class SourceSettings(NamedTuple):
    timeout: float = 30
    workload: bool = True
    kernel_log: bool = True
    vendor_logs: bool = True
    farm_log: bool = True
    bays: bool = True
    arrays: bool = True
    nvme_path: str = "nvme"
    zpool_path: str = "zpool"
    lvs_path: str = "lvs"
    dmsetup_path: str = "dmsetup"
    ledctl_path: str = "ledctl"
    # None to look for storcli and perccli under their usual names.
    storcli_path: str | None = None
    # Patterns for models that have the log, beside those that we know of.
    ocp_models: tuple[str, ...] = ()
    intel_models: tuple[str, ...] = ()


class BayLabel(NamedTuple):
    """What the chassis calls a shelf or, with a slot or a by-path name, one bay."""

    label: str
    enclosure: str | None = None
    slot: str | None = None
    by_path: str | None = None


class LogLayout(NamedTuple):
    """An NVMe log page with `buckets` little-endian counters for each die, one die after the other."""

    id: int
    dies: int
    buckets: int = 256
    counter_bytes: int = 4
    offset: int = 0
    frame_bytes: int = 4096
    # Where the page has the P/E count, in four bytes.
    pe_cycles_offset: int | None = None
    uuid_index: int = 0

    @property
    def length(self) -> int:
        """The page's length in bytes, rounded up to the four-byte words that nvme-cli reads."""
        end = max(
            self.offset + self.dies * self.buckets * self.counter_bytes, (self.pe_cycles_offset or 0) + 4
        )
        return end + -end % 4


class BitErrorRule(NamedTuple):
    """One entry under `bit_errors.drives`: how to get the histograms of the drives that it matches."""

    model: str | None = None
    serial: str | None = None
    command: tuple[str, ...] = ()
    log: LogLayout | None = None
    ecc_limit: int | None = None


class BitErrorSettings(NamedTuple):
    ecc_limit: int = 254
    interval: float = 86400
    folder: Path | None = None
    drives: tuple[BitErrorRule, ...] = ()

    def rules_for(self, identity: Identity) -> list[BitErrorRule]:
        """The entries that match the drive's model and serial number."""
        return [
            rule
            for rule in self.drives
            if matches(identity.model, rule.model) and matches(identity.serial, rule.serial)
        ]

    def limit_for(self, identity: Identity) -> int:
        """The drive's ECC limit, from its first entry that sets one, or else the general limit."""
        return next((rule.ecc_limit for rule in self.rules_for(identity) if rule.ecc_limit), self.ecc_limit)


class TimeWindow(NamedTuple):
    """A span of local time that opens on some days of the week. It may run past midnight."""

    # Monday is 0.
    days: tuple[int, ...]
    # In seconds: from midnight to its start, and its length.
    start: int
    length: int

    def contains(self, moment: float) -> bool:
        local = time.localtime(moment)
        since_midnight = local.tm_hour * HOUR + local.tm_min * MINUTE + local.tm_sec
        days_back, since_start = divmod(since_midnight - self.start, DAY)
        return since_start < self.length and (local.tm_wday + days_back) % 7 in self.days


class SelfTestSettings(NamedTuple):
    # How often each drive runs a test of this length.
    short: float | None = None
    long: float | None = None
    kinds: tuple[str, ...] = KINDS
    # When they may start.
    window: TimeWindow | None = None


def matches(name: str | None, pattern: str | None) -> bool:
    """Whether the name matches a glob, ignoring case. No pattern matches every name."""
    return pattern is None or fnmatchcase((name or "").lower(), pattern.lower())
