"""What the dashboard's forms do: log in and out, and act on drives, alerts and hosts."""

from __future__ import annotations

import re
from collections.abc import Sequence

from anyio import to_thread
from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from driveagent.model.swap import OUTCOMES
from driveagent.server.access import users
from driveagent.server.access.tokens import Caller
from driveagent.server.errors import Refusal
from driveagent.server.service import Service
from driveagent.server.storage.database import writing
from driveagent.server.storage.values import text
from driveagent.server.web import operations
from driveagent.server.web.access import COOKIE, ActingUser, Form, FormSender, TheService
from driveagent.server.web.action_bodies import AlertAction
from driveagent.server.web.rendering import render

# Checking a password takes memory and time on purpose.
LOGINS_AT_ONCE = 2

router = APIRouter(include_in_schema=False)


def _go_to(address: str | None) -> Response:
    """A redirect to the address if it is a page of this site, and else to the first page."""
    is_own = address is not None and re.fullmatch(r"/(?![/\\])[!-\[\]-~]*", address)
    return RedirectResponse(address if address and is_own else "/", 303)


def _asked(form: Form) -> operations.Asked:
    """The options of an action in a form."""
    chosen = {name: form.get(name) for name in ("note", "outcome", "duration", "host_id", "length")}
    return operations.Asked(**chosen, force="force" in form, checked="checked" in form)


def _act_on_drives(service: Service, user: Caller, form: Form, ids: Sequence[str]) -> Response:
    """Does the form's action to the drives, and redirects to the page that it came from."""
    action, asked = form.get("action", ""), _asked(form)
    if action in (*OUTCOMES, "in_service"):
        action, asked = "mark", asked._replace(outcome=action)
    operations.on_drives(service, user, ids, action, asked)
    return _go_to(form.get("next"))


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
    response = _go_to(form.get("next"))
    is_https = request.scope["scheme"] == "https" or request.headers.get("origin", "").startswith("https:")
    response.set_cookie(
        COOKIE, secret, users.SESSION_LIFETIME, secure=is_https, httponly=True, samesite="lax"
    )
    return response


@router.post("/logout")
def log_out(request: Request, service: TheService, _user: FormSender) -> Response:
    """Ends the session, and deletes its cookie."""
    with writing(service.engine) as connection:
        users.log_out(connection, request.cookies.get(COOKIE, ""))
    response = _go_to("/login")
    response.delete_cookie(COOKIE)
    return response


@router.post("/drives/{drive_id}")
def act_on_drive(service: TheService, user: ActingUser, form: Form, drive_id: str) -> Response:
    """Does the form's action to one drive."""
    return _act_on_drives(service, user, form, [drive_id])


@router.post("/drives")
def act_on_drives(service: TheService, user: ActingUser, form: Form) -> Response:
    """Does the form's action to the drives that are ticked."""
    return _act_on_drives(
        service, user, form, [name.removeprefix("drive:") for name in form if name.startswith("drive:")]
    )


@router.post("/alerts/{action}")
def act_on_alert(service: TheService, user: ActingUser, form: Form, action: AlertAction) -> Response:
    """Acknowledges the form's alert, or takes that back."""
    operations.on_alert(service, user, form.get("host", ""), form.get("alert", ""), action, _asked(form))
    return _go_to(form.get("next"))


@router.post("/hosts/{action}")
def act_on_host(service: TheService, user: ActingUser, form: Form, action: str) -> Response:
    """Does an action to the form's host."""
    operations.on_host(service, user, form.get("host", ""), action, _asked(form))
    return _go_to(form.get("next"))
