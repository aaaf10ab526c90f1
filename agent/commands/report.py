"""`driveagentctl report`: what a warranty claim needs, also when the drive has gone."""

from __future__ import annotations

import time
from argparse import Namespace
from pathlib import Path

from driveagent.agent.commands.usable_config import usable_config
from driveagent.agent.documents import alert_document, drive_document, label_document, signals_document
from driveagent.agent.state import reading_history, smartctl_outputs, store
from driveagent.agent.state.database import reading_state
from driveagent.agent.state.lookup import find_drive
from driveagent.model.warranty.render import as_html, as_text
from driveagent.support.clock import timestamp
from driveagent.support.command_line import Result
from driveagent.support.errors import InputError
from driveagent.support.terminal import Verbatim, wrap


def run(arguments: Namespace) -> Result:
    """Make the named drive's warranty report, as text or HTML."""
    config = usable_config(arguments)
    with reading_state(config.state_dir) as state:
        drive = find_drive(store.load_drives(state), arguments.drive)
        report = {
            "host": config.host_name,
            "time": timestamp(time.time()),
            "drive": drive_document(drive),
            "readings": [
                {"time": timestamp(entry.time), "signals": signals_document(entry.signals)}
                for entry in reading_history.entries(state, drive.id)
            ],
            "alerts": [alert_document(each) for each in store.all_alerts(state) if each.subject == drive.id],
            "labels": [label_document(each) for each in store.load_labels(state) if each.drive == drive.id],
            "smartctl": smartctl_outputs.load(state, drive.id),
        }
    content = as_html(report) if arguments.html else as_text(report)
    if arguments.html in (None, "-"):
        return Result(report, map(Verbatim, content.splitlines()))
    try:
        Path(arguments.html).write_text(content, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(
            f"{arguments.html}: cannot write the report: {error.strerror}; name another file"
        ) from error
    return Result(report, wrap(f"Wrote the report on {drive.title} to {arguments.html}."))
