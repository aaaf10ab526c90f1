"""The NVMe health log."""

from __future__ import annotations

from driveagent.collector.reading import Findings, Health
from driveagent.collector.reports.error_log import nvme_status
from driveagent.collector.reports.wear_figures import wear_by_writes
from driveagent.collector.signals import SIGNALS
from driveagent.support.json_fields import Document, cleaned, integer, number, present, rows, scaled, section

# Whatever the namespace's block size.
DATA_UNIT_BYTES = 512_000

# A locked self-encrypting drive refuses reads with a status of the type that media errors have.
_MEDIA_STATUS_TYPE, _ACCESS_DENIED = 2, 0x286
_RELIABILITY = 0x04
# The bits of the critical warning, lowest first.
CRITICAL_WARNINGS = (
    "spare capacity is below its threshold",
    "temperature is outside its limits",
    "reliability is degraded",
    "the drive has become read-only",
    "the power-loss backup has failed",
    "persistent memory has become read-only",
)

_SIGNALS = {
    "power_on_hours": "power_on_hours",
    "power_cycles": "power_cycles",
    "unsafe_shutdowns": "unsafe_shutdowns",
    "temperature": "temperature_celsius",
    "media_errors": "media_errors",
    "available_spare": "spare_percent",
    "available_spare_threshold": "spare_threshold_percent",
    "percentage_used": "wear_percent",
}


def read_nvme(report: Document, capacity_bytes: int | None = None) -> Findings:
    """Extracts the signals and health flags from an NVMe drive's report."""
    log = section(report, "nvme_smart_health_information_log")
    signals = {signal: _counter(log, key) for key, signal in _SIGNALS.items()}
    signals["written_bytes"] = scaled(_counter(log, "data_units_written"), DATA_UNIT_BYTES)
    signals["read_bytes"] = scaled(_counter(log, "data_units_read"), DATA_UNIT_BYTES)
    signals["temperature_limit_celsius"] = number(report, "nvme_composite_temperature_threshold", "warning")

    notes = []
    for name in ("spare_percent", "spare_threshold_percent"):
        if (signals[name] or 0) > 100:
            notes.append(f"{SIGNALS[name].label} ignored: {signals.pop(name)!s:.20} is a reserved value")
    warning = integer(log, "critical_warning") or integer(report, "smart_status", "nvme", "value") or 0
    complaints = [words for bit, words in enumerate(CRITICAL_WARNINGS) if warning >> bit & 1]
    contradiction = None
    # A warning of degraded reliability bears its wear out.
    if not warning & _RELIABILITY:
        signals["wear_percent"], contradiction = wear_by_writes(
            signals["wear_percent"], present(signals), capacity_bytes
        )
    health = Health(
        complaint="; ".join(complaints) or None,
        critical_warning=warning & 0xFF,
        locked=_is_locked(report),
        contradiction=contradiction,
    )

    values = {key: value for key, value in log.items() if not key.endswith("_le")}
    return Findings(
        present(signals), {"nvme_health": cleaned(values)} if values else {}, health, tuple(notes)
    )


def _is_locked(report: Document) -> bool:
    """Whether the log's media errors are all "access denied", as on a locked self-encrypting drive."""
    entries = rows(report, "nvme_error_information_log", "table")
    statuses = set(map(nvme_status, entries))
    return {status for status in statuses if status >> 8 == _MEDIA_STATUS_TYPE} == {_ACCESS_DENIED}


def _counter(log: Document, key: str) -> float | None:
    """A counter of the health log. Beyond 53 bits, smartctl gives the exact value as a string beside it."""
    exact = number(log, f"{key}_s")
    return number(log, key) if exact is None else exact
