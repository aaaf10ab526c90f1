"""What an operator can do to drives, from the dashboard or the API. Each action is recorded."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

from driveagent.model.swap import PLANNED_FOR, Outcome
from driveagent.server.core.departures import without_claim
from driveagent.server.core.drive import Drive, Label, Plan
from driveagent.server.core.merging import merged
from driveagent.server.core.orders import CancelReplacement, Length, Locate, Mute, Replace, SelfTest
from driveagent.server.core.swaps import obstacle_to_swap, with_swap_progress
from driveagent.server.errors import Refusal
from driveagent.server.fleet.editing import Edit
from driveagent.server.storage.database import take_turn
from driveagent.server.storage.drive_rows import drives_in_swap
from driveagent.server.storage.tables import days
from driveagent.support.clock import DAY

# A marked drive that is still read after this long was never pulled, and returns to the lists.
TIME_TO_PULL = 3 * DAY

# How a drive has left, or `in_service` to undo that.
Mark = Outcome | Literal["in_service"]


class Options(NamedTuple):
    """What an action takes beside the drives."""

    outcome: Mark | None = None
    seconds: float = 0
    force: bool = False
    checked: bool = False
    # The number of the host whose claim is meant.
    host: int | None = None
    length: Length = "short"


def _acknowledge(edit: Edit, drive: Drive, _options: Options) -> Drive:
    """Acknowledges the drive and its open alerts."""
    alerts = edit.alerts_on(drive)
    if not (drive.health.is_alarming or alerts):
        raise Refusal(409, f"this drive's level is {drive.health.level}, so there is nothing to acknowledge")
    for alert in alerts:
        edit.acknowledge(alert)
    edit.record("acknowledge", drive)
    return drive._replace(acknowledgement=edit.acknowledgement)


def _unacknowledge(edit: Edit, drive: Drive, _options: Options) -> Drive:
    """Takes back the acknowledgement of the drive and of its open alerts."""
    if not drive.acknowledgement:
        raise Refusal(409, "this drive is not acknowledged, so there is nothing to take back")
    for alert in edit.alerts_on(drive):
        edit.unacknowledge(alert)
    edit.record("unacknowledge", drive)
    return drive._replace(acknowledgement=None)


def _mute(edit: Edit, drive: Drive, options: Options) -> Drive:
    """Mutes the drive on the server and on its hosts. A duration of zero ends the mute."""
    until = edit.now + options.seconds
    for host, each in drive.listed_reports.items():
        edit.order(host, drive, Mute(each.report.local_id, until), max(until, edit.now + DAY))
    edit.record_mute(drive, options.seconds)
    for alert in edit.alerts_on(drive):
        edit.update(alert._replace(muted_until=None))
    return drive._replace(muted_until=until if options.seconds else None)


def _mark(edit: Edit, drive: Drive, options: Options) -> Drive:
    """Takes the drive off the lists with the label `failed` or `retired`, or undoes that."""
    if options.outcome is None:
        raise Refusal(422, "a mark needs an outcome: failed, retired or in_service")
    edit.record("mark", drive, options.outcome)
    by, note, now = edit.signature
    label = None if options.outcome == "in_service" else Label(options.outcome, now, note, by)
    if drive.label and not label and drive.health.is_alarming:
        # People were told that these had resolved, and must not wait for the host's next report.
        edit.reopen_alerts(drive, since=drive.label.time)
    # One that its host has forgotten stays off the lists, until it is read again.
    removed_until = drive.removed_until if drive.gone else now + TIME_TO_PULL if label else None
    return drive._replace(label=label, removed_until=removed_until)


def _replace(edit: Edit, drive: Drive, options: Options) -> Drive:
    """Starts the drive's replacement where its host has said that it may be pulled, and tells that host."""
    if options.outcome == "in_service":
        raise Refusal(422, "a replaced drive's outcome is failed or retired")
    if not drive.is_listed:
        raise Refusal(409, "this drive is off the lists already")
    pull = obstacle_to_swap(drive, {**drives_in_swap(edit.connection, drive), **edit.drives}.values())
    if not pull.allows(checked=options.checked, force=options.force):
        way_out = (
            "force it only if you are sure"
            if pull.verdict == "unsafe"
            else "check that, and then send `checked`"
        )
        raise Refusal(409, f"{pull.heading}: {'; '.join((*pull.reasons, way_out))}")
    by, note, now = edit.signature
    for host, each in drive.listed_reports.items():
        request = Replace(each.report.local_id, by, note, options.outcome, options.force, options.checked)
        edit.order(host, drive, request, now + PLANNED_FOR)
    edit.record("replace", drive, "forced" if options.force else "checked" if options.checked else None)
    plan = Plan(by, note, options.outcome, drive.health.needs_replacing, now, now + PLANNED_FOR)
    planned = with_swap_progress(drive._replace(plan=plan), now)
    if planned.label and planned.label != drive.label:
        edit.record("mark", drive, planned.label.outcome)
    return planned


