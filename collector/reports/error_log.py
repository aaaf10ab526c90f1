"""Reads the ATA and NVMe error logs, and counts their entries by kind from one poll to the next."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from driveagent.collector.reading import ErrorLog, LoggedError, Reading
from driveagent.collector.signals import COUNTER_LIMIT, Signals
from driveagent.support.json_fields import Document, integer, rows, section

TOTAL = "error_log_entries"
READ, NOT_FOUND, WRITE = "logged_read_errors", "logged_sectors_not_found", "logged_write_errors"
FAULT, INTERNAL, LINK = "logged_device_faults", "logged_internal_errors", "logged_link_errors"
_KINDS = {"ata": (READ, NOT_FOUND, WRITE, FAULT, LINK), "nvme": (READ, WRITE, INTERNAL, LINK)}
ERROR_LOG_SIGNALS = frozenset((TOTAL, *_KINDS["ata"], *_KINDS["nvme"]))

# An entry from more power-on hours ago is old.
RECENT_HOURS = 30 * 24
# The log keeps the hour in 16 bits, and its clock may be a little ahead of the drive's other one.
_HOUR_WRAP, _HOURS_AHEAD = 1 << 16, 24

# The bits of ATA's status register, and of its error register.
_DEVICE_FAULT = 0x20
_ICRC, _UNC, _IDNF, _ABRT = 0x80, 0x40, 0x10, 0x04
_READS = frozenset((0x20, 0x21, 0x24, 0x25, 0x29, 0x40, 0x41, 0x42, 0x60, 0xC4, 0xC8, 0xC9))
_WRITES = frozenset((0x30, 0x31, 0x34, 0x35, 0x39, 0x3D, 0x61, 0xC5, 0xCA, 0xCB, 0xCE))

# By NVMe's status code type and status code. All others are commands that were wrong, refused or called off.
_NVME_KINDS = {
    0x004: LINK,  # Data Transfer Error
    0x006: INTERNAL,  # Internal Error
    0x022: LINK,  # Transient Transport Error
    0x280: WRITE,  # Write Fault
    0x281: READ,  # Unrecovered Read Error
}


def ata_error_log(report: Document, hours_now: float | None) -> ErrorLog | None:
    """An ATA drive's error log without its old entries, or None if the report lacks it."""
    logs = section(report, "ata_smart_error_log")
    log = section(logs, "extended") or section(logs, "summary")
    if (total := integer(log, "count")) is None or not 0 <= total < COUNTER_LIMIT:
        return None
    capacity = integer(report, "user_capacity", "bytes")
    sectors = capacity // (integer(report, "logical_block_size") or 512) if capacity else None
    entries = []
    for row in rows(log, "table"):
        kind = _ata_kind(row, sectors)
        age = _age(integer(row, "lifetime_hours"), hours_now)
        if kind and (age or 0) <= RECENT_HOURS:
            entries.append(
                LoggedError(integer(row, "error_number") or total, kind, is_recent=age is not None)
            )
    return ErrorLog("ata", total, tuple(entries))


def nvme_error_log(report: Document) -> ErrorLog | None:
    """An NVMe drive's error log, whose entries have no time. None if the report does not even count them."""
    table = rows(report, "nvme_error_information_log", "table")
    counted = integer(report, "nvme_smart_health_information_log", "num_err_log_entries")
    # smartctl reads the count first, so an entry may be newer than it.
    total = max([counted or 0, *(integer(row, "error_count") or 0 for row in table)])
    if (counted is None and not table) or not 0 <= total < COUNTER_LIMIT:
        return None
    entries = (
        LoggedError(integer(row, "error_count") or total, kind)
        for row in table
        if (kind := _NVME_KINDS.get(nvme_status(row)))
    )
    return ErrorLog("nvme", total, tuple(entries))


def nvme_status(entry: Document) -> int:
    """The status code type and the status code of an entry in NVMe's error log, without the flags."""
    return (integer(entry, "status_field", "value") or 0) & 0x7FF


def first_counts(log: ErrorLog) -> dict[str, float]:
    """The signals for a log that is seen for the first time. NVMe's entries count, as none has an age."""
    counts = _by_kind(entry for entry in log.entries if entry.is_recent or log.protocol == "nvme")
    return {TOTAL: log.total, **{kind: counts[kind] for kind in _KINDS[log.protocol]}}


def with_running_counts(reading: Reading, before: Signals) -> Reading:
    """The reading with the counts of its drive's previous one, plus the entries that are new since.

    A log keeps only its last entries, and many NVMe drives clear it at a reset, so counts of what it shows
    would hide growth and forget faults.
    """
    counts = {name: before[name] for name in ERROR_LOG_SIGNALS & before.keys()}
    if log := reading.error_log:
        # Where a known drive's log was not counted before, as by an older release, nothing in it is new.
        seen = before.get(TOTAL, log.total)
        new = _by_kind(entry for entry in log.entries if entry.number > seen or log.total < seen)
        recent = _by_kind(entry for entry in log.entries if entry.is_recent)
        counts = {kind: max(before.get(kind, 0) + new[kind], recent[kind]) for kind in _KINDS[log.protocol]}
        counts[TOTAL] = log.total
        return reading._replace(signals={**reading.signals, **counts})
    return reading._replace(signals={**counts, **reading.signals})


def _by_kind(entries: Iterable[LoggedError]) -> Counter[str]:
    return Counter(entry.kind for entry in entries)


def _age(hour: int | None, hours_now: float | None) -> float | None:
    """The power-on hours since an entry. None where the drive does not stamp its entries."""
    if not hour or hours_now is None:
        return None
    return (hours_now - hour + _HOURS_AHEAD) % _HOUR_WRAP - _HOURS_AHEAD


def _ata_kind(entry: Document, sectors: int | None) -> str | None:
    """The signal that counts an entry of the ATA log, or None for one that says nothing against the drive."""
    registers = section(entry, "completion_registers")
    error, status = integer(registers, "error") or 0, integer(registers, "status") or 0
    commands = [integer(each, "registers", "command") for each in rows(entry, "previous_commands")]
    # A register that was never filled in reads as all ones.
    if 0xFF in (error, status):
        return None
    if error & _ICRC:
        return LINK
    if status & _DEVICE_FAULT:
        return FAULT
    if error & _UNC:
        return READ
    # Drives also answer so to an address past their end, and to a log or a size that they do not have.
    is_past_end = sectors is not None and (integer(registers, "lba") or 0) >= sectors
    if error & _IDNF:
        is_transfer = not commands or not (_READS | _WRITES).isdisjoint(commands)
        return NOT_FOUND if is_transfer and not is_past_end else None
    return WRITE if error & _ABRT and commands and commands[0] in _WRITES and not is_past_end else None
