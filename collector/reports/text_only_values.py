"""What smartctl prints, but leaves out of its JSON. `--json=o` keeps those lines in the report."""

from __future__ import annotations

import re
from itertools import takewhile

from driveagent.collector.reports.text.error_log import nvme_error_entries
from driveagent.collector.reports.text.lines import first, starting_at
from driveagent.collector.reports.text.self_test_log import scsi_self_tests
from driveagent.support.json_fields import Document, find, present, rows, section, text

_WARNING = "==> WARNING: "


def printed_lines(report: Document, words: str) -> list[str]:
    """The lines of smartctl's text output that match the pattern `words`, with their spaces collapsed."""
    pattern = re.compile(words)
    return [" ".join(line.split()) for line in _output(report) if pattern.search(line)]


def has_printed_lines(report: Document) -> bool:
    return bool(find(report, "smartctl", "output"))


def database_warning(report: Document) -> str | None:
    """The warning that smartctl's drive database has for this model and firmware, or None."""
    said = [text(row, "string") or "" for row in rows(report, "smartctl", "messages")]
    lines = takewhile(bool, starting_at(_WARNING, _output(report)) or starting_at(_WARNING, said)[:1])
    words = " ".join(filter(None, map(text, lines))).removeprefix(_WARNING)
    return f"smartctl warns: {words[:500]}" if words else None


def completed(report: Document, protocol: str | None) -> Document:
    """The report, with the JSON keys that older versions of smartctl lack filled in from its text."""
    if protocol == "nvme":
        return {**_nvme_keys(report), **report}
    # 7.3 gave the SCSI keys their prefix, and added the others.
    return {**_scsi_keys(report), **report} if protocol == "scsi" and "product" in report else report


def _output(report: Document) -> list[str]:
    """The lines of text that `--json=o` includes in the report."""
    lines = find(report, "smartctl", "output")
    return [line for line in lines if isinstance(line, str)] if isinstance(lines, list) else []


def _value(pattern: str, lines: list[str]) -> str | None:
    """The pattern's first group, from the first line that matches."""
    match = first(pattern, lines)
    return match[1] if match else None


def _nvme_keys(report: Document) -> Document:
    """An NVMe drive's warning temperature and error log, parsed from the printed lines."""
    lines = printed_lines(report, "Threshold| 0x")
    warning = _value(r"Warning Comp\. Temp\. Threshold: (\d+)", lines)
    keys: Document = {"nvme_composite_temperature_threshold": {"warning": warning}}
    if not section(report, "nvme_error_information_log"):
        keys["nvme_error_information_log"] = {"table": list(nvme_error_entries(lines))}
    return keys


def _scsi_keys(report: Document) -> Document:
    """A SCSI drive's id, cycles, pending defects and self-tests, parsed from the printed lines."""
    lines = printed_lines(report, r"^# ?\d|Accumulated|Pending|Logical Unit")
    cycles = {
        "accumulated_start_stop_cycles": _value(r"Accumulated start-stop cycles: (\d+)", lines),
        "accumulated_load_unload_cycles": _value(r"Accumulated load-unload cycles: (\d+)", lines),
    }
    pending = _value(r"Pending defect count: ?(\d+)", lines)
    return present(
        {
            "logical_unit_id": _value(r"Logical Unit id: (\S+)", lines),
            "scsi_start_stop_cycle_counter": present(cycles) or None,
            "scsi_pending_defects": pending and {"count": pending},
            **{f"scsi_self_test_{index}": test for index, test in enumerate(scsi_self_tests(lines))},
        }
    )
