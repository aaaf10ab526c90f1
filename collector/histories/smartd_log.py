"""Parses smartd's attribute logs into one reading a day, for `import-smartd`."""

from __future__ import annotations

import io
import re
import time
from collections.abc import Iterator, Mapping
from datetime import datetime, timezone
from pathlib import Path
from typing import Any, NamedTuple

from driveagent.collector.histories.packed_files import SUFFIXES, open_unpacked
from driveagent.collector.reading import Findings, Identity, Reading
from driveagent.collector.reports.ata import read_ata
from driveagent.collector.reports.nvme import read_nvme
from driveagent.collector.reports.scsi import read_scsi
from driveagent.support.errors import InputError
from driveagent.support.json_fields import Document
from driveagent.support.text_files import detect_encoding

DEFAULT_FOLDER = Path("/var/lib/smartmontools")
# Real lines have under 2,000 characters.
LONGEST_LINE = 1 << 14
# Ten years at the usual half hour take about 0.1 GiB.
FILE_LIMIT_BYTES = 1 << 30
_DAY = 86400

# logrotate adds a number or a date, after the extension or before it, and then the compressor's suffix.
_ROTATION = r"(?:[-._]\d[-._\dT]*|\.old)?"
_NAME = re.compile(
    rf"(.*?)-(\w+)(?:-n\d+)?\.(ata|scsi|nvme){_ROTATION}\.csv{_ROTATION}(?:\.(?:{'|'.join(SUFFIXES)}))?",
    re.ASCII,
)
_TIME = r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d;"
_LINES = {
    "ata": re.compile(_TIME + r"(\s*\d{1,3};\d{1,3};\d{1,15};)+", re.ASCII),
    "scsi": re.compile(_TIME + r"(\s*[a-z][a-z-]*;\d{1,20}(\.\d{1,9})?;)+", re.ASCII),
    "nvme": re.compile(_TIME + r"(\s*[a-z][a-z-]*;-?\d{1,20};)+", re.ASCII),
}


class LogName(NamedTuple):
    """The drive that a log's file name identifies."""

    # The prefix and the model, as smartd spells them.
    start: str
    serial: str
    protocol: str


class Log(NamedTuple):
    """The usable lines of one attribute log."""

    # The last line of each UTC day, with its Unix time, oldest first.
    days: list[tuple[float, str]]
    damaged_lines: int


def parse_name(file: Path) -> LogName | None:
    """Splits a log's file name into model, serial number and protocol. None if it is not smartd's."""
    match = _NAME.fullmatch(file.name)
    return LogName(*match.groups()) if match else None


def is_about(name: LogName, identity: Identity) -> bool:
    """Whether the log with this file name belongs to the drive."""

    def letters(words: str | None) -> str:
        """The text's letters and digits in lower case. smartd alters the other characters."""
        return re.sub(r"[^a-z0-9]", "", (words or "").lower())

    return (
        name.protocol == identity.protocol
        and letters(name.serial) == letters(identity.serial) != ""
        and letters(name.start).endswith(letters(identity.model))
    )


