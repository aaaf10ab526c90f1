"""`driveagentctl status`: the drives, worst first, and whether the picture can be trusted."""

from __future__ import annotations

import time
from argparse import Namespace
from collections.abc import Iterator

from driveagent.agent import lock
from driveagent.agent.clock import ago, local_time, timestamp
from driveagent.agent.commands import Result
from driveagent.agent.config import Config
from driveagent.agent.config_file import load_config
from driveagent.agent.database import reading_state
from driveagent.agent.documents import Document, alert_document, drive_document
from driveagent.agent.drive_table import drive_table
from driveagent.agent.mutes import WHOLE_HOST
from driveagent.agent.outbox import UPSTREAM
from driveagent.agent.picture import Picture, Receiver, take_picture
from driveagent.agent.summary import exit_code, tally
from driveagent.agent.terminal import wrap
from driveagent.collector.errors import StateError
from driveagent.model.wording import plural

FIRST_POLL_SECONDS = 8


def run(arguments: Namespace) -> Result:
    config = load_config(arguments.config)
    picture, now = _await_picture(config), time.time()
    is_running = lock.holder(config.state_dir) is not None
    is_doubtful = picture.last_poll.is_stale(now) or bool(picture.last_poll.problems)
    return Result(
        _document(picture, config, is_running, now) if arguments.json else {},
        _lines(picture, config, is_running, now),
        exit_code(picture.drives, is_doubtful),
    )


def _await_picture(config: Config) -> Picture:
    """Someone who has just installed the service should see drives, not be told to try again."""
    deadline = time.monotonic() + FIRST_POLL_SECONDS
    while True:
        is_running = lock.holder(config.state_dir) is not None
        with reading_state(config.state_dir) as state:
            if picture := take_picture(state, config, time.time()):
                return picture
        if not is_running or time.monotonic() > deadline:
            cause = (
                "the first poll is under way" if is_running else "driveagentd stopped before its first poll"
            )
            raise StateError(f"{config.state_dir}: no readings yet: {cause}")
        time.sleep(0.2)


def _document(picture: Picture, config: Config, is_running: bool, now: float) -> Document:
    return {
        "host": {
            "name": config.host_name,
            "last_poll": timestamp(picture.last_poll.time),
            "stale": picture.last_poll.is_stale(now),
            "daemon_running": is_running,
            "problems": picture.problems,
            "dropped_events": picture.dropped,
        },
        "drives": [
            drive_document(drive, picture.alerts.get(drive.id), picture.mutes) for drive in picture.drives
        ],
        "alerts": [alert_document(alert, picture.mutes) for alert in picture.alerts.values()],
        "receivers": [
            {
                "name": name,
                "error": delivery.error,
                "last_success": timestamp(delivery.last_success),
                **backlog._asdict(),
            }
            for name, delivery, backlog in picture.receivers
        ],
    }


def _lines(picture: Picture, config: Config, is_running: bool, now: float) -> Iterator[str]:
    facts = [tally(picture.drives), f"polled {ago(picture.last_poll.time, now)}"]
    facts += [_upstream(receiver) for receiver in picture.receivers if receiver.name == UPSTREAM]
    facts += [] if is_running else ["daemon not running"]
    yield from wrap(f"{config.host_name}: {' · '.join(facts)}")
    for notice in _notices(picture, is_running, now):
        yield from wrap(notice)
    if picture.drives:
        remarks = {key: f"(muted until {local_time(until)})" for key, until in picture.mutes.items()}
        remarks.update(
            {key: "(acknowledged)" for key, alert in picture.alerts.items() if alert.acknowledgement}
        )
        yield ""
        yield from drive_table(picture.drives, "DEVICE", remarks, most_reasons=2)


def _upstream(receiver: Receiver) -> str:
    if receiver.delivery.error:
        return "upstream failing"
    return (
        f"{receiver.backlog.waiting:,} queued for upstream"
        if receiver.backlog.waiting
        else "upstream in sync"
    )


def _notices(picture: Picture, is_running: bool, now: float) -> Iterator[str]:
    yield from picture.problems
    if is_stale := picture.last_poll.is_stale(now):
        yield "The data is stale; `driveagentctl doctor` says why."
    if not is_running and (picture.last_poll.by_daemon or is_stale):
        yield "driveagentd has stopped; start it with `systemctl start driveagent`."
    for name, delivery, backlog in picture.receivers:
        if delivery.error:
            yield f"{name}: {delivery.error} ({plural(backlog.waiting, 'message')} kept)"
        if backlog.set_aside:
            yield f"{name}: {plural(backlog.set_aside, 'message')} rejected and set aside; the log says why"
    if picture.dropped and any(receiver.backlog.waiting for receiver in picture.receivers):
        yield f"The outbox was full, and {plural(picture.dropped, 'old reading')} had to be dropped."
    if WHOLE_HOST in picture.mutes:
        yield f"Notifications are muted until {local_time(picture.mutes[WHOLE_HOST])}."
    for alert in picture.host_alerts:
        yield f"{alert.level}: {alert.reasons[0].text}"
