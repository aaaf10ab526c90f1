"""smartctl's names for the values that become signals, as the columns of a history may have them."""

from __future__ import annotations

import re

from driveagent.collector.histories.backblaze import CRITICAL_WARNING
from driveagent.collector.reports.ata_attributes import ATTRIBUTES
from driveagent.collector.reports.nvme import DATA_UNIT_BYTES
from driveagent.collector.reports.text.raw_values import raw_value
from driveagent.collector.signals import SIGNALS

# The names in smartctl's drive database, in lower case, for each id of ATTRIBUTES.
ATA_NAMES = {
    5: "reallocated_sector_ct reallocated_block_count reallocate_nand_blk_cnt retired_block_count",
    9: "power_on_hours power_on_hours_and_msec",
    10: "spin_retry_count",
    12: "power_cycle_count device_power_cycle_cnt",
    171: "program_fail_count program_fail_cnt program_fail_ct",
    172: "erase_fail_count erase_fail_cnt erase_fail_ct",
    177: "wear_leveling_count",
    181: "program_fail_cnt_total",
    182: "erase_fail_count_total",
    183: "runtime_bad_block",
    184: "end_to_end_error end_to_end_error_count",
    187: "reported_uncorrect uncorrectable_error_cnt uncorrectable_ecc_ct",
    188: "command_timeout",
    189: "high_fly_writes",
    190: "airflow_temperature_cel case_temperature temperature_case",
    193: "load_cycle_count",
    194: "temperature_celsius temperature_internal drive_temperature device_temperature",
    196: "reallocated_event_count",
    197: "current_pending_sector current_pending_ecc_cnt pending_sector_count",
    198: "offline_uncorrectable offline_scan_unc_sectct",
    199: "udma_crc_error_count crc_error_count sata_crc_error_count",
    240: "head_flying_hours",
    241: "total_lbas_written",
    242: "total_lbas_read",
}
_IDS = {name: number for number, names in ATA_NAMES.items() for name in names.split()}
# A name may have its id before it, and `raw` after it.
_AFFIXES = re.compile(r"^\d{1,3}_|_raw(_value)?$")

# The names of NVMe's health log, in smartctl's text and in its JSON.
NVME_NAMES = {
    CRITICAL_WARNING: CRITICAL_WARNING,
    "available_spare": "spare_percent",
    "available_spare_threshold": "spare_threshold_percent",
    "percentage_used": "wear_percent",
    "media_and_data_integrity_errors": "media_errors",
    "data_units_written": "written_bytes",
    "data_units_read": "read_bytes",
}
_OTHER_NAMES = {
    **NVME_NAMES,
    "temperature": "temperature_celsius",
    "current_drive_temperature": "temperature_celsius",
    "elements_in_grown_defect_list": "reallocated_sectors",
    "scsi_grown_defect_list": "reallocated_sectors",
}
_UNIT = re.compile(r" ?(%|celsius|°c|\bc|\[[^[]*\])$", re.IGNORECASE)
_SIGNAL_BITS = {row.signal: row.bits for row in ATTRIBUTES if row.signal in _IDS}


def column_for(name: str) -> str | None:
    """The signal or the Backblaze column that one of smartctl's names stands for."""
    bare = _AFFIXES.sub("", name)
    if bare not in _IDS:
        return _OTHER_NAMES.get(name)
    return bare if bare in SIGNALS else f"smart_{_IDS[bare]}_raw"


def bare_number(name: str, cell: str) -> str:
    """A cell's number, without what smartctl prints around it, as in "34 (Min/Max 20/45)" or "97%"."""
    text, bare = _UNIT.sub("", cell), _AFFIXES.sub("", name)
    if hours := re.match(r"(\d+)h\+\d", text):
        return hours[1]
    # Spaces alone may part thousands. Only the timeouts are printed as three numbers.
    is_formatted = "(" in text or "0x" in text or (bare == "command_timeout" and text.count(" ") == 2)
    raw = raw_value(_IDS.get(bare, 0), bare, text) if is_formatted else None
    return text if raw is None else str(raw)


def in_signal_units(name: str, column: str, value: float) -> float:
    """A value in the unit of its signal. smartctl's JSON packs other numbers above some raw values."""
    if name.startswith("data_units"):
        return value * DATA_UNIT_BYTES
    return value % (1 << _SIGNAL_BITS[column]) if column in _SIGNAL_BITS and value >= 1 << 16 else value
