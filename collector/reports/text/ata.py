"""The ATA part of a text report: the attribute table, device statistics and logs."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any

from driveagent.collector.reports.text.error_log import ata_error_log
from driveagent.collector.reports.text.lines import Part, first, matches, pysmart_parsers, starting_at
from driveagent.collector.reports.text.raw_values import raw_value, stated_hours
from driveagent.collector.reports.text.self_test_log import ata_self_tests
from driveagent.support.json_fields import Document, present

TABLE_TITLE = "Vendor Specific SMART Attributes with Thresholds:"
TABLE_HEADER = "ID# ATTRIBUTE_NAME "
ROW_START = r"(\d{1,3}) (\S+) (0x[0-9a-f]{4}|[P-][O-][S-][R-][C-][K-]\+?)(?= |$)"

_SCORE = r" (\d{1,3}|---)"
# `-a` spells out the type and the updating, which `-x` leaves to the flags.
_ROW = re.compile(
    rf"{ROW_START}{_SCORE * 3}(?: (?:Pre-fail|Old_age)(?: Always| Offline)?)?"
    r" (-|NOW|Past|FAILING_NOW|In_the_past) (\S.*)"
)
_WHEN_FAILED = {"NOW": "now", "FAILING_NOW": "now", "Past": "past", "In_the_past": "past"}
# No attribute after this one counts errors that we judge.
_LAST_ERROR_COUNTER = 199
# Only `-a` and `-x` print these, and both go on to the logs.
_GENERAL_VALUES = "General SMART Values:"
_NO_TABLE = r"Read SMART Data failed|Smartctl: SMART Read Values failed"
_AFTER_SELF_TESTS = r".*Selective [Ss]elf|No self-tests have|.*Self-test Log not supp"
_AFTER_STATISTICS = r"(Read )?SATA Phy Event Counters|Pending Defects log"
# Older releases print the page in decimal and no flags. There, a tilde marks a normalised value.
_STATISTIC = r"(0x[0-9a-f]{2}|\d{1,3}) (0x[0-9a-f]{3}) \d (-?\d{1,20})~? \S"


def ata_part(lines: Sequence[str]) -> Part:
    """Parses an ATA text report into smartctl's JSON keys, and notes whether it was cut short."""
    # Where the drive is failing, a short table of the failed attributes can come before the whole one.
    table = starting_at(TABLE_TITLE, lines) or lines
    rows = _attributes(table)
    document = {
        "ata_smart_attributes": {"table": rows} if rows else None,
        "ata_device_statistics": {"pages": list(_statistics(lines))},
        "ata_smart_self_test_log": {"standard": {"table": list(ata_self_tests(lines))}},
        "power_on_time": {"hours": next((stated_hours(row) for row in rows if row["id"] == 9), None)},
        **_temperatures(lines, rows),
        **_logs(lines),
    }
    has_end = _has_end(lines)
    # A paste of `-A` tends to lose the empty line at its end.
    reaches_far = has_end or any(row["id"] >= _LAST_ERROR_COUNTER for row in rows[-1:])
    is_whole = reaches_far and _is_unbroken(table, rows)
    return Part(
        present(document),
        lacks_counters=not is_whole and not first(_NO_TABLE, lines),
        lacks_logs=(bool(rows) and not has_end) or _lacks_logs(lines, starting_at(TABLE_HEADER, table)),
    )


def _attributes(lines: Sequence[str]) -> list[Document]:
    """Parses the attribute table with pySMART.

    Each row is first rewritten in the layout of `-a`, the only one that pySMART reads.
    """
    found = [row for row in map(_ROW.fullmatch, lines) if row and int(row[1]) < 256]
    restated = [
        f"{row[1]} {row[2]} {_flags(row[3]):#06x} {row[4].replace('-', '0')} {row[5].replace('-', '0')} "
        f"{row[6]} type updated {row[7]} {row[8]}"
        # Of two rows with one id, pySMART keeps the last, and the JSON's reader the first.
        for row in reversed(found)
    ]
    parsed = pysmart_parsers().AtaAttributes(iter([TABLE_TITLE, *restated, ""])).legacyAttributes
    as_written = {int(row[1]): row for row in reversed(found)}
    return [_attribute(attribute, as_written[attribute.num]) for attribute in parsed if attribute]


