"""Carries out what a form or an API call asks for, so that the two cannot differ."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, cast, get_args

from driveagent.model.swap import OUTCOMES
from driveagent.server.access import enrolment, revocations
from driveagent.server.access.tokens import Caller
from driveagent.server.core.orders import Length
from driveagent.server.errors import Refusal
from driveagent.server.fleet import actions, alert_queries, drive_queries, host_actions, host_queries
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


def on_drives(service: Service, caller: Caller, ids: Sequence[str], action: str, asked: Asked) -> None:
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


def on_alert(
    service: Service, caller: Caller, host_id: str, alert_id: str, action: str, asked: Asked
) -> None:
    """Acknowledges an alert or takes that back, in one transaction."""
    with service.editing(caller.name, asked.clean_note) as edit:
        host_actions.act_on_alert(edit, alert_queries.find_alert(edit.connection, host_id, alert_id), action)


def on_host(service: Service, caller: Caller, host_id: str, action: str, asked: Asked) -> None:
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
        else:
            raise Refusal(422, "the action must be retire, release, mute, unmute or poll")
    if revoked:
        revocations.remember(service.config, revoked)
