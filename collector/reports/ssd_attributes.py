"""Wear, spare, failures and traffic of SATA SSDs, which every family reports in its own way."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

from driveagent.collector.reports.ata_attributes import SAMSUNG
from driveagent.support.json_fields import Document

# Patterns for the model and for smartctl's family. smartctl calls an attribute `unknown` on a model that is
# newer than its database, so a row takes that name only where all of the maker's models agree on the id.
INTEL = r"intel|solidigm|\bssdsc"
MICRON = r"crucial|micron"
SAMSUNG_SERVER = r"\bmz-?7"
SILICON_MOTION = "silicon motion"
WESTERN_DIGITAL = r"\bwds\d|wd blue|sandisk"
SECTOR, MIB, GIB = 512, 1 << 20, 1 << 30

# Before this much is written, the factory's own writes swamp the ratio.
_LEAST_HOST_BYTES = 100 * GIB
# A higher value means that the attribute holds something other than its name says.
_HIGHEST = {
    "wear_percent": 255,
    "spare_percent": 100,
    "spare_threshold_percent": 100,
    "program_failures": 0xFFFF,
    "erase_failures": 0xFFFF,
    "sata_downshifts": 0xFFFF,
}
_LEAST_AMPLIFICATION, _MOST_AMPLIFICATION = 0.1, 1000


class Gauge(NamedTuple):
    """How one SSD family's attribute becomes a signal. Of several rows for a signal, the first match wins."""

    id: int
    signal: str
    name: str  # a pattern for smartctl's name for the attribute
    family: str
    field: str = "raw"  # raw, value (the normalised one) or thresh
    convert: Callable[[int], int] = int
    only_if: Callable[[Document], bool] = lambda attribute: True


class Ratio(NamedTuple):
    """Write amplification: the sum of the `flash` attributes, times `scale`, over the `host` attribute."""

    family: str
    flash: tuple[int, ...]
    name: str  # of the first of them
    host: int = 241
    scale: int = 1


def _percent_used(percent_left: int) -> int:
    return 100 - percent_left


def _used_or_spent(percent_left: int) -> int:
    """The percentage used, for a gauge that stops at 1% left. That value counts as fully used.

    In the series of real reports, such drives lost data 7.5 times in 100 drive-years (5 events on 186
    drives), and SSDs under 90% wear 0.85 times.
    """
    return 100 if percent_left == 1 else 100 - percent_left


def _word(index: int) -> Callable[[int], int]:
    """A converter that takes one 16-bit word from a raw value, counting from the lowest."""
    return lambda raw: raw >> 16 * index & 0xFFFF


def _first_of_pair(raw: int) -> int:
    """The `a` of a raw value that smartctl prints as `a/b`. It is stored above bit 24 or bit 32."""
    return raw >> 24 if raw >> 24 & 0xFF else raw >> 32


def _times(unit: int) -> Callable[[int], int]:
    """A converter that multiplies a count by its unit."""
    return lambda count: count * unit


def _has_nonzero_raw(attribute: Document) -> bool:
    return bool(attribute.get("raw"))


def _spare_gauges(attribute_id: int, name: str, family: str) -> tuple[Gauge, Gauge]:
    """The two gauges for an attribute whose normalised value is the spare left: level and threshold."""
    return (
        Gauge(attribute_id, "spare_percent", name, family, "value"),
        Gauge(attribute_id, "spare_threshold_percent", name, family, "thresh"),
    )


