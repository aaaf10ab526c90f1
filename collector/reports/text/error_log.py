"""The ATA and NVMe error logs of a text report, under the keys of smartctl's JSON."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from driveagent.collector.reports.text.lines import first, matches, starting_at
from driveagent.support.json_fields import Document

_ATA_TITLE = r"SMART (Extended Comprehensive )?Error Log Version"
_ATA_ENTRY = re.compile(r"Error (\d{1,10}) (?:\[\d+\] )?occurred at disk power-on lifetime: (\d{1,10}) hours")
_BYTE = "[0-9a-f]{2}"
# Error, status and the address: in the extended log's columns, and in the summary's.
_EXTENDED = re.compile(rf"({_BYTE}) -- ({_BYTE})(?: {_BYTE}){{2}}((?: {_BYTE}){{6}})")
_SUMMARY = re.compile(rf"({_BYTE}) ({_BYTE}) {_BYTE}((?: {_BYTE}){{3}}) {_BYTE}")
_COMMAND = re.compile(rf"({_BYTE})(?: {_BYTE}){{7}}")
_NVME_ENTRY = r"\d{1,5} (\d{1,20}) (?:\d{1,5}|-) (?:0x[0-9a-f]{4}|-) 0x([0-9a-f]{4}) "


def ata_error_log(lines: Sequence[str]) -> Document | None:
    """The count and the entries of the report's first ATA error log, or None if it has none."""
    log = starting_at(_ATA_TITLE, lines)
    count = first(r"(?:ATA|Device) Error Count: (\d{1,10})|No Errors Logged", log)
    if not count:
        return None
    return {"summary": {"count": int(count[1] or 0), "table": _ata_entries(log[1:]) if count[1] else []}}


def _ata_entries(lines: Sequence[str]) -> list[Document]:
    """The entries in these lines, up to the next log's title."""
    table: list[Document] = []
    for line in lines:
        if line.startswith("SMART "):
            break
        if start := _ATA_ENTRY.match(line):
            table.append({"error_number": int(start[1]), "lifetime_hours": int(start[2])})
        elif not table:
            continue
        elif line.startswith("Commands leading"):
            table[-1]["previous_commands"] = []
        elif "previous_commands" in table[-1]:
            if command := _COMMAND.match(line):
                table[-1]["previous_commands"].append({"registers": {"command": int(command[1], 16)}})
        elif registers := _EXTENDED.match(line) or _SUMMARY.match(line):
            address = bytes.fromhex(registers[3])
            table[-1]["completion_registers"] = {
                "error": int(registers[1], 16),
                "status": int(registers[2], 16),
                "lba": int.from_bytes(address, "big" if registers.re is _EXTENDED else "little"),
            }
    return table


def nvme_error_entries(lines: Sequence[str]) -> Iterator[Document]:
    """The entries of an NVMe drive's error log."""
    for entry in matches(_NVME_ENTRY, lines):
        yield {
            "error_count": int(entry[1]),
            # The lowest bit is the queue's phase tag.
            "status_field": {"value": int(entry[2], 16) >> 1},
        }
