"""`driveagentctl import-smartd`: adds the days that a drive's history lacks, from smartd's attribute logs."""

from __future__ import annotations

import os
import time
from argparse import Namespace
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from driveagent.agent.commands.usable_config import usable_config
from driveagent.agent.config.defaults import Config
from driveagent.agent.events import Event, queue_events
from driveagent.agent.state import reading_history, store
from driveagent.agent.state.database import changing_state, reading_state
from driveagent.agent.state.drive import Drive
from driveagent.collector.histories.backblaze import columns_from_reading
from driveagent.collector.histories.smartd_log import (
    DEFAULT_FOLDER,
    Log,
    is_about,
    parse_name,
    read_log,
    reading_from_line,
)
from driveagent.collector.reading import Reading
from driveagent.model.wording import plural
from driveagent.support.command_line import Result
from driveagent.support.errors import InputError
from driveagent.support.terminal import wrap


class ImportResult(NamedTuple):
    """What one log file added to the history."""

    source: str
    # Its id. None for a log of a drive that is no longer here.
    drive: str | None = None
    days_added: int = 0
    days_known: int = 0
    damaged_lines: int = 0


class DriveLog(NamedTuple):
    """One file that has been read, with its drive. The log of a drive that is no longer here is empty."""

    file: Path
    drive: Drive | None = None
    log: Log = Log([], 0)


def run(arguments: Namespace) -> Result:
    """Import each named attribute log of smartd, or each one in a named folder."""
    config = usable_config(arguments)
    with reading_state(config.state_dir) as state:
        drives = {drive.id: drive for drive in store.visible_drives(state)}
    logs, errors = [], []
    for given in map(Path, arguments.paths or [DEFAULT_FOLDER]):
        try:
            files = _logs_in(given) if given.is_dir() else [given]
        except InputError as error:
            files = []
            errors.append((str(given), str(error)))
        for file in files:
            try:
                logs.append(_read(drives.values(), file, arguments.utc, is_named=file is given))
            except InputError as error:
                errors.append((str(file), str(error)))
    # A rotation splits a day between two files, and the day's last line is in the newer one.
    newest_first = sorted(range(len(logs)), key=lambda index: logs[index].log.days[-1:], reverse=True)
    imported = {index: _import(config, logs[index]) for index in newest_first}
    reports = [imported[index] for index in range(len(logs))]
    lines = [line for sentence in _sentences(reports, drives) for line in wrap(sentence)]
    return Result({"files": [each._asdict() for each in reports]}, lines, 3 if errors else 0, tuple(errors))


def _logs_in(folder: Path) -> list[Path]:
    """List the attribute logs in a folder, the rotated ones among them."""
    try:
        files = sorted(filter(parse_name, folder.iterdir()))
    except OSError as error:
        raise InputError(f"{folder}: cannot read it: {error.strerror}") from error
    if not files:
        raise InputError(f"{folder}: holds no attribute log; smartd writes them where its option -A says")
    return files


def _read(drives: Collection[Drive], file: Path, is_utc: bool, is_named: bool) -> DriveLog:
    """Find a log's drive, and read the days that its history can hold.

    A log of an unknown drive is an error only if the user named that file.
    """
    if not os.path.lexists(file):
        raise InputError(f"{file}: does not exist; name smartd's attribute logs, or their folder")
    if (name := parse_name(file)) is None:
        raise InputError(f"{file}: its name tells no drive; smartd's are like attrlog.MODEL-SERIAL.ata.csv")
    found = [drive for drive in drives if drive.last_read and is_about(name, drive.identity)]
    if len(found) > 1:
        raise InputError(f"{file}: fits {len(found)} drives that share a serial number, so it is left out")
    if not found and is_named:
        raise InputError(f"{file}: is about no drive that was read here; `driveagentctl status` lists them")
    if not found:
        return DriveLog(file)
    [drive] = found
    until = drive.last_read or 0
    return DriveLog(file, drive, read_log(file, name.protocol, reading_history.start(until), until, is_utc))


def _import(config: Config, found: DriveLog) -> ImportResult:
    """Add one log's days to the history of its drive."""
    file, drive, log = found
    if drive is None:
        return ImportResult(str(file))
    with changing_state(config.state_dir) as state:
        entries = reading_history.entries(state, drive.id)
        latest = Reading(
            drive.source,
            "active",
            drive.identity,
            drive.signals,
            raw=reading_history.latest_raw(state, drive.id),
        )
        # A bare model file may name Backblaze's columns, which the window then holds too.
        names = entries[-1].signals if entries else {}
        past = ((moment, reading_from_line(line, latest)) for moment, line in log.days)
        added = reading_history.fill(
            state,
            drive.id,
            [
                (moment, {**each.signals, **columns_from_reading(each, names)})
                for moment, each in past
                if each.signals
            ],
        )
        if added:
            queue_events(state, config, [Event("history", drive, history=added)], time.time())
    return ImportResult(str(file), drive.id, len(added), len(log.days) - len(added), log.damaged_lines)


def _sentences(reports: Collection[ImportResult], drives: dict[str, Drive]) -> Iterator[str]:
    """Say what each drive's logs added, and how many logs were left out."""
    for drive in dict.fromkeys(filter(None, (report.drive for report in reports))):
        own = [report for report in reports if report.drive == drive]
        added, known = sum(each.days_added for each in own), sum(each.days_known for each in own)
        damaged = sum(each.damaged_lines for each in own)
        origin = f" from {len(own)} logs" * (len(own) > 1)
        remarks = [f"{known} known already"] * bool(known)
        remarks += [f"{plural(damaged, 'damaged line')} passed over"] * bool(damaged)
        yield ", ".join([f"{drives[drive].title}: {plural(added, 'day')} added{origin}", *remarks])
    if others := sum(report.drive is None for report in reports):
        yield f"Left out {plural(others, 'log')} of drives that were not read here."
    if any(report.days_added for report in reports):
        yield "The trends count from the next poll; `systemctl reload driveagent` starts one now."