# These rows are based on smartctl's names and on real reports, not on the makers' manuals.
GAUGES = (
    Gauge(177, "wear_percent", "wear_leveling_count", SAMSUNG, "value", _used_or_spent),
    # Dell's firmware keeps its wear in 245, and counts writes in 233.
    Gauge(245, "wear_percent", "percent_life_remaining", INTEL, "value", _used_or_spent),
    Gauge(
        233,
        "wear_percent",
        "media_wearout",
        INTEL,
        "value",
        _used_or_spent,
        lambda row: not _has_nonzero_raw(row),
    ),
    # The raw value is the share used, but on the BX500 the share left. Past 100% the normalised one wraps.
    Gauge(
        202, "wear_percent", "percent_lifetime|life_used", MICRON, only_if=lambda row: row.get("raw", 0) > 100
    ),
    Gauge(202, "wear_percent", "percent_lifetime|life_used", MICRON, "value", _percent_used),
    # Phison's normalised value runs either way, and some of its firmware leaves the raw value at 0.
    Gauge(231, "wear_percent", "ssd_life_left", "phison", "raw", _used_or_spent, _has_nonzero_raw),
    Gauge(231, "wear_percent", "ssd_life_left", "sandforce|uv400|hynix|nytro", "value", _used_or_spent),
    Gauge(169, "wear_percent", "remaining_lifetime_perc", SILICON_MOTION, "raw", _percent_used),
    # This one counts up: the raw value's low word holds whole percent, then hundredths.
    Gauge(230, "wear_percent", "media_wearout|unknown", r"\bwds\d", "raw", lambda raw: raw >> 8 & 0xFF),
    *_spare_gauges(232, "available_reservd", INTEL),
    *_spare_gauges(179, "used_rsvd_blk", f"{SAMSUNG}|{INTEL}"),
    *_spare_gauges(170, "reserved_block_pct", MICRON),
    # These leave the normalised value at 100.
    Gauge(
        232, "spare_percent", "avail.*res", f"{WESTERN_DIGITAL}|{SILICON_MOTION}", only_if=_has_nonzero_raw
    ),
    Gauge(171, "program_failures", "program_fail", ""),
    Gauge(171, "program_failures", "unknown", f"{INTEL}|{MICRON}"),
    Gauge(172, "erase_failures", "erase_fail", ""),
    Gauge(172, "erase_failures", "unknown", f"{INTEL}|{MICRON}"),
    # smartctl gives 181 and 182 these names by default, also where they count unaligned accesses.
    Gauge(181, "program_failures", "program_fail", f"{INTEL}|{SILICON_MOTION}|phison|sandforce"),
    Gauge(182, "erase_failures", "erase_fail", f"{INTEL}|{SILICON_MOTION}|phison|sandforce"),
    Gauge(183, "sata_downshifts", "downshift", ""),
    Gauge(243, "sata_downshifts", "downshift", SAMSUNG),
    # Intel's unit is 32 MiB, whatever the name says.
    Gauge(241, "written_bytes", "writ", INTEL, convert=_times(32 * MIB)),
    Gauge(241, "written_bytes", "writes_32mib", "", convert=_times(32 * MIB)),
    Gauge(241, "written_bytes", "writes_gib", "", convert=_times(GIB)),
    Gauge(246, "written_bytes", "lbas_written|host_sector_write", MICRON, convert=_times(SECTOR)),
    Gauge(242, "read_bytes", "read", INTEL, convert=_times(32 * MIB)),
    Gauge(242, "read_bytes", "reads_32mib", "", convert=_times(32 * MIB)),
    Gauge(242, "read_bytes", "reads_gib", "", convert=_times(GIB)),
)

# For drives that lack attributes 5 and 187, and keep those counts under names of their own.
SUBSTITUTES = (
    Gauge(196, "reallocated_sectors", "reallocated_event", "", convert=_word(0)),
    # smartctl has had Phison's two halves either way round, so only their growth is judged.
    Gauge(170, "runtime_bad_blocks", "erl/lat|early/later", "", convert=_word(0)),
    Gauge(170, "runtime_bad_blocks", "lat/erl|new/tot", "", convert=_first_of_pair),
    Gauge(170, "runtime_bad_blocks", "grown_", ""),
    Gauge(166, "runtime_bad_blocks", "later_bad|grown_bad", ""),
    Gauge(183, "runtime_bad_blocks", "runtime_bad_block", ""),
    Gauge(160, "reported_uncorrectable", "uncorrectable_error", ""),
    Gauge(195, "reported_uncorrectable", "^uncorrectable_error", ""),
    Gauge(201, "reported_uncorrectable", "unc_read_error", ""),
    Gauge(13, "reported_uncorrectable", "uecc", ""),
)

