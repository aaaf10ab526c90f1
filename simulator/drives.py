"""Simulated drives, and the scripts that change them over time."""

from __future__ import annotations

import zlib
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeVar


class Product(NamedTuple):
    model: str
    protocol: str
    capacity_bytes: int
    rotation_rate: int


PRODUCTS = {
    "hdd": Product("ST4000DM000-1F2168", "ATA", 4_000_787_030_016, 5900),
    "ssd": Product("Samsung SSD 870 EVO 1TB", "ATA", 1_000_204_886_016, 0),
    "nvme": Product("SAMSUNG MZQL23T8HCLS", "NVMe", 3_840_755_982_336, 0),
    "sas": Product("SEAGATE ST8000NM0075", "SCSI", 8_001_563_222_016, 7200),
    "virtual": Product("QEMU QEMU HARDDISK", "SCSI", 68_719_476_736, 0),
}


class Condition(NamedTuple):
    """All that a script can change about a drive."""

    path: str
    second_path: str | None = None
    plugged: bool = True
    usb: bool = False
    # Behind a USB bridge that smartctl does not know, so that only `-d sat` reads it.
    unknown_bridge: bool = False
    asleep: bool = False
    hung: bool = False
    unreadable: bool = False
    # Only the first path fails.
    path_down: bool = False
    # The firmware's verdict.
    failing: bool = False
    # NVMe's bit mask. A spare under its threshold sets the lowest bit by itself.
    critical_warning: int = 0
    # Newest first, each a type and a result: ("short passed", "long failed", "long aborted").
    self_tests: tuple[str, ...] = ()
    # It rejects reads of these logs.
    refuses_error_log: bool = False
    refuses_self_test_log: bool = False
    temperature_celsius: int = 34
    reallocated_sectors: int = 0
    pending_sectors: int = 0
    offline_uncorrectable: int = 0
    reported_uncorrectable: int = 0
    command_timeouts: int = 0
    crc_errors: int = 0
    media_errors: int = 0
    wear_percent: int = 3
    spare_percent: int = 100
    # Whether a self-test is under way.
    testing: bool = False
    # An NVMe drive's vendor log: ocp, intel, or foreign for a page in some other layout.
    vendor_log: str | None = None
    # The log is only right under its UUID index.
    uuid_list: bool = False
    # nvme-cli never returns, though smartctl does.
    nvme_hung: bool = False
    write_amplification: float = 2.5
    program_failures: int = 0
    bad_blocks: int = 0
    xor_recoveries: int = 0
    dies_offline: int = 0
    # Where set, the drive has a page of bit errors, whose last die has a frame with so many.
    worst_frame_bits: int | None = None
    # Its first partition is mounted here, through any layers, such as ("md0", "dm-0").
    mount: str | None = None
    layers: tuple[str, ...] = ()
    # Its slot in the host's shelf, and its array, such as "md0/raid6" or "tank/raidz2-0".
    slot: int | None = None
    array: str | None = None
    # As zpool words it, also for md.
    member_state: str = "ONLINE"
    array_errors: int = 0
    requests_per_second: float = 0
    latency_ms: float = 5
    # A running daemon sees the kernel log this at the very time of the change.
    kernel_logs: str | None = None


class HostCondition(NamedTuple):
    """All that a script can change about smartctl itself."""

    # A wrapper refuses to run the scan.
    scan_fails: bool = False
    prints_junk: bool = False
    prints_without_end: bool = False
    permission_denied: bool = False
    version: str = "7.4"


class Change(NamedTuple):
    """Values that hold from `hour` on. With `end_hour`, numbers move evenly and reach their values then."""

    hour: float
    values: dict[str, Any]
    end_hour: float | None = None


class Drive(NamedTuple):
    """A simulated drive: what it is, and the script of its changes."""

    serial: str
    path: str
    kind: str = "hdd"  # a key of PRODUCTS
    script: tuple[Change, ...] = ()
    model: str | None = None
    # Its address on a RAID controller, such as `megaraid,3`. The scan lists only MegaRAID's members.
    type: str | None = None
    # Its age at the start.
    power_on_hours: int = 20_000
    # By default one follows from the serial number.
    wwn: int | None = None
    capacity_bytes: int | None = None

    @property
    def product(self) -> Product:
        product = PRODUCTS[self.kind]
        capacity_bytes = self.capacity_bytes or product.capacity_bytes
        return product._replace(model=self.model or product.model, capacity_bytes=capacity_bytes)

    @property
    def world_wide_name(self) -> int:
        return 0x5000C50000000000 | zlib.crc32(self.serial.encode()) if self.wwn is None else self.wwn

    def condition(self, hours: float) -> Condition:
        """Return the drive's condition so many hours after the start."""
        return play(Condition(self.path), self.script, hours)


def at(*, day: float = 0, hour: float = 0, **values: Any) -> Change:
    """Script a sudden change, such as `at(day=3, asleep=True)`. Time counts from the host's start."""
    return Change(day * 24 + hour, values)


def ramp(*, from_day: float, to_day: float, **values: int) -> Change:
    """Script a steady change, such as `ramp(from_day=20, to_day=26, pending_sectors=212)`."""
    return Change(from_day * 24, values, to_day * 24)


State = TypeVar("State", Condition, HostCondition)


def play(state: State, script: Iterable[Change], hours: float) -> State:
    """Apply a script's changes up to a given hour to a condition."""
    for change in sorted(script, key=lambda change: change.hour):
        if change.hour > hours:
            break
        values = change.values
        if change.end_hour is not None and hours < change.end_hour:
            share = (hours - change.hour) / (change.end_hour - change.hour)
            starts = {name: getattr(state, name) for name in values}
            values = {name: start + int((values[name] - start) * share) for name, start in starts.items()}
        state = state._replace(**values)
    return state
