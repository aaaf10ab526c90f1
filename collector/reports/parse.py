"""Turns one smartctl report, in JSON or text, into a reading."""

from __future__ import annotations

import re

from driveagent.collector.reading import COMMAND_FAILED, HEALTH_FAILING, Findings, Identity, Reading
from driveagent.collector.reports import causes, read_failures
from driveagent.collector.reports.ata import read_ata
from driveagent.collector.reports.error_log import ata_error_log, first_counts, nvme_error_log
from driveagent.collector.reports.exit_status import remarks, unexplained_bits
from driveagent.collector.reports.fallback_identity import fallback_sign
from driveagent.collector.reports.farm import farm_signals
from driveagent.collector.reports.json_report import load_document
from driveagent.collector.reports.nvme import read_nvme
from driveagent.collector.reports.report_identity import protocol_of, read_identity
from driveagent.collector.reports.scsi import read_scsi
from driveagent.collector.reports.self_test_log import self_tests, standing_failure
from driveagent.collector.reports.text.lines import Part
from driveagent.collector.reports.text_only_values import completed
from driveagent.collector.signals import COUNTER_LIMIT, SIGNALS
from driveagent.support.errors import InputError
from driveagent.support.json_fields import (
    Document,
    cleaned,
    find,
    flag,
    integer,
    number,
    present,
    section,
    text,
)

# Not after a quotation mark, as `--json=o` holds the text too.
_TEXT_SECTION = re.compile('=== START OF (?<!"=== START OF )')
_HEALTH_KEYS = ("smart_status", "ata_smart_attributes", "nvme_smart_health_information_log")


def parse_report(text: str, source: str) -> Reading:
    """Parses a saved report into a reading.

    Raises InputError if the text is no report. If smartctl could not read the drive, the reading gives the
    cause.
    """
    if (text_report := _as_text_report(text, source)) is None:
        return read_report(load_document(text, source), source)
    reading = read_report(text_report.document, source)
    if reading.state != "active":
        return reading
    # Unlike JSON, a text report that was cut short still parses, so check what it lacks.
    if text_report.lacks_counters and not reading.health.is_alarming:
        return _reading_without_data(source, reading.identity, causes.CUT_SHORT)
    gaps = {
        "partial text: some counters are missing or damaged": text_report.lacks_counters,
        "partial text: its last logs, such as the self-tests, are missing": text_report.lacks_logs,
        "partial text: the drive's own verdict is missing": "smart_status" not in text_report.document,
    }
    return reading._replace(notes=(*reading.notes, *(note for note, holds in gaps.items() if holds)))


def load_report(output: str, source: str) -> Document:
    """Parses the output of a smartctl call, JSON or text, into a document with smartctl's JSON keys."""
    if (text_report := _as_text_report(output, source)) is None:
        return load_document(output, source)
    # The process's own exit status says more than one that is guessed from the messages.
    del text_report.document["smartctl"]["exit_status"]
    return text_report.document


def _as_text_report(output: str, source: str) -> Part | None:
    """Parses the output as a text report. None if it is JSON, or no report at all."""
    is_json = '"json_format_version"' in output or '"smartctl"' in output
    if is_json and not _TEXT_SECTION.search(output):
        return None
    # Only smartctl 6 prints text to the daemon.
    from driveagent.collector.reports.text.parse import load_text_report

    text_report = load_text_report(output, source)
    if text_report and '"json_format_version"' in output:
        raise InputError(f"{source}: holds both text and JSON; give each report its own file")
    return text_report


def read_report(report: Document, source: str, exit_status: int = 0) -> Reading:
    """Turns a report's document into a reading. `exit_status` is used if the report states none."""
    _require_report(report, source)
    exit_status = read_failures.stated_exit_status(report) or exit_status
    report = completed(report, protocol_of(report))
    identity = read_identity(report)
    if virtual := read_failures.virtual_cause(identity):
        return _reading_without_data(source, identity, virtual)

    findings = _protocol_findings(report, identity)
    signals, doubts = _plausible_signals(findings.signals, _summary_signals(report))
    # A report of the FARM log alone has its hours from that log.
    has_smart = "ata_smart_attributes" in report or number(report, "power_on_time", "hours") is not None
    signals.update(farm_signals(report, signals.get("power_on_hours") if has_smart else None))
    tests = self_tests(report)
    wrapped_hours = None if identity.protocol == "nvme" else signals.get("power_on_hours")
    # If the report names no drive, the exit status came from a wrapper or a shell.
    status = exit_status if identity.model and 0 < exit_status < 256 else 0
    health = findings.health._replace(
        passed=False if status & HEALTH_FAILING else flag(report, "smart_status", "passed"),
        failed_self_test=standing_failure(tests, wrapped_hours),
        fallback=fallback_sign(identity),
        unexplained_bits=unexplained_bits(report, status, bool(tests)),
        unusable_sector_bytes=_unusable_sector_bytes(report),
    )
    if identity.protocol == "scsi" and not signals and (fault := read_failures.hardware_error(report)):
        health = health._replace(passed=False, complaint=fault)

    if not health.is_alarming:
        if read_failures.is_sata_read_as_scsi(identity) or _is_sata_without_model(report, identity):
            return _reading_without_data(source, identity, causes.WRONG_TYPE)
        measured = signals.keys() - {"temperature_limit_celsius"}
        if not measured and not (health.passed and _trusts_bare_pass(report, identity)):
            return _reading_without_data(
                source, identity, read_failures.explain(report, identity, exit_status)
            )

    hours = signals.get("power_on_hours")
    error_log = nvme_error_log(report) if identity.protocol == "nvme" else ata_error_log(report, hours)
    if error_log:
        signals.update(first_counts(error_log))
    raw = dict(findings.raw)
    if temperatures := section(report, "temperature"):
        raw["temperature"] = cleaned(temperatures)
    if tests:
        raw["self_tests"] = [present(test._asdict()) for test in tests]
    return Reading(
        source,
        "active",
        identity,
        signals,
        health,
        raw,
        notes=(*findings.notes, *doubts, *remarks(report, identity, exit_status)),
        is_partial=bool(exit_status & COMMAND_FAILED),
        has_farm_log=bool(flag(report, "seagate_farm_log", "supported")),
        error_log=error_log,
    )


