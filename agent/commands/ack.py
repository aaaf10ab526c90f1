"""`driveagentctl ack`: quiets an alert until the drive gets worse."""

from __future__ import annotations

import time
from argparse import Namespace

from driveagent.agent import actions, store
from driveagent.agent.commands import Result
from driveagent.agent.config_file import load_config
from driveagent.agent.database import changing_state
from driveagent.agent.documents import alert_document
from driveagent.agent.lookup import find_drive
from driveagent.agent.terminal import wrap
from driveagent.collector.errors import InputError


def run(arguments: Namespace) -> Result:
    config = load_config(arguments.config)
    with changing_state(config.state_dir) as state:
        drives, alerts = store.visible_drives(state), store.open_alerts(state)
        alert = next((each for each in alerts.values() if each.id == arguments.target), None)
        if alert is None:
            drive = find_drive(drives, arguments.target)
            if drive.id not in alerts:
                raise InputError(f"{drive.name} has no open alert; `driveagentctl alerts` lists them")
            alert = alerts[drive.id]
        alert = actions.acknowledge(state, config, alert, time.time(), arguments.note)
    lines = wrap(f"Acknowledged {alert.id} on {alert.title}. It returns if things get worse.")
    return Result({"alerts": [alert_document(alert)]}, lines)