def _flags(written: str) -> int:
    """An attribute's flags as a number, from `0x0033` or `PO--CK`."""
    if written.startswith("0x"):
        return int(written, 16)
    return sum(1 << bit for bit, letter in enumerate(written[:6]) if letter != "-")


def _attribute(attribute: Any, row: re.Match[str]) -> Document:
    """Converts one of pySMART's attributes into a row of smartctl's JSON table."""
    return {
        "id": attribute.num,
        "name": attribute.name,
        "value": None if row[4] == "---" else attribute.value_int,
        "worst": None if row[5] == "---" else attribute.worst,
        "thresh": attribute.thresh,
        "when_failed": _WHEN_FAILED.get(attribute.when_failed, ""),
        "flags": {"prefailure": bool(attribute.flags & 1)},
        "raw": {"value": raw_value(attribute.num, attribute.name, attribute.raw), "string": attribute.raw},
    }


def _is_unbroken(lines: Sequence[str], rows: list[Document]) -> bool:
    """Whether all attribute rows follow the table's header, with no gap and no damaged row."""
    body = [line for line in starting_at(TABLE_HEADER, lines)[1:] if line]
    count = len(list(matches(ROW_START, lines)))
    in_order = len(body) >= count and all(map(_ROW.fullmatch, body[:count]))
    return bool(rows) and in_order


def _has_end(lines: Sequence[str]) -> bool:
    """Whether the legend of `-x`, a log, or the empty line that ends `-A` follows the table's last row."""
    last = max((index for index, line in enumerate(lines) if _ROW.fullmatch(line)), default=len(lines))
    after = lines[last + 1 :]
    if first(r"\|+_ |SMART \w|General Purpose", after):
        return True
    is_all = first(f"{_GENERAL_VALUES}|{TABLE_HEADER}FLAGS", lines)
    return not is_all and len(after) > 1 and not after[0]


def _lacks_logs(lines: Sequence[str], after_header: Sequence[str]) -> bool:
    """Whether the output of `-a` or `-x` stops before the end of its logs."""
    if first("(Read )?(General Purpose|GP) Log Directory", lines):
        return not first(_AFTER_STATISTICS, after_header)
    return bool(first(_GENERAL_VALUES, lines)) and not first(_AFTER_SELF_TESTS, after_header)


def _statistics(lines: Sequence[str]) -> Iterator[Document]:
    """The device statistics, in the layout of smartctl's JSON."""
    for row in matches(_STATISTIC, starting_at("Page Offset Size", lines)):
        page = int(row[1], 16 if row[1].startswith("0x") else 10)
        yield {"number": page, "table": [{"offset": int(row[2], 16), "value": int(row[3])}]}


def _temperatures(lines: Sequence[str], rows: list[Document]) -> Document:
    """The temperature limits from the SCT logs, and the current temperature if no attribute has it."""
    current = first(r"Current Temperature: (-?\d{1,3}) Celsius", lines)
    operating = first(r"Specified Max Operating Temperature: (\d{1,3}) Celsius", lines)
    limit = first(r"Min/Max Temperature Limit: \S+/ ?(\d{1,3}) Celsius", lines)
    has_attribute = any(row["id"] in (190, 194) and "Temperature" in row["name"] for row in rows)
    temperatures = {
        "current": int(current[1]) if current and not has_attribute else None,
        "limit_max": int(limit[1]) if limit else None,
    }
    return {
        "temperature": present(temperatures),
        "ata_sct_status": {"temperature": {"op_limit_max": int(operating[1])}} if operating else None,
    }


def _logs(lines: Sequence[str]) -> Document:
    """The error log and the SATA phy event counters, under smartctl's JSON keys."""
    events = matches(r"(0x[0-9a-f]{4}) \d (\d{1,20})\+? \S", starting_at("SATA Phy Event Counters", lines))
    return {
        "ata_smart_error_log": ata_error_log(lines),
        "sata_phy_event_counters": {
            "table": [{"id": int(row[1], 16), "value": int(row[2])} for row in events]
        },
    }
