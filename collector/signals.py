"""The signals: the values that a drive reports, under one name for every vendor and protocol."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

# A signal that the drive does not give is absent here, and null in JSON. It is never 0.
Signals = Mapping[str, float]

KINDS = ("hdd", "ssd", "nvme")
# What fits a signed 64-bit column. Only a firmware fault counts further.
COUNTER_LIMIT = 1 << 63


class Signal(NamedTuple):
    name: str
    label: str
    unit: str = ""


SIGNALS = {
    signal.name: signal
    for signal in (
        Signal("power_on_hours", "power-on time", "h"),
        Signal("power_cycles", "power cycles"),
        Signal("unsafe_shutdowns", "unsafe shutdowns"),
        Signal("temperature_celsius", "temperature", "°C"),
        Signal("temperature_limit_celsius", "temperature limit", "°C"),
        # SAS: grown defects.
        Signal("reallocated_sectors", "reallocated sectors"),
        Signal("reallocation_events", "reallocation events"),
        Signal("pending_sectors", "pending sectors"),
        Signal("offline_uncorrectable", "offline uncorrectable sectors"),
        # SAS: the uncorrected errors of reads, writes and verifies together.
        Signal("reported_uncorrectable", "uncorrectable errors"),
        # The same count from the device statistics, on disks that lack attribute 187. No model weighs it.
        Signal("logged_uncorrectable", "logged uncorrectable errors"),
        # From the drive's own error log: its count of all entries, and those of each kind that were not old
        # when the agent saw them.
        Signal("error_log_entries", "entries in the error log"),
        Signal("logged_read_errors", "uncorrectable reads in the error log"),
        Signal("logged_sectors_not_found", "sectors not found (IDNF) in the error log"),
        Signal("logged_write_errors", "failed writes in the error log"),
        Signal("logged_device_faults", "device faults in the error log"),
        Signal("logged_internal_errors", "internal errors in the error log"),
        Signal("logged_link_errors", "interface errors in the error log"),
        Signal("command_timeouts", "command timeouts"),
        Signal("end_to_end_errors", "end-to-end errors"),
        Signal("crc_errors", "link CRC errors"),
        Signal("sata_downshifts", "SATA speed downshifts"),
        Signal("spin_retries", "spin retries"),
        Signal("high_fly_writes", "high-fly writes"),
        Signal("load_cycles", "head load cycles"),
        Signal("head_flying_hours", "head flying time", "h"),
        # The firmware's score for its helium, which is 100 on a sealed disk.
        Signal("helium_percent", "helium level", "%"),
        Signal("written_bytes", "data written", "B"),
        Signal("read_bytes", "data read", "B"),
        # Only NVMe drives report media errors.
        Signal("media_errors", "media errors"),
        Signal("spare_percent", "spare capacity", "%"),
        Signal("spare_threshold_percent", "spare threshold", "%"),
        # The share of the rated endurance that is used. It can pass 100.
        Signal("wear_percent", "wear", "%"),
        Signal("erase_cycles", "erase cycles"),
        Signal("program_failures", "program failures"),
        Signal("erase_failures", "erase failures"),
        Signal("runtime_bad_blocks", "runtime bad blocks"),
        Signal("write_amplification", "write amplification"),
        Signal("xor_recoveries", "reads rebuilt from parity"),
        Signal("soft_ecc_errors", "soft-ECC recoveries"),
        Signal("dies_offline", "dies offline"),
        # From Seagate's FARM log. A head's defects are its reallocated and pending sectors.
        Signal("farm_extra_hours", "hours in the FARM log beyond SMART's", "h"),
        Signal("worst_head", "head with the most defects"),
        Signal("worst_head_defects", "defects on the worst head"),
        Signal("other_heads_defects", "defects on the other heads"),
        Signal("open_heads", "heads with an open circuit"),
        Signal("helium_tripped", "helium pressure alarm"),
        # From each die's bit-error histogram at its highest P/E count.
        Signal("bec_48_63", "frames with 48-63 bit errors"),
        Signal("bec_64_79", "frames with 64-79 bit errors"),
        Signal("bec_80_95", "frames with 80-95 bit errors"),
        Signal("bec_96_127", "frames with 96-127 bit errors"),
        Signal("bec_128_255", "frames with 128-255 bit errors"),
        Signal("bec_error_rate", "raw bit error rate"),
        Signal("bec_worst_frame", "worst frame", "bits"),
        Signal("bec_margin", "margin to the ECC limit", "bits"),
        Signal("bec_outlier_dies", "outlier dies"),
        Signal("bec_drift", "drift per 1,000 P/E cycles", "bits"),
        # What the kernel has logged since the agent first saw the drive.
        Signal("kernel_medium_errors", "kernel medium errors"),
        Signal("kernel_io_errors", "kernel I/O errors"),
        Signal("kernel_timeouts", "kernel timeouts"),
        Signal("kernel_resets", "kernel resets"),
        # Means since the poll before.
        Signal("io_per_second", "requests", "/s"),
        Signal("read_bytes_per_second", "reading", "B/s"),
        Signal("written_bytes_per_second", "writing", "B/s"),
        Signal("latency_ms", "latency", "ms"),
        Signal("latency_ratio", "latency against similar drives", "×"),
        Signal("slow_hours", "time far slower than similar drives", "h"),
        Signal("space_used_percent", "space used", "%"),
        Signal("memory_used_percent", "host memory used", "%"),
    )
}


# These fall when sectors are rewritten.
SECTOR_COUNTS = frozenset(("pending_sectors", "offline_uncorrectable"))
# These fall only when they wrap, or when a firmware update or a format resets them.
LIFETIME_COUNTS = frozenset(
    (
        "reallocated_sectors",
        "reallocation_events",
        "reported_uncorrectable",
        "logged_uncorrectable",
        "logged_read_errors",
        "logged_sectors_not_found",
        "logged_write_errors",
        "logged_device_faults",
        "logged_internal_errors",
        "logged_link_errors",
        "command_timeouts",
        "end_to_end_errors",
        "crc_errors",
        "sata_downshifts",
        "spin_retries",
        "high_fly_writes",
        "media_errors",
        "program_failures",
        "erase_failures",
        "runtime_bad_blocks",
        "xor_recoveries",
        "dies_offline",
    )
)
ERROR_COUNTS = SECTOR_COUNTS | LIFETIME_COUNTS
