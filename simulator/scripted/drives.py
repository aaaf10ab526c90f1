"""The records that describe a scripted drive. With its defaults, each is a healthy drive."""

from __future__ import annotations

import zlib
from typing import Literal, NamedTuple, Union

# denied: no right to open the device. unprivileged: it opens, but the capability for commands is missing.
# offline: the kernel has given it up, and will not open it. The others befall every command.
Fault = Literal["denied", "unprivileged", "offline", "io_error", "timeout", "aborted"]


class SelfTest(NamedTuple):
    # The protocol's own code. In all three, 0 has passed, 1 was aborted and 7 has failed.
    result: int = 0
    long: bool = False
    hours: int = 19_990


class Attribute(NamedTuple):
    id: int
    raw: int = 0
    value: int = 100
    threshold: int = 0
    worst: int | None = None
    # One that has a threshold is otherwise a pre-fail attribute.
    old_age: bool = False


class Farm(NamedTuple):
    """Seagate's Field Accessible Reliability Metrics."""

    power_on_hours: int = 20_000
    reallocated_by_head: tuple[int, ...] = (0,) * 8
    candidates_by_head: tuple[int, ...] = ()
    helium_tripped: bool = False


class Sata(NamedTuple):
    # The host gives a serial number to a drive that has none.
    serial: str = ""
    model: str = "ST4000NM0035-1V4107"
    firmware: str = "TN04"
    capacity_bytes: int = 4_000_787_030_016
    # 1 means flash.
    rotation_rate: int = 7200
    power_on_hours: int = 20_000
    celsius: int = 34
    recommended_max_celsius: int = 60
    limit_celsius: int = 70
    # These add to the usual attributes, or replace the one with the same id.
    attributes: tuple[Attribute, ...] = ()
    missing_attributes: tuple[int, ...] = ()
    # More device statistics: page, offset and value.
    statistics: tuple[tuple[int, int, int], ...] = ()
    failing: bool = False
    logged_errors: int = 0
    # What each of them holds: the error and status registers, the command, and its age in hours.
    logged_error: tuple[int, int, int, int] = (0x40, 0x51, 0x60, 0)
    # The newest first.
    self_tests: tuple[SelfTest, ...] = ()
    farm: Farm | None = None
    # Desktop drives lack it, and `smartctl -x` counts that as a failed command.
    error_recovery_control: bool = True
    refused_logs: tuple[Literal["error", "selftest", "devstat", "farm"], ...] = ()
    power: Literal["active", "idle", "standby", "standby_y"] = "active"
    # The bridge's vendor and product ids.
    usb_bridge: tuple[int, int] | None = None
    # Some bridges pass no ATA command on, and some return no registers.
    pass_through: Literal["full", "no_registers", "none"] = "full"
    fault: Fault | None = None


class Sas(NamedTuple):
    serial: str = ""
    vendor: str = "SEAGATE"
    model: str = "ST4000NM0023"
    firmware: str = "0004"
    capacity_bytes: int = 4_000_787_030_016
    rotation_rate: int = 7200
    power_on_hours: int = 20_000
    celsius: int = 34
    limit_celsius: int = 60
    sector_bytes: int = 512
    # Only flash reports it.
    percentage_used: int = 0
    # The informational exception's ASC and ASCQ.
    exception: tuple[int, int] = (0, 0)
    grown_defects: int = 0
    pending_defects: int = 0
    uncorrected_reads: int = 0
    uncorrected_writes: int = 0
    self_tests: tuple[SelfTest, ...] = ()
    # Log pages, by number: those that it does not list, and those that it lists but will not give.
    missing_logs: tuple[int, ...] = ()
    refused_logs: tuple[int, ...] = ()
    power: Literal["active", "idle", "standby", "standby_by_command", "standby_y"] = "active"
    # The sense key, ASC and ASCQ with which it fails TEST UNIT READY.
    not_ready: tuple[int, int, int] | None = None
    fault: Fault | None = None


class Nvme(NamedTuple):
    serial: str = ""
    model: str = "SAMSUNG MZQL21T9HCJR-00A07"
    firmware: str = "GDC5602Q"
    capacity_bytes: int = 1_920_383_410_176
    power_on_hours: int = 20_000
    celsius: int = 34
    warning_celsius: int = 77
    limit_celsius: int = 85
    critical_warning: int = 0
    available_spare: int = 100
    spare_threshold: int = 10
    percentage_used: int = 3
    media_errors: int = 0
    # The status of each entry in the error log, the newest first.
    logged_errors: tuple[int, ...] = ()
    self_tests: tuple[SelfTest, ...] = ()
    refused_logs: tuple[Literal["error", "health", "selftest"], ...] = ()
    fault: Fault | None = None


class SmartArray(NamedTuple):
    """A volume of an HP controller under the hpsa driver. `-d cciss,N` reaches its members."""

    members: tuple[Sata | Sas, ...] = ()
    serial: str = ""
    vendor: str = "HP"
    model: str = "LOGICAL VOLUME"
    firmware: str = "8.32"
    capacity_bytes: int = 4_000_753_475_584
    raid_level: str = "RAID 1(+0)"
    fault: Fault | None = None


Drive = Union[Sata, Sas, Nvme, SmartArray]


def world_wide_name(serial: str) -> int:
    """Derive a WWN from a serial number."""
    return 0x5000C500 << 32 | zlib.crc32(serial.encode())
