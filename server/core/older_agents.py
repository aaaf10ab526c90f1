"""The adapter for older agents. No other module knows what a release leaves out.

Agent         Leaves out                            What stands in
0.1.0         its instance and its present          `Abilities`, which the other steps ask
0.1.0         the time of sending                   the time of its last poll
0.1.0         the end of two alerts on the host     a poll that reached every drive
up to 0.2.0   a drive's `pull`                      the drive's `consequence`
up to 0.2.0   an array's `array_level`              the array's state, its alert and its members' levels
up to 0.2.0   an alert's `remarks`                  its `news`, which has its new reasons too
up to 0.2.0   the orders that it knows              none for 0.1.0, and `mute` and `replace` for 0.2.0
up to 0.2.0   an alert's `taken_over`               the alerts that its drives got in the same poll
up to 0.2.0   plain words in a `resolution`         the words for the code that it quotes
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable

from driveagent.collector.topology.arrays.membership import EXPENDABLE, Membership
from driveagent.model.findings import finding
from driveagent.model.news import BAD_BATCH, HOST
from driveagent.model.swap import Pull
from driveagent.model.verdict import Level, Reason
from driveagent.server.core.batch import Abilities, Batch, Event, StatedAlert
from driveagent.server.core.drive import Report
from driveagent.server.core.host import MISSED_POLLS, Host
from driveagent.support.clock import DAY

TROUBLED_STATES = ("degraded", "rebuilding", "failed", "suspended")
NOT_CHECKED = "its host has not checked what is on the drive, as its agent is too old for that"

# Only 0.1.0 sends no instance id.
_FIRST_RELEASE = Abilities(False, False, False, False)


def known_orders(host: Host) -> tuple[str, ...]:
    """The kinds of order that the host's agent can carry out."""
    if host.known_orders is not None:
        return host.known_orders
    return ("mute", "replace") if host.instance else ()


def completed(batch: Batch, now: float) -> Batch:
    """The batch with its agent's abilities, and with stand-ins for what that agent leaves out."""
    return batch._replace(
        abilities=Abilities() if batch.instance else _FIRST_RELEASE,
        events=[_with_ending(each, batch.events) for each in batch.events],
        sent=_time_of_sending(batch, now),
        ended_subjects=() if batch.instance else _subjects_ended_by_poll(batch),
    )


def _with_ending(event: Event, events: Iterable[Event]) -> Event:
    """The event, with whether its alert was taken over, and with no code in its resolution."""
    ended = event.alert
    if not ended or event.change != "resolved" or ended.taken_over is not None:
        return event
    opened = (each for each in events if each.change == "opened" and each.time == event.time)
    if any(_takes_over(each, ended) for each in opened):
        ended = ended._replace(taken_over=True, resolution="its drives now have alerts of their own")
    elif ended.resolution:
        words = {each.code: finding(each.code).topic for each in ended.reasons}
        plain = re.sub(r"`?(\w+_\w+)`?", lambda found: words.get(found[1], found[0]), ended.resolution)
        ended = ended._replace(resolution=plain)
    return event._replace(alert=ended)


def _takes_over(opening: Event, ended: StatedAlert) -> bool:
    """Whether a drive's new alert carries on one on a bad batch, or on drives that were lost together."""
    if not (opening.report and opening.alert):
        return False
    if ended.subject == f"{HOST}{BAD_BATCH}{opening.report.kind}":
        return any(each.predicted for each in opening.alert.reasons)
    return (
        ended.subject == f"{HOST}drives_lost"
        and opening.alert.absent
        and opening.alert.subject in ended.drives
    )


def _time_of_sending(batch: Batch, now: float) -> float | None:
    """The time of sending, or else that of the last poll where only a wrong clock can explain it."""
    if batch.sent is not None or batch.poll_time is None:
        return batch.sent
    is_wrong = not 0 <= now - batch.poll_time <= max(DAY, MISSED_POLLS * (batch.poll_interval or 0))
    return batch.poll_time if is_wrong else None


def _subjects_ended_by_poll(batch: Batch) -> tuple[str, ...]:
    """The subjects of the alerts on smartctl and on lost drives, if the last poll reached every drive."""
    polled = [each.report for each in batch.events if each.report and each.time == batch.poll_time]
    is_whole = polled and not batch.problems and not any(each.is_absent for each in polled)
    return ("host:smartctl", "host:drives_lost") if is_whole else ()


def remarks_among(news: Iterable[str], reasons: Iterable[Reason]) -> tuple[str, ...]:
    """The lines of an alert's `news` that do not repeat one of its reasons."""
    repeated = {each.text for each in reasons}
    return tuple(line for line in news if line not in repeated)


def unchecked_pull(report: Report) -> Pull:
    """The `pull` to show for a drive whose host sends none. It is never `safe`."""
    if report.consequence == "data_loss":
        return Pull("unsafe", ("its loss would lose data", NOT_CHECKED))
    return Pull("unknown", (NOT_CHECKED,))


def obstacle_to_swap(report: Report, is_array_in_swap: bool) -> Pull | None:
    """What stands against the swap of a drive whose host sends no `pull`, going by its `consequence`.

    That takes no account of swaps under way, so it vouches for nothing while the drive's array has one.
    """
    if report.consequence in ("data_loss", "unknown"):
        return unchecked_pull(report)
    if is_array_in_swap and report.consequence == "no_redundancy":
        return Pull("unknown", ("another drive of its array is being replaced", NOT_CHECKED))
    return None


def array_level(
    group: Membership, *, has_failing: bool, has_alert: bool, short_groups: Collection[str | None]
) -> Level:
    """The level of an array whose host sends none.

    `short_groups` are those of the same pool that lack a member. ZFS calls every group of such a pool
    degraded, also one that is whole.
    """
    if has_alert or group.state in ("failed", "suspended"):
        return "critical"
    is_troubled = group.state in TROUBLED_STATES and (group.group in short_groups or not short_groups)
    if group.role not in EXPENDABLE and (has_failing or is_troubled):
        return "warning"
    return "ok" if group.state else "unknown"
