"""What becomes of an open alert whose condition is gone: it waits, resolves, or is taken over by others."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from driveagent.agent.alerts.array_risk import has_recovered
from driveagent.agent.alerts.conditions import AlertCondition
from driveagent.agent.alerts.lifecycle import clear
from driveagent.agent.alerts.resolutions import resolution, takeover, unlisted
from driveagent.agent.config.overrides import override_for
from driveagent.agent.config.policy import Policy
from driveagent.agent.state.alert import BATCH, SMARTCTL, WATCH, Alert
from driveagent.agent.state.drive import UNREADABLE_POLLS, Drive
from driveagent.collector.reading import SCAN_FAILED
from driveagent.model.news import ARRAY


def without_condition(
    alert: Alert,
    drives: Mapping[str, Drive],
    before: Mapping[str, Drive],
    current: Collection[AlertCondition],
    policy: Policy,
    now: float,
) -> tuple[Alert, str | None]:
    """The next state of an open alert whose condition is gone, and `resolved` if it ends now.

    `drives` and `before` have the drives by id, after and before the poll.
    """
    drive, named = drives.get(alert.drive_id or ""), list(filter(None, map(drives.get, alert.drives)))
    is_unlisted = alert.drive_id and (drive is None or drive.hidden)
    if not is_unlisted:
        if drive and drive.is_leaving and alert.cleared is None:
            return alert, None  # It is to resolve as replaced.
        if alert.subject.startswith(ARRAY) and not has_recovered(alert, named):
            return alert, None
        alert, is_over = clear(alert, now, policy.voting.quiet_period)
        if not (is_over or _cannot_return(alert, named)):
            return alert, None

    # By the id of each drive that the alert stood for, the conditions that carry it on.
    heirs = {each.id: _heirs(alert, each, current) for each in _concerned(alert, drives, before)}
    if passed_on := [drives[key] for key, found in heirs.items() if found]:
        reasons = [reason for found in heirs.values() for heir in found for reason in heir.reasons]
        why = takeover(passed_on, reasons)
        return alert._replace(resolved=now, resolution=why, taken_over=True), "resolved"
    if any(_is_in_doubt(drives[key]) for key in heirs):
        return alert, None
    if is_unlisted:
        return alert._replace(resolved=now, resolution=unlisted(drive)), "resolved"
    ignored = override_for(policy.overrides, drive.identity).ignore if drive else ()
    return alert._replace(resolved=now, resolution=resolution(alert, drive, ignored)), "resolved"


def _cannot_return(alert: Alert, named: Sequence[Drive]) -> bool:
    """Whether an alert on the host need not wait for its reasons to come back, given its drives."""
    if alert.subject.startswith(ARRAY):
        # Only a member that seems well again may be wavering.
        return all(each.hidden or each.is_leaving or each.faults for each in named)
    return bool(alert.drives) and all(each.hidden for each in named)


def _is_in_doubt(drive: Drive) -> bool:
    """Whether a drive has just stopped answering. Within a few polls it is back, or has an alert for that."""
    return drive.state == "unreadable" and drive.failed_polls < UNREADABLE_POLLS and not drive.is_leaving


def _concerned(alert: Alert, drives: Mapping[str, Drive], before: Mapping[str, Drive]) -> list[Drive]:
    """The listed drives for which the end of an alert would be an all-clear."""
    listed = [each for each in drives.values() if not each.hidden]
    if alert.subject.startswith(ARRAY):
        return []  # An array can be safe again while a member still has an alert.
    if alert.subject == SMARTCTL:
        return [] if any(each.state in ("active", "asleep") for each in listed) else listed
    if alert.drive_id and alert.drive_id not in drives and (old := before.get(alert.drive_id)):
        # A drive gets its lasting id with its first reading.
        return [each for each in listed if each.source == old.source and each.id not in before]
    return [each for each in listed if each.id in (alert.drive_id, *alert.drives)]


def _heirs(alert: Alert, drive: Drive, current: Collection[AlertCondition]) -> list[AlertCondition]:
    """The conditions that carry on what an alert said of a drive.

    One that has nothing to do with the alert is none: a drive with bad sectors can still cool down.
    """
    is_unseen = drive.state not in ("active", "asleep")
    is_suspicion = alert.subject.startswith((WATCH, BATCH))
    codes = {reason.code for reason in alert.reasons}

    def carries_on(other: AlertCondition) -> bool:
        if other.subject == drive.id:
            return is_unseen or is_suspicion or alert.drive_id not in (None, drive.id)
        if other.subject == SMARTCTL:
            return drive.cause_code == SCAN_FAILED
        if other.subject.startswith(ARRAY) or drive.id not in (each.id for each in other.drives):
            return False
        return is_unseen or alert.subject.startswith(BATCH) or other.reasons[0].code in codes

    return list(filter(carries_on, current))
