"""What an operator can do to the state, from driveagentctl or from the server's dashboard."""

from __future__ import annotations

from collections.abc import Sequence

from driveagent.agent.alerts import lifecycle
from driveagent.agent.alerts.pull_safety import PullJudge
from driveagent.agent.alerts.replacements import was_alerting
from driveagent.agent.config.defaults import Config
from driveagent.agent.events import Event, queue_events
from driveagent.agent.state import store
from driveagent.agent.state.alert import Alert, Change
from driveagent.agent.state.arrays import load_contents, load_groups
from driveagent.agent.state.database import Database
from driveagent.agent.state.drive import Drive
from driveagent.agent.state.replacement import Replacement
from driveagent.model.swap import Outcome
from driveagent.support.errors import InputError


def acknowledge(
    database: Database,
    config: Config,
    alert: Alert,
    now: float,
    note: str | None,
    until: float | None = None,
    by: str | None = None,
) -> Alert:
    drive = next((drive for drive in store.load_drives(database) if drive.id == alert.drive_id), None)
    alert = lifecycle.acknowledge(alert, drive.signals if drive else {}, now, note, until, by)
    store.save_alert(database, alert)
    queue_events(database, config, [Event("alert", drive, change=Change("acknowledged", alert))], now)
    return alert


def unacknowledge(database: Database, config: Config, alert: Alert, now: float) -> Alert:
    drive = next((drive for drive in store.load_drives(database) if drive.id == alert.drive_id), None)
    alert = alert._replace(acknowledgement=None)
    store.save_alert(database, alert)
    queue_events(database, config, [Event("alert", drive, change=Change("unacknowledged", alert))], now)
    return alert


def forget(
    database: Database,
    config: Config,
    drive: Drive,
    now: float,
    outcome: Outcome | None,
    note: str | None = None,
) -> None:
    """Take a drive off the list, resolve its alerts, and label it with its outcome.

    Without an outcome, as for a drive that moved to another host, no label is kept.
    """
    swap = drive.replacement
    if swap and swap.is_planned and outcome and (drive.hidden or drive.absent_scans):
        swap = swap._replace(outcome=outcome, finished=swap.finished or now)
    else:
        # A drive that is still attached is listed again, and then leaves without a word.
        finished = now if drive.absent_scans else swap.finished if swap else None
        swap = Replacement(now, note, outcome, is_planned=False, finished=finished) if outcome else None
    drive = drive._replace(replacement=swap)
    store.save_drives(database, [drive._replace(hidden=True)])
    events = []
    why = (
        f"the drive was removed from the list as {outcome}" if outcome else "the drive moved to another host"
    )
    for alert in (each for each in store.open_alerts(database).values() if each.drive_id == drive.id):
        alert = alert._replace(resolved=now, resolution=f"{why} ({note})" if note else why)
        store.save_alert(database, alert)
        events.append(Event("alert", drive, change=Change("resolved", alert)))
    if outcome:
        store.save_label(
            database, store.Label(drive.id, drive.identity.model, drive.identity.serial, now, outcome, note)
        )
        events.append(Event("label", drive, label={"outcome": outcome, "note": note}))
    else:
        events.append(Event("removed", drive))
    queue_events(database, config, events, now)


def with_swaps_started(
    database: Database, drives: Sequence[Drive], now: float, outcome: Outcome | None, note: str | None
) -> list[Drive]:
    """The drives, each with a swap that starts now. For one that has a swap already, the time begins anew."""
    alerts, started = store.open_alerts(database), []
    for drive in drives:
        before = drive.replacement or Replacement(now)
        was_failing = before.was_failing or was_alerting(drive, alerts)
        swap = Replacement(now, note or before.note, outcome or before.outcome, was_failing)
        started.append(drive._replace(replacement=swap))
    return started


def cancel_replacement(database: Database, config: Config, drive: Drive, now: float) -> Drive:
    """Call off a drive's swap. One that has gone keeps its label."""
    if not (drive.replacement and drive.replacement.is_planned) or drive.replaced_by:
        raise InputError(f"{drive.title} is not being replaced, so there is nothing to cancel")
    drive = drive._replace(replacement=drive.replacement._replace(is_planned=False) if drive.hidden else None)
    return save_and_tell(database, config, [drive], now)[0]


def save_and_tell(database: Database, config: Config, changed: Sequence[Drive], now: float) -> list[Drive]:
    """Store drives, decide every drive's `pull` anew, and queue an event for each drive that now differs.

    Returns the changed drives as they are stored.
    """
    before = {drive.id: drive for drive in store.load_drives(database)}
    drives = list({**before, **{drive.id: drive for drive in changed}}.values())
    judge = PullJudge(drives, load_groups(database), load_contents(database))
    after = {drive.id: drive for drive in judge.with_answers(drives)}
    different = [drive for key, drive in after.items() if drive != before.get(key)]
    store.save_drives(database, different)
    queue_events(database, config, [Event("state", drive) for drive in different if not drive.hidden], now)
    return [after[drive.id] for drive in changed]
