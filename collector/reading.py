"""The records that a poll produces: devices, identities, health flags and readings."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, get_args

from driveagent.collector.signals import Signals
from driveagent.support.json_fields import NOTHING

# The bits of smartctl's exit status. Those from 8 up are findings about a drive that was read.
NOT_OPENED, COMMAND_FAILED, HEALTH_FAILING = 2, 4, 8
ATTRIBUTE_FAILING, ATTRIBUTE_FAILED_ONCE, ERRORS_LOGGED, SELF_TEST_FAILED = 16, 32, 64, 128

# The numbers after sat, nvme and most USB bridges are options. Only JMicron's bridge has two ports.
_MEMBER = re.compile(r"(?!sat|usb|snt|nvme)[^,]+,|usbjmicron.*,[01]$")

ReadState = Literal["active", "asleep", "unreadable", "unsupported"]
# The code of the cause where smartctl itself fails, so that its scan does too.
SCAN_FAILED = "scan_failed"
DriveProtocol = Literal["ata", "scsi", "nvme"]


def parse_protocol(text: str | None) -> DriveProtocol | None:
    """The protocol that the text names, or None."""
    return next((protocol for protocol in get_args(DriveProtocol) if protocol == text), None)


class Device(NamedTuple):
    """An address for smartctl. The members of a RAID controller share a path, and differ in `type`."""

    path: str
    type: str | None = None

    @property
    def member(self) -> str | None:
        """The part of the type that picks one of several drives at this path, such as `megaraid,3`."""
        return next(filter(_MEMBER.match, (self.type or "").split("+")), None)

    @property
    def label(self) -> str:
        """The device's name in status and logs: `/dev/sda`, or `/dev/bus/0:megaraid,3` for a RAID member."""
        member = self.member
        return f"{self.path}:{member}" if member else self.path


class Identity(NamedTuple):
    """The model, serial number and other facts that identify a drive."""

    model: str | None = None
    serial: str | None = None
    wwn: str | None = None
    firmware: str | None = None
    kind: str = "unknown"  # hdd, ssd, nvme or unknown
    protocol: DriveProtocol | None = None
    capacity_bytes: int | None = None


class Health(NamedTuple):
    """What the firmware says about itself."""

    passed: bool | None = None
    # The firmware's own words for a failing verdict, where it has any.
    complaint: str | None = None
    # NVMe's bit mask.
    critical_warning: int = 0
    # Pre-fail attributes that are at or below their threshold now, in plain words.
    failing_attributes: tuple[str, ...] = ()
    # A sentence on the failed self-test that no later one as long has passed.
    failed_self_test: str | None = None
    # A sentence that names the dies with a frame at the ECC limit.
    dies_at_limit: str | None = None
    # A SCSI drive's informational exception: its sense code and qualifier.
    exception: tuple[int, int] | None = None
    # An ATA temperature attribute is at or past its threshold now.
    overheated: bool = False
    write_protected: bool = False
    capacitor_failed: bool = False
    # The evidence, if any, that the controller runs on its fallback firmware.
    fallback: str | None = None
    # The media errors in an NVMe drive's error log are all refused accesses.
    locked: bool = False
    # The bits of smartctl's exit status whose findings the report does not show.
    unexplained_bits: int = 0
    # The size of its sectors, where Linux cannot use that size.
    unusable_sector_bytes: int | None = None
    # A clause on figures of the report that cannot both be true. The worse is left out of the signals.
    contradiction: str | None = None

    @property
    def is_alarming(self) -> bool:
        """Whether the firmware reports any failure or critical warning."""
        return self.passed is False or any(
            (self.critical_warning, self.failed_self_test, self.failing_attributes, self.fallback)
        )


class LoggedError(NamedTuple):
    """An entry of a drive's error log that speaks against the drive or its link."""

    # Its place among all entries that the drive has ever logged.
    number: int
    # The signal that counts it.
    kind: str
    # False where its age is not known.
    is_recent: bool = False


class ErrorLog(NamedTuple):
    """A drive's error log: how many entries it has ever had, and those still in it that matter."""

    protocol: DriveProtocol
    total: int
    entries: tuple[LoggedError, ...]


class Findings(NamedTuple):
    """The signals, raw values and health flags from the ATA, SCSI or NVMe part of a report."""

    signals: dict[str, float]
    raw: dict[str, Any]
    health: Health = Health()
    notes: tuple[str, ...] = ()


class Reading(NamedTuple):
    """The result of reading one drive once, or the cause why it could not be read."""

    source: str  # the device's label, or the file as given
    state: ReadState
    # Where the drive was not read, this holds what sysfs knows, which may be nothing.
    identity: Identity = Identity()
    signals: Signals = NOTHING
    health: Health = Health()
    # Every attribute, log page and statistic as the drive gave it, ready for JSON.
    raw: Mapping[str, Any] = NOTHING
    # Why the drive is unreadable, unsupported or stopped, with the fix where there is one.
    cause: str | None = None
    # Remarks that change no verdict, such as a partial read or a counter too large to believe.
    notes: tuple[str, ...] = ()
    # Further labels under which this same drive appears.
    other_sources: tuple[str, ...] = ()
    removable: bool = False
    # Some command failed or was not sent, so a finding that is absent may not have cleared.
    is_partial: bool = False
    # The drive has a FARM log, which needs a separate smartctl call.
    has_farm_log: bool = False
    # smartctl's text output, compressed with zlib.
    output: bytes = b""
    # The code of `cause`, if it is one of those in `reports/causes.py`.
    cause_code: str | None = None
    error_log: ErrorLog | None = None


class Poll(NamedTuple):
    """One pass over the host, with one reading for each drive."""

    readings: tuple[Reading, ...]
    # Why smartctl could not list the drives. An absent drive then proves nothing.
    scan_error: str | None = None
    # What the next poll should know, such as the learnt device types. Ready for JSON.
    memory: Mapping[str, Any] = NOTHING
