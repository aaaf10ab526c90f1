"""Extracts findings and notes from smartctl's exit status and messages, for a drive that was read."""

from __future__ import annotations

import re
from collections.abc import Iterator

from driveagent.collector.reading import (
    ATTRIBUTE_FAILED_ONCE,
    ATTRIBUTE_FAILING,
    COMMAND_FAILED,
    ERRORS_LOGGED,
    SELF_TEST_FAILED,
    Identity,
)
from driveagent.collector.reports.read_failures import messages
from driveagent.collector.reports.text_only_values import database_warning, has_printed_lines, printed_lines
from driveagent.support.json_fields import Document, flag, integer, rows, section, text

PARTIAL_READ = "partial read: the drive refused a command"
# A log that a drive does not have sets the same exit bit as one that it refuses. SCT commands hold no health.
_REFUSAL = re.compile(r"Read (?!SCT)[\w /()-]+ failed(:|$)|SMART Status command failed|\w+:? .*Failed \[")


def unexplained_bits(report: Document, status: int, has_self_tests: bool) -> int:
    """The bits of smartctl's exit status whose alarming findings do not appear in the report itself."""
    shown = {
        ATTRIBUTE_FAILING: "now" in _failure_marks(report),
        SELF_TEST_FAILED: has_self_tests,
    }
    return sum(bit for bit, is_shown in shown.items() if status & bit and not is_shown)


def refusals(report: Document) -> list[str]:
    """smartctl's messages about commands that failed, from its JSON and from its printed lines."""
    printed = filter(_REFUSAL.match, printed_lines(report, "ailed"))
    said = (message for message in messages(report) if "failed" in message)
    return list(dict.fromkeys((*said, *filter(None, map(text, printed)))))


def remarks(report: Document, identity: Identity, status: int) -> Iterator[str]:
    """Notes for the reading, such as a partial read, an old attribute failure or a database warning."""
    if status & COMMAND_FAILED and (refused := _relevant_refusals(report, identity)) is not None:
        yield "; ".join([PARTIAL_READ, *refused[:3]])
    if flag(report, "smart_support", "enabled") is False:
        yield "the drive's own failure prediction is off; switch it on with `smartctl -s on DEVICE`"
    for row in rows(report, "ata_smart_attributes", "table"):
        is_past = row.get("when_failed") == "past"
        if is_past or (row.get("when_failed") == "now" and not flag(row, "flags", "prefailure")):
            when = "was once" if is_past else "is"
            yield f"attribute {integer(row, 'id')} ({text(row, 'name')}) {when} past the maker's threshold"
    # These two get no level, as the table or the log behind them could show that they mean nothing.
    if status & ATTRIBUTE_FAILED_ONCE and not _failure_marks(report) & {"now", "past"}:
        yield "an attribute was once past the maker's threshold; `smartctl -A DEVICE` says which"
    if status & ERRORS_LOGGED and "ata_smart_error_log" not in report:
        yield "the drive's error log has entries that the report lacks; `smartctl -x DEVICE` lists them"
    errors = section(report, "ata_smart_error_log")
    if count := integer(errors.get("extended") or errors.get("summary"), "count"):
        yield f"failed commands in the drive's error log: {count:,}"
    if warning := database_warning(report):
        yield warning


def _failure_marks(report: Document) -> set[str | None]:
    """When the attributes were past their thresholds: `now`, `past`, or None for never."""
    return {text(row, "when_failed") for row in rows(report, "ata_smart_attributes", "table")}


def _relevant_refusals(report: Document, identity: Identity) -> list[str] | None:
    """The messages that explain a partial read.

    None if the drive only lacks a log that is not used, such as SCSI's page 0x19.
    """
    if refused := refusals(report):
        return refused
    has_counters = identity.protocol == "scsi" and "scsi_error_counter_log" in report
    return None if "smart_status" in report and (has_counters or has_printed_lines(report)) else []
