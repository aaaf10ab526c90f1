"""What the dashboard's forms do: log in and out, and act on drives, alerts and hosts.

The pages' forms have the field `interactive`. Without it, as from a program, a form is not asked to confirm,
and a refusal has its own HTTP status.
"""

from __future__ import annotations

from collections.abc import Sequence
from urllib.parse import unquote

from anyio import to_thread
from fastapi import APIRouter, Request, Response

from driveagent.model.swap import OUTCOMES
from driveagent.server.access import users
from driveagent.server.access.tokens import Caller
from driveagent.server.errors import Refusal
from driveagent.server.service import Service
from driveagent.server.storage.database import writing
from driveagent.server.storage.values import text
from driveagent.server.web import operations
from driveagent.server.web.access import ActingUser, Form, FormSender, TheService
from driveagent.server.web.action_bodies import AlertAction, TagAction
from driveagent.server.web.confirmations import (
    GRAVE_FOR_HOSTS,
    ask_before_host_action,
    ask_before_mark,
    may_ask,
)
from driveagent.server.web.cookies import SESSION, read_cookie, set_cookie
from driveagent.server.web.parameters import tag_of
from driveagent.server.web.rendering import go_to, render
from driveagent.server.web.results import result_of
from driveagent.server.web.sub_path import root

# Checking a password takes memory and time on purpose.
LOGINS_AT_ONCE = 2

router = APIRouter(include_in_schema=False)


def _asked(form: Form) -> operations.Asked:
    """The options of an action in a form."""
    chosen = {name: form.get(name) for name in ("note", "outcome", "duration", "host_id", "length")}
    return operations.Asked(**chosen, force="force" in form, checked="checked" in form)


def _act_on_drives(
    request: Request, service: Service, user: Caller, form: Form, ids: Sequence[str]
) -> Response:
    """Does the form's action to the drives, or asks first, and leads back to the page that it came from."""
    action, asked = form.get("action", ""), _asked(form)
    if action in OUTCOMES and may_ask(form) and (question := ask_before_mark(request, service, form, ids)):
        return question
    if action in (*OUTCOMES, "in_service"):
        action, asked = "mark", asked._replace(outcome=action)
    return go_to(
        request, form.get("next"), result_of(operations.on_drives(service, user, ids, action, asked))
    )


def _ticked(form: Form, kind: str) -> list[str]:
    """What follows `kind:` in the names of the form's fields."""
    return [name.removeprefix(f"{kind}:") for name in form if name.startswith(f"{kind}:")]


@router.get("/login")
def login_page(request: Request, service: TheService, next: str = "/") -> Response:
    """Shows the login form."""
    with service.engine.connect() as connection:
        has_users = bool(users.list_users(connection))
    return render(request, "login", next=next, name="", error=None, has_users=has_users)


@router.post("/login")
async def log_in(request: Request, service: TheService, form: Form) -> Response:
    """Checks the name and the password, and sets the session's cookie."""
    name, address = text(form.get("name", "").strip()) or "", request.client.host if request.client else ""
    attempt = (service.engine, name, form.get("password", ""), text(address) or "", service.now())
    try:
        secret = await to_thread.run_sync(users.log_in, *attempt, limiter=request.app.state.logins)
    except Refusal as refusal:
        request.app.state.refusals.note(request, refusal.status, str(refusal), name)
        again = {"next": form.get("next", "/"), "name": name, "error": str(refusal), "has_users": True}
        return render(request, "login", refusal.status, **again)
    response = go_to(request, form.get("next"))
    set_cookie(request, response, SESSION, secret, users.SESSION_LIFETIME)
    return response


@router.post("/logout")
def log_out(request: Request, service: TheService, _user: FormSender) -> Response:
    """Ends the session, and deletes its cookie."""
    with writing(service.engine) as connection:
        users.log_out(connection, read_cookie(request, SESSION))
    response = go_to(request, f"{root(request)}/login")
    set_cookie(request, response, SESSION, "", 0)
    return response


@router.post("/drives/{drive_id}")
def act_on_drive(
    request: Request, service: TheService, user: ActingUser, form: Form, drive_id: str
) -> Response:
    """Does the form's action to one drive."""
    return _act_on_drives(request, service, user, form, [drive_id])


@router.post("/drives")
def act_on_drives(request: Request, service: TheService, user: ActingUser, form: Form) -> Response:
    """Does the form's action to the drives that are ticked."""
    return _act_on_drives(request, service, user, form, _ticked(form, "drive"))


@router.post("/marks/undo")
def undo_mark(request: Request, service: TheService, user: ActingUser, form: Form) -> Response:
    """Undoes the mark that the form names by its time, on all its drives."""
    try:
        time = float(form.get("marked", ""))
    except ValueError:
        raise Refusal(422, "marked must be the time of a mark, in Unix seconds") from None
    return go_to(request, form.get("next"), result_of(operations.undo_mark(service, user, time)))


@router.post("/alerts/{action}")
def act_on_alerts(
    request: Request, service: TheService, user: ActingUser, form: Form, action: AlertAction
) -> Response:
    """Does an action to the form's alert, or to those that are ticked as `alert:HOST:ID`."""
    ticked = (each.partition(":") for each in _ticked(form, "alert"))
    names = [(unquote(host), alert_id) for host, _, alert_id in ticked]
    names += [(form.get("host", ""), form["alert"])] if "alert" in form else []
    edit = operations.on_alerts(service, user, names, action, _asked(form))
    return go_to(request, form.get("next"), result_of(edit))


@router.post("/hosts/{action}")
def act_on_host(request: Request, service: TheService, user: ActingUser, form: Form, action: str) -> Response:
    """Does an action to the form's host, or asks first."""
    if action in GRAVE_FOR_HOSTS and may_ask(form):
        return ask_before_host_action(request, service, form, action)
    edit = operations.on_host(service, user, form.get("host", ""), action, _asked(form))
    return go_to(request, form.get("next"), result_of(edit))


@router.post("/tags/{action}")
def act_on_tag(
    request: Request, service: TheService, user: ActingUser, form: Form, action: TagAction
) -> Response:
    """Mutes the hosts that have the form's tag, or ends that."""
    edit = operations.on_tag(service, user, tag_of(form.get("tag", "")), action, _asked(form))
    return go_to(request, form.get("next"), result_of(edit))