def _require_report(report: Document, source: str) -> None:
    """Raises InputError unless the document is smartctl's report on one device."""
    arguments = find(report, "smartctl", "argv")
    scanned = isinstance(arguments, list) and ("--scan" in arguments or "--scan-open" in arguments)
    from_smartctl = "smartctl" in report or "json_format_version" in report
    if from_smartctl and ("devices" in report or scanned):
        raise InputError(f"{source}: is a list of devices, not a report; run `smartctl --json -x DEVICE`")
    if text(report, "device", "protocol") or any(key in report for key in _HEALTH_KEYS):
        return
    about_a_drive = any(key in report for key in ("device", "model_name", "serial_number"))
    if not (
        from_smartctl
        and (about_a_drive or read_failures.stated_exit_status(report) or read_failures.messages(report))
    ):
        raise InputError(f"{source}: is JSON, but no smartctl report; run `smartctl --json -x DEVICE`")


def _reading_without_data(source: str, identity: Identity, cause: causes.Cause) -> Reading:
    """The reading for a drive that gave no health data, with the cause."""
    if cause.state == "unsupported":
        # A volume's rotation rate is made up.
        identity = identity._replace(kind="unknown")
    return Reading(source, cause.state, identity, cause=cause.text, cause_code=cause.code)


def _protocol_findings(report: Document, identity: Identity) -> Findings:
    """Reads the report with the parser for the drive's protocol."""
    if identity.protocol == "nvme":
        return read_nvme(report, identity.capacity_bytes)
    return read_scsi(report) if identity.protocol == "scsi" else read_ata(report, identity)


def _summary_signals(report: Document) -> dict[str, float]:
    """The hours, power cycles and temperature as smartctl decoded them, in the right units for the drive."""
    return present(
        {
            "power_on_hours": number(report, "power_on_time", "hours"),
            "power_cycles": number(report, "power_cycle_count"),
            "temperature_celsius": number(report, "temperature", "current"),
        }
    )


def _plausible_signals(*sources: dict[str, float]) -> tuple[dict[str, float], list[str]]:
    """Merges the signals, with later sources winning. Impossible counts are dropped and get a note."""
    signals, doubts = {}, {}
    for source in sources:
        for name, value in source.items():
            if name.endswith("_celsius"):
                # A drive without a sensor says 0 or 255.
                if value != 0 and -60 < value < 150:
                    signals[name] = value
            elif 0 <= value < COUNTER_LIMIT:
                signals[name] = value
            else:
                doubts[name] = f"{SIGNALS[name].label} ignored: {value!s:.40} cannot be a real count"
    return signals, [doubt for name, doubt in doubts.items() if name not in signals]


def _unusable_sector_bytes(report: Document) -> int | None:
    """The size of the drive's sectors if it is no power of two, as on drives from some storage arrays."""
    size = integer(report, "logical_block_size") or 0
    return size if size > 0 and size & (size - 1) else None


def _is_sata_without_model(report: Document, identity: Identity) -> bool:
    """Whether the report lacks a model and logs, as when smartctl reads a SATA disk as SCSI."""
    has_logs = "scsi_grown_defect_list" in report or "scsi_error_counter_log" in report
    is_nameless = identity.serial and identity.capacity_bytes and not identity.model
    return identity.protocol == "scsi" and bool(is_nameless) and not has_logs


def _trusts_bare_pass(report: Document, identity: Identity) -> bool:
    """Whether a PASSED without any counters can be trusted. RAID volumes and bridges make one up."""
    if flag(report, "smart_support", "available") is False:
        return False
    return identity.protocol != "scsi" or identity.model is None
