"""Turns a host's alert into a message, with the command to run next. The wording is in model/message.py."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from typing import NamedTuple

from driveagent.agent.state.alert import REMARK, Alert
from driveagent.agent.state.drive import Drive
from driveagent.model import message
from driveagent.model.advice import sentence
from driveagent.model.news import ARRAY, WORSENINGS
from driveagent.model.swap import Pull
from driveagent.model.verdict import Verdict, is_alarming, main_culprit
from driveagent.support.clock import local_time
from driveagent.support.terminal import printable

_LOOK_FOR_IT = "check that the drive is seated and has power, and what `journalctl -k` says of it."


class Message(NamedTuple):
    title: str
    # Several lines, of which the title is the first.
    text: str


def compose(host: str, change: str, alert: Alert, drive: Drive | None) -> Message:
    """The message that tells of this change of the alert."""
    has_title = alert.drive_id or alert.subject.startswith(ARRAY)
    is_worse = change in WORSENINGS
    facts = message.AlertFacts(
        alert.id,
        alert.level,
        alert.reasons,
        about=f"{host}, {identify(drive)}" if drive else f"{host}, {alert.title}" if has_title else host,
        opened=local_time(alert.opened),
        resolution=alert.resolution,
        taken_over=alert.taken_over,
        changes=list(_changes(alert)) if is_worse else (),
        new_codes={each.code for each in alert.news} if is_worse else (),
        risk=drive.verdict.telling_risk if drive else None,
        verdict=drive.verdict if drive else Verdict(),
        arrays=drive.arrays or () if drive else (),
        pull=drive.pull if drive and drive.pull != Pull() else None,
        next_step=_next_step(alert, drive),
    )
    title = message.title(change, facts)
    blocks = ["\n".join(map(printable, lines)) for lines in ([title], *message.paragraphs(change, facts))]
    return Message(printable(title), "\n\n".join(blocks))


def identify(drive: Drive) -> str:
    """The drive's name and its bay or path, with its model, size and serial number."""
    identity, bay = drive.identity, drive.location.label if drive.location else None
    return message.drive_title(
        bay, drive.source, identity.model, identity.capacity_bytes, identity.serial, drive.name
    )


def _changes(alert: Alert) -> Iterator[str]:
    """The sentences that say what the alert's last revision changed, beside its new reasons."""
    if accepted := alert.ended_acknowledgement:
        who = accepted.by and f"by {accepted.by}"
        yield message.ended_acknowledgement(who, local_time(accepted.time), accepted.note)
    yield from (sentence(each.text) for each in alert.news if each.code == REMARK)


def _next_step(alert: Alert, drive: Drive | None) -> str:
    """The command that the reader of the message should run next."""
    codes = {reason.code for reason in alert.reasons}
    if alert.replace_first:
        return f"driveagentctl replace {shlex.quote(alert.replace_first)}"
    if "config" in codes:
        return "mend it, check it with `driveagentctl doctor`, and run: systemctl reload driveagent"
    if drive is None:
        return "driveagentctl doctor" if codes & {"smartctl", "unwatched"} else "driveagentctl status"
    name = shlex.quote(drive.handle)
    if "missing" in codes and not drive.removable:
        if drive.arrays:
            return f"{_LOOK_FOR_IT} If it is dead: driveagentctl replace {name}"
        return f"{_LOOK_FOR_IT} If it is dead or you removed it: driveagentctl forget {name} --as failed"
    is_due = is_alarming(alert.level) and main_culprit(alert.reasons) == "drive" and codes != {"unreadable"}
    return f"driveagentctl {'replace' if is_due else 'show'} {name}"
