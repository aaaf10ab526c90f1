"""/livez and /healthz, and the time limit that lets every request end when the database does not answer."""

from __future__ import annotations

import asyncio

from fastapi import APIRouter, Response
from sqlalchemy import Engine
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from driveagent.server.errors import Refusal
from driveagent.server.storage.time_limit import time_limit
from driveagent.server.web.access import TheService
from driveagent.server.web.responses import Json

REQUEST_SECONDS, HEALTH_SECONDS = 10, 3

router = APIRouter(tags=["monitoring"])


class DatabaseTimeLimit:
    """Middleware that limits each request's waits for the database."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with time_limit(REQUEST_SECONDS) as limit:
            # The time that a slow client takes to send or to fetch a body does not count.
            async def receive_and_restart() -> Message:
                message = await receive()
                limit.restart()
                return message

            async def send_and_restart(message: Message) -> None:
                await send(message)
                limit.restart()

            await self._app(scope, receive_and_restart, send_and_restart)


@router.head("/livez", include_in_schema=False)
@router.get("/livez", summary="200 while this replica runs, whatever its database does")
async def get_liveness() -> Response:
    """Answers without the database, and without a thread, as those may all be waiting for it."""
    return Json({"status": "ok"})


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", summary="200 where this replica reaches its database and knows its schema, else 503")
async def get_health(service: TheService) -> Response:
    """Answers once a transaction has begun. It does not queue for the threads of other requests."""
    try:
        with time_limit(HEALTH_SECONDS):
            await asyncio.wait_for(asyncio.to_thread(_check_schema, service.engine), HEALTH_SECONDS)
    except asyncio.TimeoutError:
        raise Refusal(503, f"the database gave no answer within {HEALTH_SECONDS} s") from None
    return Json({"status": "ok"})


def _check_schema(engine: Engine) -> None:
    """Runs an empty transaction, which reads the schema's revision as each does."""
    with engine.begin():
        pass
