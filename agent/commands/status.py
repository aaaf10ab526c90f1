"""`driveagentctl status`: the drives, worst first, and whether the picture can be trusted."""

from __future__ import annotations

import os
import time
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence

from driveagent.agent import lock, store
from driveagent.agent.alerts import Alert
from driveagent.agent.clock import ago, timestamp
from driveagent.agent.commands import Result
from driveagent.agent.config_file import load_config
from driveagent.agent.database import reading_state
from driveagent.agent.documents import alert_document, drive_document
from driveagent.agent.drive import Drive
from driveagent.agent.drive_table import drive_table
from driveagent.agent.summary import exit_code, tally, worst_first
from driveagent.agent.terminal import wrap
from driveagent.collector.errors import StateError


def run(arguments: Namespace) -> Result:
    state_dir = load_config(arguments.config).state_dir
    with reading_state(state_dir) as state:
        last_poll = store.load_last_poll(state)
        drives = worst_first(store.visible_drives(state))
        alerts = store.open_alerts(state)
    is_running, now = lock.holder(state_dir) is not None, time.time()
    if last_poll is None:
        cause = "the first poll is under way" if is_running else "driveagentd stopped before its first poll"
        raise StateError(f"{state_dir}: no readings yet: {cause}")

    is_stale = last_poll.is_stale(now)
    notices = list(last_poll.problems)
    if is_stale:
        notices.append("The data is stale; `driveagentctl doctor` says why.")
    if not is_running and (last_poll.by_daemon or is_stale):
        notices.append("driveagentd has stopped; start it with `systemctl start driveagent`.")
    host = os.uname().nodename
    facts = [
        tally(drives),
        f"polled {ago(last_poll.time, now)}",
        *(() if is_running else ["daemon not running"]),
    ]
    document = {
        "host": {
            "name": host,
            "last_poll": timestamp(last_poll.time),
            "stale": is_stale,
            "daemon_running": is_running,
            "problems": list(last_poll.problems),
        },
        "drives": [drive_document(drive, alerts.get(drive.id)) for drive in drives],
        "alerts": [alert_document(alert) for alert in alerts.values()],
    }
    lines = _lines(f"{host}: {' · '.join(facts)}", notices, drives, alerts)
    return Result(document, lines, exit_code(drives, is_stale or bool(last_poll.problems)))


def _lines(
    headline: str, notices: list[str], drives: Sequence[Drive], alerts: Mapping[str, Alert]
) -> Iterator[str]:
    yield from wrap(headline)
    shared = [alert for subject, alert in alerts.items() if subject.startswith("host:")]
    for notice in notices + [f"{alert.level}: {alert.reasons[0].text}" for alert in shared]:
        yield from wrap(notice)
    if drives:
        yield ""
        yield from drive_table(
            drives, "DEVICE", {key for key, alert in alerts.items() if alert.acknowledgement}
        )
