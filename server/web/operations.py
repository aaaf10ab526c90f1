"""Carries out what a form or an API call asks for, so that the two cannot differ."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, cast, get_args

from driveagent.model.swap import OUTCOMES
from driveagent.server.access import enrolment, revocations
from driveagent.server.access.tokens import Caller
from driveagent.server.core.orders import Length
from driveagent.server.errors import Refusal
from driveagent.server.fleet import (
    actions,
    alert_queries,
    drive_queries,
    host_actions,
    host_queries,
    marks,
    mutes,
)
from driveagent.server.fleet.editing import Edit
from driveagent.server.service import Service
from driveagent.server.storage.values import text
from driveagent.support.errors import InputError
from driveagent.support.yaml_settings import parse_time_span

LONGEST_NOTE = 500


class Asked(NamedTuple):
    """The options of an action, as a form or an API call gave them."""

    note: str | None = None
    outcome: str | None = None
    duration: str | None = None
    force: bool = False
    checked: bool = False
    host_id: str | None = None
    length: str | None = None

    @property
    def clean_note(self) -> str | None:
        """The note on one line. It refuses one that is too long."""
        if len(note := " ".join((self.note or "").split())) > LONGEST_NOTE:
            raise Refusal(422, f"the note is longer than {LONGEST_NOTE} characters; shorten it")
        return text(note, LONGEST_NOTE)

    @property
    def seconds(self) -> float:
        """The duration in seconds. It refuses one that it cannot read."""
        try:
            return parse_time_span("the duration", text((self.duration or "").strip()) or "")
        except InputError as error:
            raise Refusal(422, str(error)) from error


def on_drives(service: Service, caller: Caller, ids: Sequence[str], action: str, asked: Asked) -> Edit:
    """Checks an action's options, and does it to the drives in one transaction."""
    if action not in actions.ACTIONS:
        raise Refusal(422, f"the action must be one of {', '.join(actions.ACTIONS)}")
    if asked.outcome not in (None, *OUTCOMES, "in_service"):
        raise Refusal(422, "the outcome must be failed, retired or in_service")
    if asked.length not in (None, *get_args(Length)):
        raise Refusal(422, "the length must be short or long")
    if not ids:
        raise Refusal(422, "no drive is chosen")
    with service.editing(caller.name, asked.clean_note) as edit:
        host = host_queries.find_host(edit.connection, asked.host_id).number if asked.host_id else None
        outcome, seconds = cast(actions.Mark | None, asked.outcome), asked.seconds if action == "mute" else 0
        options = actions.Options(
            outcome, seconds, asked.force, asked.checked, host, cast(Length, asked.length or "short")
        )
        actions.act_on_drives(edit, drive_queries.ids_of(edit.connection, ids), action, options)
    return edit


def on_alerts(
    service: Service, caller: Caller, names: Sequence[tuple[str, str]], action: str, asked: Asked
) -> Edit:
    """Does an action to the alerts, each named by its host and its id, in one transaction."""
    if not names:
        raise Refusal(422, "no alert is chosen")
    with service.editing(caller.name, asked.clean_note) as edit:
        chosen = [alert_queries.find_alert(edit.connection, *each) for each in names]
        host_actions.act_on_alerts(edit, chosen, action, asked.seconds if action == "mute" else 0)
    return edit


def on_tag(service: Service, caller: Caller, tag: tuple[str, str], action: str, asked: Asked) -> Edit:
    """Mutes or unmutes the hosts that have the tag, in one transaction."""
    with service.editing(caller.name, asked.clean_note) as edit:
        mutes.mute_tag(edit, *tag, asked.seconds if action == "mute" else 0)
    return edit


def undo_mark(service: Service, caller: Caller, time: float) -> Edit:
    """Undoes the mark of this time on all its drives, in one transaction."""
    with service.editing(caller.name, None) as edit:
        marks.undo_mark(edit, time)
    return edit


def on_host(service: Service, caller: Caller, host_id: str, action: str, asked: Asked) -> Edit:
    """Retires, releases, mutes, unmutes or polls a host, in one transaction."""
    revoked = []
    with service.editing(caller.name, asked.clean_note) as edit:
        host = host_queries.find_host(edit.connection, host_id)
        if action == "retire":
            host_actions.retire_host(edit, host)
        elif action in ("mute", "unmute"):
            host_actions.mute_host(edit, host, asked.seconds if action == "mute" else 0)
        elif action == "poll":
            host_actions.poll_host(edit, host)
        elif action == "release":
            revoked = enrolment.release(edit.connection, host, edit.signature)
            edit.record("release", host)
        else:
            raise Refusal(422, "the action must be retire, release, mute, unmute or poll")
    if revoked:
        revocations.remember(service.config, revoked)
    return edit
