"""The attributes and device statistics of SATA and older ATA drives."""

from __future__ import annotations

import re

from driveagent.collector.reading import Findings, Health, Identity
from driveagent.collector.reports.ata_attributes import ATTRIBUTES, BOTH, SAMSUNG, attributes_for, decode
from driveagent.collector.reports.farm import read_farm
from driveagent.collector.reports.ssd_attributes import (
    INTEL,
    flash_signals,
    has_failed_capacitor,
    is_write_protected,
    substitute_signals,
    write_amplification,
)
from driveagent.collector.reports.wear_figures import sata_wear
from driveagent.collector.signals import SIGNALS
from driveagent.support.json_fields import Document, flag, integer, number, present, rows, section, text

# Keyed by page and offset, because their names repeat.
_STATISTICS = {
    "1:0x08": "power_cycles",
    "1:0x10": "power_on_hours",
    "3:0x10": "head_flying_hours",
    "3:0x18": "load_cycles",
    "3:0x20": "reallocated_sectors",
    "3:0x38": "pending_sectors",
    "4:0x08": "reported_uncorrectable",
    "5:0x08": "temperature_celsius",
    "6:0x18": "crc_errors",
}
_SECTOR_STATISTICS = {"1:0x18": "written_bytes", "1:0x28": "read_bytes"}
_HOURS_STATISTIC, _UNCORRECTABLE_STATISTIC, _WEAR_STATISTIC = "1:0x10", "4:0x08", "7:0x08"
_TEMPERATURE_LIMIT_STATISTIC = "5:0x58"
# Some drives state a recommended ambient temperature here, which any server room would exceed.
_LOWEST_LIMIT_CELSIUS = 45
# The id and the firmware's threshold of HGST's and WD's helium level, and of Toshiba's two. smartctl has
# no name for them on many models.
_HELIUM = (("22", 25), ("23", 75), ("24", 75))
# 45 years. Intel's 330 and 520 start attribute 9 at 894,794.
_HOURS_LIMIT = 400_000
_STATISTIC_WRAP = 1 << 32

_MX500 = re.compile(r"CT\d+MX500")


def read_ata(report: Document, identity: Identity) -> Findings:
    """Extracts the signals and health flags from an ATA drive's report."""
    model = identity.model or ""
    table = rows(report, "ata_smart_attributes", "table")
    attributes, statistics, farm = _attributes_by_id(table), _device_statistics(report), read_farm(report)

    # Later sources win. The attributes beat the statistics, as they are what the models were fitted on.
    signals = farm.signals
    signals.update(_statistic_signals(statistics, identity.kind))
    signals.update(_attribute_signals(attributes, identity.kind, model, report))
    if signals.get("power_on_hours", 0) > _HOURS_LIMIT and _HOURS_STATISTIC in statistics:
        signals["power_on_hours"] = statistics[_HOURS_STATISTIC]
    drive = f"{model} {text(report, 'model_family') or ''}"
    if identity.kind == "ssd":
        signals = {**substitute_signals(attributes), **signals, **flash_signals(attributes, drive)}
    elif "reported_uncorrectable" not in signals and _UNCORRECTABLE_STATISTIC in statistics:
        signals["logged_uncorrectable"] = statistics[_UNCORRECTABLE_STATISTIC]
    if identity.kind == "hdd":
        signals.update(present({"helium_percent": _helium(attributes)}))
    signals.update(present({"temperature_limit_celsius": _temperature_limit(report, statistics)}))
    signals.update(_traffic(statistics, signals, integer(report, "logical_block_size") or 512))
    contradiction = None
    if identity.kind == "ssd":
        standard = statistics.get(_WEAR_STATISTIC, number(report, "endurance_used", "current_percent"))
        wear, contradiction = sata_wear(
            standard, signals.get("wear_percent"), signals, identity.capacity_bytes
        )
        amplification = write_amplification(attributes, drive, signals.get("written_bytes", 0))
        signals.update(present({"wear_percent": wear, "write_amplification": amplification}))

    notes: tuple[str, ...] = ()
    pending = attributes.get("197", {}).get("raw")
    if _MX500.search(model) and pending is not None:
        signals["pending_sectors"] = 0 if pending == 1 else pending
        if pending == 1:
            notes = ("1 pending sector is ignored: the MX500's firmware shows one briefly in normal use",)

    raw = {"attributes": attributes, "statistics": statistics, **_log_counts(report), **farm.raw}
    notes += tuple(
        f"attribute {attribute_id} ignored: its raw value is not understood"
        for attribute_id, attribute in attributes.items()
        if "raw" not in attribute
    )
    failing = list(filter(_is_failing, table))
    health = Health(
        failing_attributes=tuple(_describe_failing(row) for row in failing if not _is_temperature(row)),
        overheated=any(map(_is_temperature, failing)),
        write_protected=identity.kind == "ssd" and is_write_protected(attributes),
        capacitor_failed=identity.kind == "ssd" and has_failed_capacitor(attributes, drive),
        contradiction=contradiction,
    )
    return Findings(signals, {name: part for name, part in raw.items() if part}, health, notes)


def _temperature_limit(report: Document, statistics: dict[str, int]) -> float | None:
    """The drive's highest operating temperature.

    The top-level `op_limit_max` is not used, because smartctl may put the recommended temperature there.
    """
    stated = (
        statistics.get(_TEMPERATURE_LIMIT_STATISTIC),
        number(report, "ata_sct_status", "temperature", "op_limit_max"),
        number(report, "temperature", "limit_max"),
    )
    return next((limit for limit in stated if limit and limit >= _LOWEST_LIMIT_CELSIUS), None)


