"""Who is asking, and whether they may. Only the login, the health checks and the styles are open to all."""

from __future__ import annotations

import hmac
from typing import Annotated
from urllib.parse import parse_qsl, urlsplit

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from sqlalchemy import select

from driveagent.server.access.single_sign_on import is_trusted, vouched_user
from driveagent.server.access.tokens import PREFIX, Caller, holder_of
from driveagent.server.access.users import user_of
from driveagent.server.errors import Refusal
from driveagent.server.service import Service
from driveagent.server.storage.tables import keys
from driveagent.server.storage.values import text
from driveagent.server.web.cookies import SESSION, read_cookie

_BEARER = HTTPBearer(auto_error=False, description="From `driveagent-server token create`.")
_Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(_BEARER)]


async def _service(request: Request) -> Service:
    """The app's service, as a dependency of a route."""
    service: Service = request.app.state.service
    return service


TheService = Annotated[Service, Depends(_service)]


def _token_holder(request: Request, bearer: HTTPAuthorizationCredentials | None, *roles: str) -> Caller:
    """The holder of the request's bearer token, which must have one of these roles."""
    if bearer is None:
        raise Refusal(401, "this needs a token, sent as `Authorization: Bearer TOKEN`")
    service: Service = request.app.state.service
    caller = holder_of(service.engine, bearer.credentials, service.now())
    request.state.name = caller.name
    if caller.role not in roles:
        raise Refusal(403, f"this needs a token of the role {' or '.join(roles)}, not {caller.role}")
    return caller


def _logged_in(request: Request, service: Service) -> Caller | None:
    """The request's user, by a proxy's header or by the session's cookie, if it has one."""
    if (user := _vouched_for(request, service)) is None and (secret := read_cookie(request, SESSION)):
        with service.engine.connect() as connection:
            user = user_of(connection, secret, service.now())
    request.state.user, request.state.name = user, user and user.name
    return user


def _vouched_for(request: Request, service: Service) -> Caller | None:
    """The user whom a trusted proxy names in the request's header, if there is one."""
    settings = service.config.single_sign_on
    names = request.headers.getlist(settings.user_header) if settings.user_header else []
    if not any(names) or not is_trusted(request.scope.get("peer", ""), service.config.trusted_proxies):
        return None
    if len(names) > 1:
        raise Refusal(400, f"the header {settings.user_header} stands twice; let the proxy drop the client's")
    # Proxies send UTF-8, which HTTP's libraries read as Latin-1.
    name = text(names[0].encode("latin-1").decode(errors="replace").strip()) or "?"
    groups = request.headers.get(settings.groups_header, "") if settings.groups_header else ""
    with service.engine.connect() as connection:
        key = connection.scalar(select(keys.c.value).where(keys.c.name == "forms"))
        request.state.form_key = f"{key} {name}"
        return vouched_user(connection, settings, name, groups)


def agent(request: Request, bearer: _Bearer) -> Caller:
    """Requires an agent's token, and returns its holder."""
    return _token_holder(request, bearer, "agent")


def joiner(request: Request, bearer: _Bearer) -> Caller:
    """Requires a join token, and returns its holder."""
    return _token_holder(request, bearer, "join")


def reader(request: Request, service: TheService, bearer: _Bearer) -> Caller:
    """Requires a login, or a reader's or operator's token, and returns the caller."""
    # A proxy for single sign-on may pass on a token of its own.
    user = None if bearer and bearer.credentials.startswith(PREFIX) else _logged_in(request, service)
    return user or _token_holder(request, bearer, "operator", "reader")


def operator(request: Request, bearer: _Bearer) -> Caller:
    """Requires an operator's token. No cookie counts, so no other site can make a browser act."""
    return _token_holder(request, bearer, "operator")


async def own_form(request: Request, service: TheService) -> dict[str, str]:
    """The fields of the request's form. It refuses a form that another site has sent."""
    own = {request.headers.get("host"), urlsplit(service.config.public_url or "//").netloc or None} - {None}
    site, origin = request.headers.get("sec-fetch-site"), request.headers.get("origin")
    if site not in ("same-origin", "none") and (site or (origin and origin.partition("://")[2] not in own)):
        raise Refusal(403, "this form was sent from another site")
    request.state.form = form = dict(parse_qsl((await request.body()).decode(errors="replace")))
    return form


Form = Annotated[dict[str, str], Depends(own_form)]


def csrf_token(request: Request) -> str:
    """The token that this user's forms must carry."""
    key = getattr(request.state, "form_key", None) or read_cookie(request, SESSION)
    return hmac.new(key.encode(errors="replace"), b"csrf", "sha256").hexdigest()


def form_sender(request: Request, service: TheService, form: Form) -> Caller:
    """Requires a login and the form's CSRF token, and returns the user."""
    if (user := _logged_in(request, service)) is None:
        raise Refusal(401, "log in first")
    if not hmac.compare_digest(form.get("csrf", "").encode(), csrf_token(request).encode()):
        raise Refusal(403, "this form is out of date; go back, reload the page and try again")
    return user


def acting_user(user: Annotated[Caller, Depends(form_sender)]) -> Caller:
    """Requires that the form's sender is an operator, and returns that user."""
    if user.role != "operator":
        raise Refusal(403, "this login can only read")
    return user


Joiner = Annotated[Caller, Depends(joiner)]
ActingUser = Annotated[Caller, Depends(acting_user)]
Agent = Annotated[Caller, Depends(agent)]
Operator = Annotated[Caller, Depends(operator)]
FormSender = Annotated[Caller, Depends(form_sender)]
