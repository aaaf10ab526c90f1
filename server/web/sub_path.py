"""Lets the server run under the path of `public_url`, whether or not a proxy strips that path."""

from __future__ import annotations

from urllib.parse import quote, unquote, urlsplit

from fastapi import Request
from starlette.types import ASGIApp, Receive, Scope, Send


def root_of(public_url: str | None) -> str:
    """What every link starts with, such as `/fleet`. It is empty without a sub-path."""
    return quote(unquote(urlsplit(public_url or "").path))


def root(request: Request) -> str:
    """What every link in the reply to this request starts with."""
    return root_of(request.app.state.service.config.public_url)


def address_of(request: Request) -> str:
    """The request's path and query, as a browser has them."""
    query = request.scope["query_string"].decode(errors="replace")
    return root(request) + quote(request.scope["path"]) + (f"?{query}" if query else "")


class SubPath:
    """Middleware that takes the sub-path off each request's path, so that no route need know of it."""

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self._app, self._prefix = app, unquote(prefix)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if f"{scope['path']}/".startswith(f"{self._prefix}/"):
            scope = {**scope, "path": scope["path"].removeprefix(self._prefix) or "/"}
        await self._app(scope, receive, send)
