"""Which drive a report is about, and whether two readings are of one drive."""

from __future__ import annotations

import re

from driveagent.collector.farm import farm_drive
from driveagent.collector.fields import Document, flag, integer, rows, text
from driveagent.collector.reading import Identity, Reading

_PLACEHOLDER = re.compile(
    r"redacted|removed|hidden|masked|x{4}|\*{3}|to be filled|default string|no information"
    r"|^(none|null|unknown|n/?a|not ?(available|specified)|serial( ?number)?|[0\W_]*|f{4,}|x+)$"
)
_KEYBOARD_RUNS = ("01234567890123456789", "0123456789abcdefghij", "abcdefghijklmnopqrst")
_WWN = re.compile(r"(?:0x|naa\.)?([0-9a-f]{16}|[0-9a-f]{32})")

_FLASH_NAME = re.compile(r"ssd|nand|wear_?(out|level)|erase_(fail|count)|program_fail")
_MECHANICAL_NAME = re.compile(r"seek_|spin_|head_flying|load_cycle")

# How far one drive's counters can move between two reads of one poll.
_DRIFT = {"power_on_hours": 1, "power_cycles": 0, "written_bytes": 10**12, "read_bytes": 10**12}
_ERROR_COUNTERS = (
    "reallocated_sectors",
    "pending_sectors",
    "offline_uncorrectable",
    "reported_uncorrectable",
    "crc_errors",
    "media_errors",
    "unsafe_shutdowns",
)


def is_real_serial(serial: str | None) -> bool:
    """False for an absent serial number, and for the masks and placeholders that many drives share."""
    lowered = (serial or "").strip().lower()
    is_run = len(lowered) >= 6 and any(lowered in run for run in _KEYBOARD_RUNS)
    return not is_run and not _PLACEHOLDER.search(lowered)


def normal_wwn(written: str | None) -> str | None:
    """`0x5000c500a1b2c3d4`, or None for what is no WWN or only zeros after its first digit."""
    match = _WWN.fullmatch((written or "").lower())
    return f"0x{match[1]}" if match and match[1][1:].strip("0") else None


def same_name(one: Identity, other: Identity) -> bool:
    """Whether both bear one real serial number, with no WWN against it."""
    wwns_differ = one.wwn and other.wwn and one.wwn != other.wwn
    return one.serial == other.serial and not wwns_differ and is_real_serial(one.serial)


def same_drive(one: Reading, other: Reading, paired_before: bool) -> bool:
    """Whether two reports are of one drive. Clones share a serial number, so the counters must agree too."""
    if not same_name(one.identity, other.identity) or one.identity.model != other.identity.model:
        return False
    if "unsupported" in (one.state, other.state):
        # The volumes of one controller can share its serial number, and have no counters to differ in.
        return one.state == other.state and one.identity.wwn is not None and one.identity == other.identity
    # A known pair does not split because a dying drive lost a sector between the two reads.
    allowed = _DRIFT if paired_before else {**_DRIFT, **dict.fromkeys(_ERROR_COUNTERS, 0)}
    return all(
        abs(one.signals[name] - other.signals[name]) <= drift
        for name, drift in allowed.items()
        if name in one.signals and name in other.signals
    )


def read_identity(report: Document) -> Identity:
    protocol, farm = _protocol(report), farm_drive(report)
    model = _first_text(report, "model_name", "scsi_model_name") or _vendor_and_product(report)
    capacity = integer(report, "nvme_total_capacity") or integer(report, "user_capacity", "bytes") or 0
    return Identity(
        model=model,
        serial=text(report, "serial_number") or text(farm, "serial_number"),
        wwn=normal_wwn(_ata_wwn(report) or text(report, "logical_unit_id") or text(farm, "world_wide_name")),
        firmware=_first_text(report, "firmware_version", "scsi_revision", "revision")
        or text(farm, "firmware_rev"),
        kind="nvme" if protocol == "nvme" else _kind(report, model or ""),
        protocol=protocol,
        capacity_bytes=capacity if 0 < capacity < 1 << 63 else None,
    )


def _first_text(report: Document, *keys: str) -> str | None:
    return next(filter(None, (text(report, key) for key in keys)), None)


def _vendor_and_product(report: Document) -> str | None:
    parts = _first_text(report, "scsi_vendor", "vendor"), _first_text(report, "scsi_product", "product")
    return " ".join(filter(None, parts)) or None


def _ata_wwn(report: Document) -> str | None:
    naa, oui, unit = (integer(report, "wwn", part) for part in ("naa", "oui", "id"))
    return None if naa is None or oui is None or unit is None else f"{naa:x}{oui:06x}{unit:09x}"


def _protocol(report: Document) -> str | None:
    # The content decides: behind a bridge or a controller, the stated protocol can be the outer one.
    if "nvme_smart_health_information_log" in report:
        return "nvme"
    if "ata_smart_attributes" in report:
        return "ata"
    stated = (text(report, "device", "protocol") or "").lower()
    if stated in ("ata", "scsi", "nvme"):
        return stated
    prefixes = {key.partition("_")[0] for key in report}
    return next((protocol for protocol in ("nvme", "ata", "scsi") if protocol in prefixes), None)


def _kind(report: Document, model: str) -> str:
    rotation = integer(report, "rotation_rate")
    if rotation is None:
        rotation = integer(farm_drive(report), "rotation_rate")
    if rotation is not None:
        return "hdd" if rotation > 1 else "ssd"
    # Drives from before 2009 state no rate. Early SSDs mimic a disk's attributes, so flash is tried first.
    names = " ".join(text(row, "name") or "" for row in rows(report, "ata_smart_attributes", "table")).lower()
    if "ssd" in model.lower() or "scsi_percentage_used_endurance_indicator" in report:
        return "ssd"
    if flag(report, "trim", "supported") or _FLASH_NAME.search(names):
        return "ssd"
    return "hdd" if _MECHANICAL_NAME.search(names) else "unknown"