def read_log(file: Path, protocol: str, since: float, until: float, is_utc: bool) -> Log:
    """Reads the last line of each day between `since` and `until`.

    Damaged lines, such as a crash leaves, are counted and skipped.
    """
    days: dict[int, tuple[float, str]] = {}
    good = damaged = 0
    # Two days early, to be safe in any time zone. Comparing text passes over years of lines quickly.
    earliest = time.strftime("%Y-%m-%d", time.gmtime(since - 2 * _DAY))
    for line in _lines(file):
        if not _LINES[protocol].fullmatch(line):
            damaged += 1
            continue
        good += 1
        if line < earliest:
            continue
        try:
            written = datetime.fromisoformat(line[:19])
            moment = (written.replace(tzinfo=timezone.utc) if is_utc else written).timestamp()
        except (ValueError, OverflowError):
            damaged += 1
            continue
        if since <= moment < until:
            days[int(moment // _DAY)] = moment, line
    if damaged and not good:
        raise InputError(
            f"{file}: no line is as smartd writes it for {protocol} drives; use the file as smartd saved it"
        )
    return Log(sorted(days.values()), damaged)


def _lines(file: Path) -> Iterator[str]:
    """The file's non-empty lines, decoded and stripped.

    Raises InputError if it is unreadable or too large, once unpacked.
    """
    room = FILE_LIMIT_BYTES
    too_large = InputError(f"{file}: larger than the limit of {FILE_LIMIT_BYTES >> 30} GiB; keep its end")
    try:
        if file.exists() and not file.is_file():
            raise InputError(f"{file}: is not a regular file")
        if file.stat().st_size > room:
            raise too_large
        with open_unpacked(file) as binary:
            start = binary.peek()
            # The zeros that a crash leaves near the start would pass for UTF-16.
            encoding = "utf-8" if re.match(rb"\0*\d{4}-", start) else detect_encoding(start)
            text = io.TextIOWrapper(binary, encoding, errors="replace")
            while line := text.readline(LONGEST_LINE):
                if (room := room - len(line)) < 0:
                    raise too_large
                if line := line.strip("\0\ufeff \t\n"):
                    yield line
    except OSError as error:
        raise InputError(f"{file}: cannot read it: {error.strerror}") from error


def reading_from_line(line: str, latest: Reading) -> Reading:
    """Turns a log line into a reading.

    The line has only numbers, so the attribute names come from `latest`, the drive's last real reading.
    """
    cells = [cell.strip() for cell in line.split(";")[1:-1]]
    if latest.identity.protocol == "ata":
        findings = _ata_findings(cells, latest)
    else:
        values = dict(zip(cells[::2], cells[1::2]))
        findings = _scsi_findings(values) if latest.identity.protocol == "scsi" else _nvme_findings(values)
    signals = {
        name: value
        for name, value in findings.signals.items()
        if name in latest.signals and (0 < value < 150 if name.endswith("_celsius") else 0 <= value < 1 << 63)
    }
    return Reading(latest.source, "active", latest.identity, signals, raw=findings.raw)


def _ata_findings(cells: list[str], latest: Reading) -> Findings:
    """Decodes a line's ATA attributes into signals.

    A signal is kept only if the same decoding reproduces its value in `latest`, which rules out hours that
    are counted in minutes.
    """
    known = latest.raw.get("attributes", {})
    logged = {
        number: {**known.get(number, {}), "value": int(value), "raw": int(raw)}
        for number, value, raw in zip(cells[::3], cells[1::3], cells[2::3])
    }
    findings, today = (read_ata(_ata_report(each), latest.identity) for each in (logged, known))
    trusted = {name for name, value in today.signals.items() if latest.signals.get(name) == value}
    return findings._replace(
        signals={name: findings.signals[name] for name in trusted & findings.signals.keys()}
    )


def _ata_report(attributes: Mapping[str, Mapping[str, Any]]) -> Document:
    """Wraps logged attributes in the JSON layout of a smartctl report."""
    table = [
        {**attribute, "id": int(number), "raw": {"value": attribute.get("raw")}}
        for number, attribute in attributes.items()
    ]
    return {"in_smartctl_database": True, "ata_smart_attributes": {"table": table}}


def _scsi_findings(values: Mapping[str, str]) -> Findings:
    """Decodes the values of a SCSI drive's log line into signals."""
    counters = {
        kind: {
            "gigabytes_processed": values.get(f"{kind}-gb-processed"),
            "total_uncorrected_errors": values.get(f"{kind}-total-unc-errors"),
        }
        for kind in ("read", "write", "verify")
    }
    temperature = {"temperature_1": {"current": values.get("temperature")}}
    return read_scsi({"scsi_error_counter_log": counters, "scsi_environmental_reports": temperature})


def _nvme_findings(values: Mapping[str, str]) -> Findings:
    """Decodes the values of an NVMe drive's log line into signals."""
    log = {name.replace("-", "_"): value for name, value in values.items()}
    return read_nvme({"nvme_smart_health_information_log": log})
