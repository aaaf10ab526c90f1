"""Wear, spare and traffic of SATA SSDs, which every family reports in its own way."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from driveagent.collector.attributes import SAMSUNG
from driveagent.collector.fields import Document

INTEL = r"intel|solidigm|\bssdsc"
MIB, GIB = 1 << 20, 1 << 30


class Gauge(NamedTuple):
    """Of several rows for one signal, the first that applies wins. Without one, the signal is absent."""

    id: int
    signal: str
    # Patterns for smartctl's name for the attribute, and for the drive's family and model.
    name: str
    family: str
    field: str  # raw, value (the normalised one) or thresh
    convert: Callable[[int], int] = int


def _used(percent_left: int) -> int:
    return 100 - percent_left


GAUGES = (
    Gauge(177, "wear_percent", "wear_leveling_count", SAMSUNG, "value", _used),
    Gauge(233, "wear_percent", "media_wearout", INTEL, "value", _used),
    Gauge(245, "wear_percent", "percent_life_remaining", INTEL, "value", _used),
    # Even where the name says "remain", the raw value is the share that is used.
    Gauge(202, "wear_percent", "percent_lifetime|rated_life_used", "crucial|micron", "raw"),
    # Phison's normalised value runs either way, by firmware. SandForce's raw value is always 0.
    Gauge(231, "wear_percent", "ssd_life_left", "phison", "raw", _used),
    Gauge(231, "wear_percent", "ssd_life_left", "sandforce", "value", _used),
    Gauge(169, "wear_percent", "remaining_lifetime_perc", "silicon motion", "raw", _used),
    # This one counts up: the raw value's low word holds whole percent, then hundredths.
    Gauge(230, "wear_percent", "media_wearout|unknown", r"\bwds\d", "raw", lambda raw: raw >> 8 & 0xFF),
    Gauge(232, "spare_percent", "available_reservd", INTEL, "value"),
    Gauge(232, "spare_threshold_percent", "available_reservd", INTEL, "thresh"),
    Gauge(179, "spare_percent", "used_rsvd_blk", SAMSUNG, "value"),
    Gauge(179, "spare_threshold_percent", "used_rsvd_blk", SAMSUNG, "thresh"),
    Gauge(241, "written_bytes", "writes_32mib", "", "raw", lambda raw: raw * 32 * MIB),
    Gauge(241, "written_bytes", "writes_gib", "", "raw", lambda raw: raw * GIB),
    Gauge(
        246, "written_bytes", "lbas_written|host_sector_write", "crucial|micron", "raw", lambda raw: raw * 512
    ),
    Gauge(242, "read_bytes", "reads_32mib", "", "raw", lambda raw: raw * 32 * MIB),
    Gauge(242, "read_bytes", "reads_gib", "", "raw", lambda raw: raw * GIB),
)


@lru_cache(maxsize=256)
def _gauges_for(family: str) -> tuple[Gauge, ...]:
    return tuple(gauge for gauge in GAUGES if re.search(gauge.family, family, re.IGNORECASE))


def flash_signals(attributes: dict[str, Document], model: str, family: str) -> dict[str, float]:
    signals: dict[str, float] = {}
    for gauge in _gauges_for(f"{model} {family}"):
        attribute = attributes.get(str(gauge.id), {})
        if gauge.field in attribute and re.search(gauge.name, attribute.get("name", "").lower()):
            value = gauge.convert(attribute[gauge.field])
            # Out of range, the attribute is not the percentage that its name claims.
            highest = 100 if gauge.signal.startswith("spare") else 255
            if not gauge.signal.endswith("_percent") or 0 <= value <= highest:
                signals.setdefault(gauge.signal, value)
    return signals
