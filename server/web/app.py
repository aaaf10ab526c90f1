"""Puts the routes together, and turns each kind of failure into one clear reply."""

from __future__ import annotations

import logging
from pathlib import Path
from urllib.parse import urlencode

from anyio import CapacityLimiter
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.staticfiles import StaticFiles
from sqlalchemy import exc
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from driveagent.server.errors import Refusal
from driveagent.server.service import Service
from driveagent.server.storage.database import OUT_OF_REACH, cause_of
from driveagent.server.web import (
    agents,
    api,
    api_actions,
    downloads,
    forms,
    health,
    metrics,
    networks,
    pages,
    reliability,
)
from driveagent.server.web.cookies import Result
from driveagent.server.web.guards import Guards
from driveagent.server.web.refusals import RefusalLog
from driveagent.server.web.rendering import go_to, render
from driveagent.server.web.responses import Json
from driveagent.server.web.sub_path import SubPath, address_of, root, root_of
from driveagent.support import __version__

_FOR_PROGRAMS = ("/v1/", "/api/", "/metrics", "/healthz", "/livez")
_HEADERS = {401: {"www-authenticate": "Bearer"}, 503: {"retry-after": "10"}}

log = logging.getLogger("driveagent")


def create_app(service: Service) -> FastAPI:
    """The app with all its routes, its middleware and its handlers of errors."""
    # FastAPI's own documentation pages load their scripts from other sites.
    app = FastAPI(title="driveagent-server", version=__version__, openapi_url=None, redirect_slashes=False)
    app.state.service = service
    app.servers = [{"url": root_of(service.config.public_url) or "/"}]
    app.state.counters = metrics.Counters(service)
    app.state.refusals = RefusalLog()
    app.state.batches = CapacityLimiter(agents.BATCHES_AT_ONCE)
    app.state.logins = CapacityLimiter(forms.LOGINS_AT_ONCE)
    for module in (agents, api, api_actions, downloads, health, metrics, networks, pages, reliability, forms):
        app.include_router(module.router)
    app.mount("/static", StaticFiles(directory=Path(__file__).parent / "static"))
    app.add_middleware(ProxyHeadersMiddleware, trusted_hosts=list(service.config.trusted_proxies))
    app.add_middleware(health.DatabaseTimeLimit)
    app.add_middleware(Guards)
    app.add_middleware(SubPath, prefix=root_of(service.config.public_url))
    for kind in (
        Refusal,
        HTTPException,
        RequestValidationError,
        ClientDisconnect,
        *OUT_OF_REACH,
    ):
        app.add_exception_handler(kind, _refuse)
    return app


def _refuse(request: Request, error: Exception) -> Response:
    """The reply to an error: JSON for a program, and for a browser the login, its form's page or its own."""
    status, message = _explain(error)
    is_program = request.scope["path"].startswith(_FOR_PROGRAMS) or "authorization" in request.headers
    # A browser that is sent to the login, or asks for an icon, has been refused nothing worth a line.
    if not is_program and status in (401, 404) and request.method == "GET":
        request.app.state.counters.count_refusal(status)
    else:
        request.app.state.refusals.note(request, status, message)
    if is_program:
        return Json({"error": message}, status, _HEADERS.get(status))
    if status == 401:
        first, wanted = f"{root(request)}/", address_of(request)
        has_goal = request.method == "GET" and wanted != first
        return go_to(request, f"{first}login" + (f"?{urlencode({'next': wanted})}" if has_goal else ""))
    if "interactive" in (form := getattr(request.state, "form", {})):
        return go_to(request, form.get("next"), Result(message, is_refusal=True))
    return render(request, "error", status, message=message)


def _explain(error: Exception) -> tuple[int, str]:
    """The HTTP status and the message for an error."""
    if isinstance(error, Refusal):
        return error.status, str(error)
    if isinstance(error, HTTPException):
        return error.status_code, error.detail
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        if isinstance(error.body, bytes):
            return 422, "send the body as `Content-Type: application/json`"
        return 422, f"{first['loc'][-1]}: {first['msg']}"
    if isinstance(error, exc.SQLAlchemyError):
        log.error("the database failed: %s", cause_of(error))
        return 503, "the database is busy or out of reach; try again"
    return 408, "the body did not arrive whole"