def _cancel_replacement(edit: Edit, drive: Drive, _options: Options) -> Drive:
    """Calls the drive's replacement off, on the server and on its hosts."""
    if not drive.swap:
        raise Refusal(409, "this drive is not being replaced, so there is nothing to cancel")
    for host, each in drive.listed_reports.items():
        edit.order(host, drive, CancelReplacement(each.report.local_id), edit.now + PLANNED_FOR)
    edit.record("cancel_replacement", drive)
    return drive._replace(plan=None, report=drive.report._replace(replacement=None))


def _locate(edit: Edit, drive: Drive, is_on: bool) -> Drive:
    """Asks the drive's host to turn the LED of its bay on or off."""
    edit.order_at_once(edit.context.hosts[drive.host], drive, Locate(drive.report.local_id, is_on))
    edit.record("locate", drive, "on" if is_on else "off")
    return drive


def _self_test(edit: Edit, drive: Drive, options: Options) -> Drive:
    """Asks the drive's host to start a self-test on it."""
    if drive.gone or drive.report.state == "missing":
        raise Refusal(409, "its host no longer has this drive, so it cannot be tested")
    edit.order_at_once(edit.context.hosts[drive.host], drive, SelfTest(drive.report.local_id, options.length))
    edit.record("self_test", drive, options.length)
    return drive


def _reject_claim(edit: Edit, drive: Drive, options: Options) -> Drive:
    """Discards what one host says of the drive, and gives the drive back to the host that had it."""
    reports = drive.host_reports
    has_another = any(not each.rejected for host, each in reports.items() if host != options.host)
    if options.host is None or options.host not in reports or not has_another:
        raise Refusal(409, "that is not one of several hosts that have reported this drive")
    edit.record("reject_claim", drive, edit.context.hosts[options.host].name)
    edit.connection.execute(days.delete().where(days.c.drive == drive.number, days.c.host == options.host))
    return without_claim(drive, options.host, edit.context)


def _accept_claim(edit: Edit, drive: Drive, options: Options) -> Drive:
    """Lets a rejected host's next report on the drive count again."""
    reports = drive.host_reports
    if options.host is None or options.host not in reports or not reports[options.host].rejected:
        raise Refusal(409, "that host's claim on this drive is not rejected")
    edit.record("accept_claim", drive, edit.context.hosts[options.host].name)
    reports[options.host] = reports[options.host]._replace(rejected=False, gone=True)
    return merged(drive, reports, edit.context)


def _release_level(edit: Edit, drive: Drive, _options: Options) -> Drive:
    """Drops the level that the server has kept, so that the drive has the level that its host gives it."""
    if not drive.kept:
        raise Refusal(409, "this drive's level is its host's own")
    edit.record("release_level", drive)
    return merged(drive._replace(kept=None), drive.host_reports, edit.context)


def _note(edit: Edit, drive: Drive, _options: Options) -> Drive:
    """Adds the operator's note to the drive's log."""
    if not edit.signature.note:
        raise Refusal(422, "the note is empty")
    edit.record("note", drive)
    return drive


ACTIONS: dict[str, Callable[[Edit, Drive, Options], Drive]] = {
    "acknowledge": _acknowledge,
    "unacknowledge": _unacknowledge,
    "mute": _mute,
    "unmute": lambda edit, drive, _: _mute(edit, drive, Options()),
    "mark": _mark,
    "replace": _replace,
    "cancel-replacement": _cancel_replacement,
    "locate": lambda edit, drive, _: _locate(edit, drive, is_on=True),
    "locate-off": lambda edit, drive, _: _locate(edit, drive, is_on=False),
    "self-test": _self_test,
    "reject-claim": _reject_claim,
    "accept-claim": _accept_claim,
    "release-level": _release_level,
    "note": _note,
}


def act_on_drives(edit: Edit, ids: Sequence[str], action: str, options: Options) -> None:
    """Does the action to each of the drives. If it refuses one, the caller's rollback undoes the others."""
    if action == "mute" and not options.seconds:
        raise Refusal(422, "a mute needs a duration, such as 2h")
    if action == "replace":
        # Two operators must not each start on one half of a mirror at the same moment.
        take_turn(edit.connection, "swaps")
    edit.lock(ids)
    for key in dict.fromkeys(ids):
        if (drive := edit.drives.get(key)) is None:
            raise Refusal(
                404,
                "no drive has this id or name"
                if len(ids) == 1
                else f'no drive has the id or name "{key}"; nothing was changed',
            )
        try:
            edit.drives[key] = ACTIONS[action](edit, drive, options)
        except Refusal as refusal:
            if len(ids) == 1:
                raise
            raise Refusal(
                refusal.status, f"{drive.report.short_name}: {refusal}; nothing was changed"
            ) from refusal