RATIOS = (
    Ratio(SAMSUNG_SERVER, (251,), "nand_writes|unknown"),
    Ratio(INTEL, (243,), "nand_writes_32mib|unknown"),
    Ratio(INTEL, (249,), "nand_writes_1gib", scale=32),
    # The pages that the firmware programmed for itself, and those for the host.
    Ratio(MICRON, (248, 247), "program_page", host=247),
    # Writes to TLC, and to the SLC cache.
    Ratio(WESTERN_DIGITAL, (233, 234), "nand_gb_written"),
    # These two compress, so the ratio can be under 1.
    Ratio("sandforce", (233,), "sandforce_internal"),
    Ratio("nytro", (233,), "wts_to_flsh"),
    # Phison's client drives leave their SLC cache out of the count.
    Ratio(r"kingston sedc", (233,), "flash_writes_gib"),
)


@lru_cache(maxsize=256)
def _rows_for(drive: str) -> tuple[list[Gauge], list[Ratio]]:
    """The gauges and write-amplification ratios that apply to this model and family."""
    return (
        [gauge for gauge in GAUGES if re.search(gauge.family, drive, re.IGNORECASE)],
        [ratio for ratio in RATIOS if re.search(ratio.family, drive, re.IGNORECASE)],
    )


def flash_signals(attributes: dict[str, Document], drive: str) -> dict[str, float]:
    """An SSD's wear, spare, failure and traffic signals. `drive` is its model and smartctl's family name."""
    return _read_gauges(attributes, _rows_for(drive)[0])


def substitute_signals(attributes: dict[str, Document]) -> dict[str, float]:
    """Bad blocks and uncorrectable errors from vendor attributes, for SSDs that lack 5 or 187."""
    gauges = (gauge for gauge in SUBSTITUTES if "5" not in attributes or "uncorrectable" in gauge.signal)
    return _read_gauges(attributes, gauges)


def is_write_protected(attributes: dict[str, Document]) -> bool:
    """Whether attribute 167 says that the SSD has made itself read-only.

    Toshiba's `SSD_Protect_Mode` is 3 for read-only and 7 for abnormal. Others put a count there.
    """
    return bool(_attribute_if_named(attributes, 167, "write_protect").get("raw")) or (
        _attribute_if_named(attributes, 167, "ssd_protect").get("raw") in (3, 7)
    )


def has_failed_capacitor(attributes: dict[str, Document], drive: str) -> bool:
    """Whether the power-loss capacitor has failed its test. Its score then drops from 100 to 1."""
    name = "cap_test|supercap|capacitor|protectionfail"
    if re.search(INTEL, drive, re.IGNORECASE):
        name += "|unknown|program_fail_count_chip"
    tests = (_attribute_if_named(attributes, attribute_id, name) for attribute_id in (175, 201, 235))
    return any(0 < test.get("value", 0) <= max(test.get("thresh", 0), 1) for test in tests)


def _read_gauges(attributes: dict[str, Document], gauges: Iterable[Gauge]) -> dict[str, float]:
    """The signals that these gauges give for the drive's attributes. Values out of range are skipped."""
    signals: dict[str, float] = {}
    for gauge in gauges:
        attribute = _attribute_if_named(attributes, gauge.id, gauge.name)
        if gauge.field in attribute and gauge.only_if(attribute):
            value = gauge.convert(attribute[gauge.field])
            if 0 <= value <= _HIGHEST.get(gauge.signal, value):
                signals.setdefault(gauge.signal, value)
    return signals


def write_amplification(attributes: dict[str, Document], drive: str, host_bytes: float) -> float | None:
    """Flash writes divided by host writes, or None if the drive's counters give no plausible ratio."""
    for ratio in _rows_for(drive)[1] if host_bytes >= _LEAST_HOST_BYTES else ():
        host, *flash = (
            attributes.get(str(number), {}).get("raw", 0) for number in (ratio.host, *ratio.flash)
        )
        if _attribute_if_named(attributes, ratio.flash[0], ratio.name) and host and all(flash):
            flash_writes = sum(flash) * ratio.scale
            if _LEAST_AMPLIFICATION <= flash_writes / host <= _MOST_AMPLIFICATION:
                return float(round(flash_writes / host, 2))
    return None


def _attribute_if_named(attributes: dict[str, Document], attribute_id: int, name: str) -> Document:
    """The attribute with this id if its name matches the pattern, or else an empty dict."""
    attribute = attributes.get(str(attribute_id), {})
    return attribute if attribute and re.search(name, attribute.get("name", "").lower()) else {}
