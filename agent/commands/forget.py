"""`driveagentctl forget`: stops expecting a drive, and keeps what became of it as a label."""

from __future__ import annotations

import time
from argparse import Namespace

from driveagent.agent import store
from driveagent.agent.clock import timestamp
from driveagent.agent.commands import Result
from driveagent.agent.config_file import load_config
from driveagent.agent.database import changing_state
from driveagent.agent.lookup import find_drive
from driveagent.agent.terminal import wrap


def run(arguments: Namespace) -> Result:
    now = time.time()
    with changing_state(load_config(arguments.config).state_dir) as state:
        drive = find_drive(store.visible_drives(state), arguments.drive)
        label = store.Label(
            drive.id, drive.identity.model, drive.identity.serial, now, arguments.outcome, arguments.note
        )
        store.save_label(state, label)
        store.save_drives(state, [drive._replace(hidden=True)])
        if alert := store.open_alerts(state).get(drive.id):
            store.save_alert(state, alert._replace(resolved=now))
    lines = wrap(f"Forgot {drive.name}, as {label.outcome}.")
    if not drive.absent_scans:
        lines.append("It was attached at the last poll. If it still is at the next, it will be listed again.")
    return Result({"labels": [{**label._asdict(), "time": timestamp(now)}]}, lines)
