"""One cycle, from a poll's readings to alerts. The daemon, `check` and `replay` all run it."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import NamedTuple

from driveagent.agent.alerts import conditions, replacements
from driveagent.agent.alerts.array_risk import array_conditions
from driveagent.agent.alerts.conditions import AlertCondition
from driveagent.agent.alerts.endings import without_condition
from driveagent.agent.alerts.lifecycle import step
from driveagent.agent.alerts.pull_safety import PullJudge
from driveagent.agent.config.overrides import override_for
from driveagent.agent.config.policy import Policy
from driveagent.agent.judging import bad_batches, judge
from driveagent.agent.state import store
from driveagent.agent.state.alert import Alert, Change
from driveagent.agent.state.database import Database, Fact, get_fact, set_fact
from driveagent.agent.state.drive import Drive
from driveagent.agent.topology.placement import Survey, place
from driveagent.agent.tracking import ExtraPoll, track
from driveagent.collector.reading import SCAN_FAILED, Poll
from driveagent.model.history import WINDOW_DAYS
from driveagent.support.clock import DAY

# How many scans in a row have failed.
_FAILED_SCANS = Fact("failed_scans", int, 0)


class CycleResult(NamedTuple):
    """The drives and the changes to alerts that one cycle leaves."""

    # One for each reading, in order, then the others.
    drives: list[Drive]
    changes: list[Change]
    # As they were before the poll.
    known: list[Drive]
    # Those that have gone as planned, in this poll.
    replaced: list[Drive]


def run_cycle(
    database: Database,
    poll: Poll,
    policy: Policy,
    now: float,
    survey: Survey | None = None,
    extra: ExtraPoll | None = None,
) -> CycleResult:
    """Match a poll's readings to the drives, judge them, update the alerts, and store all of that.

    The caller holds the transaction, so that a poll is stored whole or not at all.
    """
    known = store.load_drives(database)
    alerts = store.open_alerts(database)
    acknowledged = {subject for subject, alert in alerts.items() if alert.acknowledgement}

    tracked = track(known, poll, policy.devices, now, extra)
    drives = judge(database, tracked, policy, acknowledged, now, is_extra=extra is not None)
    drives = [drive._replace(name=override_for(policy.overrides, drive.identity).name) for drive in drives]
    if survey:
        drives = place(drives, survey, policy.overrides, now)
    drives, replaced, remarks = replacements.follow(drives, alerts, now)
    if survey and remarks:
        # What their arrays say of them counts again.
        drives = place(drives, survey, policy.overrides, now)
    _save_labels(database, replaced, now)
    # A broken smartctl makes every drive unreadable, and none of them failing.
    judged = [
        drive._replace(failed_polls=0) if drive.cause_code == SCAN_FAILED else drive for drive in drives
    ]
    if survey:
        drives = PullJudge(judged, survey.groups, survey.contents).with_answers(drives)
    visible = [drive for drive in drives if not drive.hidden]
    trouble = conditions.HostTrouble(
        poll.scan_error, _count_failed_scans(database, poll), policy.config_error
    )
    batches = bad_batches(database, visible, policy, now)
    current = [
        each._replace(remark=remarks.get(each.subject))
        for each in conditions.gather(visible, trouble, batches, alerts, policy.alert_on_watch)
    ]
    current += array_conditions(survey.groups if survey else (), [each for each in judged if not each.hidden])
    changes = _update_alerts(database, alerts, current, known, drives, policy, now)

    store.save_drives(database, drives)
    kept = {drive.id for drive in drives if not _has_expired(drive, now)}
    store.delete_drives(database, {drive.id for drive in known} - kept)
    return CycleResult(visible, changes, known, replaced)


def _save_labels(database: Database, replaced: Iterable[Drive], now: float) -> None:
    """Record the outcome of each drive that has gone in a planned swap."""
    for drive in replaced:
        if (swap := drive.replacement) and swap.is_planned and swap.outcome:
            model, serial = drive.identity.model, drive.identity.serial
            store.save_label(database, store.Label(drive.id, model, serial, now, swap.outcome, swap.note))


def _count_failed_scans(database: Database, poll: Poll) -> int:
    """Count the scans that have failed in a row, with this poll's."""
    failed_scans = get_fact(database, _FAILED_SCANS) + 1 if poll.scan_error else 0
    set_fact(database, _FAILED_SCANS, failed_scans)
    return failed_scans


def _update_alerts(
    database: Database,
    alerts: dict[str, Alert],
    current: Collection[AlertCondition],
    known: Iterable[Drive],
    drives: Iterable[Drive],
    policy: Policy,
    now: float,
) -> list[Change]:
    """Open, update and resolve the alerts to match the current conditions, and return what is news."""
    unrenewed, by_id = dict(alerts), {drive.id: drive for drive in drives}
    updates = [
        step(unrenewed.pop(each.subject, None), each, now, policy.voting.quiet_period) for each in current
    ]
    before = {drive.id: drive for drive in known}
    updates += [without_condition(alert, by_id, before, current, policy, now) for alert in unrenewed.values()]
    for alert, _ in updates:
        store.save_alert(database, alert)
    return [Change(kind, alert) for alert, kind in updates if kind]


def _has_expired(drive: Drive, now: float) -> bool:
    """Whether a drive has been off the list for so long that its history can be deleted."""
    gone = drive.replacement.finished if drive.replacement and drive.replacement.is_planned else None
    return drive.hidden and now - (gone or drive.last_read or drive.first_seen) > WINDOW_DAYS * DAY
