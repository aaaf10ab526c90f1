"""Converts between readings and the columns of Backblaze's Drive Stats, such as `smart_5_raw`."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

from driveagent.collector.reading import Health, Identity, Reading
from driveagent.collector.reports.ata_attributes import attributes_for, decode

# The column with an NVMe drive's bit mask, which is a verdict and no signal.
CRITICAL_WARNING = "critical_warning"
_COLUMN = re.compile(r"smart_([0-9]{1,3})_(raw|normalized)")
# Backblaze stores these decoded, and all others as packed as the drive gives them.
DECODED_BITS = {9: 24, 190: 8, 194: 8, 240: 24}

_NVME_MODELS = re.compile(r"nvme|ssdpe|ssdpf|\bmz-?[pqvw]|mtfd[hk]", re.IGNORECASE)
_SSD_MODELS = re.compile(
    r"ssd|solid.state|dellboss|mtfdda|\bmz-?[7n]|\bct\d+[bm]x|\bwds\d|\bza\d+[cn]m|wd.blue.sa\d"
    r"|micron|crucial|sandisk|kingston|intel|\bhfs\d|\bthn[s]|\bssstc",
    re.IGNORECASE,
)


@lru_cache(maxsize=1024)
def kind_of_model(model: str) -> str:
    """Guesses `hdd`, `ssd` or `nvme` from a model name. Backblaze lists boot SSDs among its disks."""
    if _NVME_MODELS.search(model):
        return "nvme"
    return "ssd" if _SSD_MODELS.search(model) else "hdd"


def is_attribute_column(name: str) -> bool:
    return _COLUMN.fullmatch(name) is not None


def reading_from_columns(identity: Identity, columns: Mapping[str, float]) -> Reading:
    """One row as a reading. A column that is named as a signal is that signal, and wins over an attribute."""
    signals = {name: value for name, value in columns.items() if not is_attribute_column(name)}
    health = Health(critical_warning=int(signals.pop(CRITICAL_WARNING, 0)) & 0xFF)
    attributes: dict[str, dict[str, int]] = {}
    for name, value in columns.items():
        if match := _COLUMN.fullmatch(name):
            attributes.setdefault(match[1], {})["raw" if match[2] == "raw" else "value"] = int(value)
    for row in attributes_for(identity.kind, identity.model or ""):
        if (raw := attributes.get(str(row.id), {}).get("raw")) is not None:
            signals.setdefault(row.signal, decode(row, raw))
    return Reading(identity.serial or "", "active", identity, signals, health, raw={"attributes": attributes})


def columns_from_reading(reading: Reading, names: Iterable[str]) -> dict[str, float]:
    """The values that Backblaze would have stored for this reading. Other column names are skipped."""
    matches = (match for name in names if (match := _COLUMN.fullmatch(name)))
    values = ((match[0], _backblaze_value(reading, int(match[1]), match[2])) for match in matches)
    return {name: value for name, value in values if value is not None}


def _backblaze_value(reading: Reading, number: int, form: str) -> float | None:
    """One attribute's raw or normalised value, decoded as Backblaze stores it."""
    attribute = reading.raw.get("attributes", {}).get(str(number), {})
    value = attribute.get("raw" if form == "raw" else "value")
    if form == "normalized":
        return value if isinstance(value, int) else None
    # The signal serves drives that have no attributes, and knows when attribute 9 is not in hours.
    if number == 9 or not isinstance(value, int):
        for row in attributes_for("hdd", ""):
            if row.id == number and row.signal in reading.signals:
                return reading.signals[row.signal] // row.scale
    return value % (1 << DECODED_BITS.get(number, 48)) if isinstance(value, int) else None
