"""`driveagentctl status`: the drives, worst first, and whether that data can be trusted."""

from __future__ import annotations

import time
from argparse import Namespace
from collections.abc import Iterator

from driveagent.agent.commands.usable_config import usable_config
from driveagent.agent.config.defaults import Config
from driveagent.agent.documents import alert_document, drive_document
from driveagent.agent.state import lock
from driveagent.agent.state.alert import alerts_on
from driveagent.agent.state.database import reading_state
from driveagent.agent.state.drive import Drive
from driveagent.agent.state.mutes import WHOLE_HOST
from driveagent.agent.state.outbox import UPSTREAM
from driveagent.agent.views.drive_table import drive_table
from driveagent.agent.views.exit_codes import CRITICAL
from driveagent.agent.views.host_status import HostStatus, Receiver, read_host_status
from driveagent.agent.views.summary import exit_code, tally
from driveagent.model.news import ARRAY
from driveagent.model.wording import plural
from driveagent.support.clock import ago, local_time, timestamp
from driveagent.support.command_line import Result
from driveagent.support.errors import StateError
from driveagent.support.json_fields import Document
from driveagent.support.terminal import wrap

FIRST_POLL_SECONDS = 20


def run(arguments: Namespace) -> Result:
    """List the drives as the last poll left them, and return the exit code of the worst."""
    config = usable_config(arguments)
    host_status, now = _await_host_status(config), time.time()
    is_running = lock.holder(config.state_dir) is not None
    is_doubtful = host_status.last_poll.is_stale(now) or bool(host_status.last_poll.problems)
    is_array_at_risk = any(
        alert.subject.startswith(ARRAY) and alert.cleared is None for alert in host_status.host_alerts
    )
    return Result(
        _document(host_status, config, is_running, now) if arguments.json else {},
        _lines(host_status, config, is_running, now),
        CRITICAL if is_array_at_risk else exit_code(host_status.drives, is_doubtful),
    )


def _await_host_status(config: Config) -> HostStatus:
    """Read the host's status. If the daemon is still in its first poll, wait a while for it."""
    deadline = time.monotonic() + FIRST_POLL_SECONDS
    while True:
        is_running = lock.holder(config.state_dir) is not None
        with reading_state(config.state_dir) as state:
            if host_status := read_host_status(state, config, time.time()):
                return host_status
        if not is_running or time.monotonic() > deadline:
            cause = (
                "the first poll is under way" if is_running else "driveagentd stopped before its first poll"
            )
            raise StateError(f"{config.state_dir}: no readings yet: {cause}")
        time.sleep(0.2)


def _document(host_status: HostStatus, config: Config, is_running: bool, now: float) -> Document:
    """Return the host's status as JSON."""
    return {
        "host": {
            "name": config.host_name,
            "last_poll": timestamp(host_status.last_poll.time),
            "stale": host_status.last_poll.is_stale(now),
            "daemon_running": is_running,
            "problems": host_status.problems,
            "notes": host_status.last_poll.notes,
            "dropped_events": host_status.dropped,
        },
        "drives": [
            drive_document(drive, host_status.alerts.get(drive.id), host_status.mutes)
            for drive in host_status.drives
        ],
        "alerts": [alert_document(alert, host_status.mutes) for alert in host_status.alerts.values()],
        "receivers": [
            {
                "name": name,
                "error": delivery.error,
                "last_success": timestamp(delivery.last_success),
                **backlog._asdict(),
            }
            for name, delivery, backlog in host_status.receivers
        ],
    }


def _lines(host_status: HostStatus, config: Config, is_running: bool, now: float) -> Iterator[str]:
    """Format the headline, the notices and the table of drives."""
    facts = [tally(host_status.drives), f"polled {ago(host_status.last_poll.time, now)}"]
    facts += [_upstream_summary(receiver) for receiver in host_status.receivers if receiver.name == UPSTREAM]
    facts += [] if is_running else ["daemon not running"]
    yield from wrap(f"{config.host_name}: {' · '.join(facts)}")
    for notice in _notices(host_status, is_running, now):
        yield from wrap(notice)
    if host_status.drives:
        remarks = {drive.id: _remark(drive, host_status) for drive in host_status.drives}
        yield ""
        yield from drive_table(host_status.drives, "DEVICE", remarks, most_reasons=2)


def _remark(drive: Drive, host_status: HostStatus) -> str:
    """Say in brackets what keeps a drive from notifying anyone, if anything does."""
    if drive.replacement and drive.is_leaving:
        return "(being replaced)" if drive.replacement.is_planned else "(to be pulled)"
    for alert in alerts_on(drive.id, host_status.alerts):
        if (alert.cleared is not None or alert.acknowledgement) and not alert.subject.startswith(ARRAY):
            return "(acknowledged)" if alert.cleared is None else "(its alert is clearing)"
    until = host_status.mutes.get(drive.id)
    return f"(muted until {local_time(until)})" if until else ""


def _upstream_summary(receiver: Receiver) -> str:
    """Say in a few words whether the server has all the host's data."""
    if receiver.delivery.error:
        return "upstream failing"
    return (
        f"{receiver.backlog.waiting:,} queued for upstream"
        if receiver.backlog.waiting
        else "upstream in sync"
    )


def _notices(host_status: HostStatus, is_running: bool, now: float) -> Iterator[str]:
    """Yield a sentence for each thing that concerns the whole host, such as stale data."""
    yield from host_status.problems
    yield from host_status.last_poll.notes
    if is_stale := host_status.last_poll.is_stale(now):
        yield "The data is stale; `driveagentctl doctor` says why."
    if not is_running and (host_status.last_poll.by_daemon or is_stale):
        yield "driveagentd has stopped; start it with `systemctl start driveagent`."
    for name, delivery, backlog in host_status.receivers:
        if delivery.error:
            yield f"{name}: {delivery.error} ({plural(backlog.waiting + backlog.set_aside, 'message')} kept)"
        elif backlog.set_aside:
            yield f"{name}: {plural(backlog.set_aside, 'message')} rejected and set aside; the log says why"
    if host_status.dropped and any(receiver.backlog.waiting for receiver in host_status.receivers):
        yield f"The outbox was full, and {plural(host_status.dropped, 'old reading')} had to be dropped."
    if WHOLE_HOST in host_status.mutes:
        yield f"Notifications are muted until {local_time(host_status.mutes[WHOLE_HOST])}."
    for alert in host_status.host_alerts:
        yield from (f"{alert.level}: {reason.text}" for reason in alert.reasons if alert.cleared is None)
