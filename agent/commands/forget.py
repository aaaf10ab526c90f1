"""`driveagentctl forget`: stops expecting a drive, and keeps what became of it as a label."""

from __future__ import annotations

import time
from argparse import Namespace

from driveagent.agent.alerts import actions
from driveagent.agent.commands.usable_config import usable_config
from driveagent.agent.documents import label_document
from driveagent.agent.state import store
from driveagent.agent.state.database import changing_state
from driveagent.agent.state.lookup import find_drives
from driveagent.support.command_line import Result
from driveagent.support.terminal import wrap


def run(arguments: Namespace) -> Result:
    """Forget the named drives, and label each as failed or retired."""
    config, lines = usable_config(arguments), []
    with changing_state(config.state_dir) as state:
        # After a swap, the path in the alert leads to the healthy successor.
        drives = find_drives(store.load_drives(state), arguments.drives, missing_first=True)
        for drive in drives:
            actions.forget(state, config, drive, time.time(), arguments.outcome, arguments.note)
        labels = store.load_labels(state)[-len(drives) :]
    for drive in drives:
        lines += wrap(f"Forgot {drive.title}, as {arguments.outcome}.")
        if not drive.absent_scans:
            lines.append(
                "It was attached at the last poll. If it still is at the next, it will be listed again."
            )
            lines.append("Pulling it will raise no alert.")
    return Result({"labels": list(map(label_document, labels))}, lines)
