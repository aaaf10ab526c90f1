"""`driveagentctl alerts`: the open alerts, or all of them and what became of forgotten drives."""

from __future__ import annotations

import time
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence

from driveagent.agent.commands.usable_config import usable_config
from driveagent.agent.documents import alert_document, label_document
from driveagent.agent.state import store
from driveagent.agent.state.alert import Alert
from driveagent.agent.state.database import reading_state
from driveagent.agent.state.mutes import load_mutes
from driveagent.agent.views.summary import worst_alerts_first
from driveagent.support.clock import local_time
from driveagent.support.command_line import Result
from driveagent.support.terminal import shorten_piped, table


def run(arguments: Namespace) -> Result:
    """List the open alerts, worst first. `--all` adds the resolved ones and the labels, oldest first."""
    with reading_state(usable_config(arguments).state_dir) as state:
        drives = store.load_drives(state)
        alerts = worst_alerts_first(store.open_alerts(state).values(), drives)
        alerts += (
            [each for each in store.all_alerts(state) if each.resolved is not None] if arguments.all else []
        )
        labels = store.load_labels(state) if arguments.all else []
        mutes = load_mutes(state, time.time())
    document = {
        "alerts": [alert_document(alert, mutes) for alert in alerts],
        "labels": [label_document(label) for label in labels],
    }
    return Result(document, _lines(alerts, labels, {each.id: each.name for each in drives if each.name}))


def _lines(alerts: Sequence[Alert], labels: Sequence[store.Label], names: Mapping[str, str]) -> Iterator[str]:
    """Format the table of alerts, and that of forgotten drives. `names` has the drives' names by id."""
    if alerts:
        rows = [
            (alert.id, local_time(alert.opened), alert.level, _state_cell(alert), _description_cell(alert))
            for alert in alerts
        ]
        yield from table([("ALERT", "OPENED", "LEVEL", "STATE", "WHAT"), *rows])
    else:
        yield "no alerts"
    if labels:
        forgotten = [
            (local_time(each.time), each.outcome, _drive_cell(each.drive, names), each.note or "")
            for each in labels
        ]
        yield ""
        yield from table([("FORGOTTEN", "AS", "DRIVE", "NOTE"), *forgotten])


def _drive_cell(identifier: str, names: Mapping[str, str]) -> str:
    """Return a forgotten drive's id, after its name if it has one."""
    return shorten_piped(f"{names[identifier]} ({identifier})" if identifier in names else identifier, 50)


def _state_cell(alert: Alert) -> str:
    """Return the word for an alert's state."""
    if alert.resolved is not None:
        return "taken over" if alert.taken_over else "resolved"
    if alert.cleared is not None:
        return "clearing"
    return "acknowledged" if alert.acknowledgement else "open"


def _description_cell(alert: Alert) -> str:
    """Return an alert's title, reasons, resolution and note, one on each line."""
    ending = [f"{_state_cell(alert)}: {alert.resolution}"] if alert.resolution else []
    if (accepted := alert.acknowledgement) and (accepted.by or accepted.note):
        ending.append(
            ": ".join(
                filter(None, (f"acknowledged by {accepted.by}" if accepted.by else "note", accepted.note))
            )
        )
    return "\n".join((alert.title, *(reason.text for reason in alert.reasons), *ending))