def _helium(attributes: dict[str, Document]) -> int | None:
    """The helium level in percent, or the lower one if the drive reports two."""
    levels = (
        attribute.get("value")
        for attribute_id, threshold in _HELIUM
        if (attribute := attributes.get(attribute_id))
        if "helium" in attribute.get("name", "").lower() or attribute.get("thresh") == threshold
    )
    return min((level for level in levels if level and level <= 100), default=None)


def _statistic_signals(statistics: dict[str, int], kind: str) -> dict[str, float]:
    """The signals that come directly from the device statistics."""
    # The model was trained on attribute 187, so a disk's statistic must not stand in for it.
    unused = _UNCORRECTABLE_STATISTIC if kind == "hdd" else None
    return {name: statistics[key] for key, name in _STATISTICS.items() if key in statistics and key != unused}


def _traffic(statistics: dict[str, int], signals: dict[str, float], sector_bytes: int) -> dict[str, float]:
    """The bytes read and written, from the device statistics. The attributes' units differ by vendor."""
    return {
        signal: statistics[key] * sector_bytes
        for key, signal in _SECTOR_STATISTICS.items()
        if key in statistics and not _has_wrapped(statistics[key], signals.get(signal, 0) // sector_bytes)
    }


def _has_wrapped(statistic: int, attribute_sectors: float) -> bool:
    """Whether a sector statistic has overflowed 32 bits. It then trails the attribute by whole wraps."""
    wraps = (attribute_sectors - statistic) / _STATISTIC_WRAP
    return statistic < _STATISTIC_WRAP and 0.5 < wraps < 1 << 16 and abs(wraps - round(wraps)) < 0.002


def _attributes_by_id(table: list[Document]) -> dict[str, Document]:
    """The rows of smartctl's attribute table, flattened and keyed by id."""
    attributes: dict[str, Document] = {}
    for row in table:
        if (attribute_id := integer(row, "id")) is not None:
            fields = {
                "name": text(row, "name"),
                "value": integer(row, "value"),
                "worst": integer(row, "worst"),
                "thresh": integer(row, "thresh"),
                "raw": integer(row, "raw", "value"),
                "when_failed": text(row, "when_failed"),
            }
            attributes.setdefault(str(attribute_id), present(fields))
    return attributes


def _attribute_signals(
    attributes: dict[str, Document], kind: str, model: str, report: Document
) -> dict[str, float]:
    """Decodes the SMART attributes into signals, except those whose meaning is unknown for this drive."""
    known_kind = kind in BOTH
    table = attributes_for(kind, model) if known_kind else [row for row in ATTRIBUTES if row.kinds == BOTH]
    signals: dict[str, float] = {}
    for row in table:
        attribute = attributes.get(str(row.id), {})
        if attribute.get("raw", -1) >= 0 and re.search(row.name, attribute.get("name", "").lower()):
            signals.setdefault(row.signal, decode(row, attribute["raw"]))
    if signals.get("temperature_celsius", 0) > 127:
        signals["temperature_celsius"] -= 256
    # On Intel's 520, 187 can be a rate, scored up to 120, whose raw value counts reads.
    if re.search(INTEL, model.lower()) and attributes.get("187", {}).get("value", 0) > 100:
        signals.pop("reported_uncorrectable", None)
    # smartctl gives its default names to an SSD that it does not know, so their units are unknown.
    if kind == "ssd" and not flag(report, "in_smartctl_database") and not re.search(SAMSUNG, model.lower()):
        signals.pop("written_bytes", None)
        signals.pop("read_bytes", None)
    return signals


def _device_statistics(report: Document) -> dict[str, int]:
    """The valid device statistics, keyed by `page:offset`."""
    statistics = {}
    for page in rows(report, "ata_device_statistics", "pages"):
        page_number = integer(page, "number")
        for row in rows(page, "table"):
            offset, value = integer(row, "offset"), integer(row, "value")
            if offset is not None and value is not None and flag(row, "flags", "valid") is not False:
                statistics[f"{page_number}:{offset:#04x}"] = value
    return statistics


def _log_counts(report: Document) -> Document:
    """The entry counts of the error and pending-defect logs, and the SATA phy event counters."""
    errors = section(report, "ata_smart_error_log")
    counts = {
        "errors": integer(errors.get("extended") or errors.get("summary"), "count"),
        "pending_defects": integer(report, "ata_pending_defects_log", "count"),
    }
    events = rows(report, "sata_phy_event_counters", "table")
    return {
        "log_counts": present(counts),
        "phy_events": {str(integer(event, "id")): integer(event, "value") for event in events},
    }


def _is_failing(row: Document) -> bool:
    """Whether a pre-fail attribute is at or below its threshold now."""
    return row.get("when_failed") == "now" and flag(row, "flags", "prefailure") is True


def _is_temperature(row: Document) -> bool:
    return integer(row, "id") in (190, 194) and "temperature" in (text(row, "name") or "").lower()


def _describe_failing(row: Document) -> str:
    """Names a failing attribute, with its score and threshold."""
    attribute_id, name = integer(row, "id"), (text(row, "name") or "unnamed").lower()
    known = (known for known in ATTRIBUTES if known.id == attribute_id and re.search(known.name, name))
    label = next((SIGNALS[attribute.signal].label for attribute in known), name.replace("_", " "))
    value, threshold = integer(row, "value"), integer(row, "thresh")
    scores = "" if value is None or threshold is None else f": score {value}, threshold {threshold}"
    return f"{label} (attribute {attribute_id}{scores})"
