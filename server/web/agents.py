"""The routes for agents. docs/reference/wire-format.md describes them."""

from __future__ import annotations

from anyio import to_thread
from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from driveagent.agent.documents import SCHEMA
from driveagent.server.access.enrolment import Application, enrol
from driveagent.server.access.tokens import Caller
from driveagent.server.core.log_entry import Signature
from driveagent.server.errors import Refusal
from driveagent.server.fleet.daily_sort import fresh_cut_offs
from driveagent.server.ingest.check_in import answer_check_in
from driveagent.server.ingest.host_identity import Binding
from driveagent.server.ingest.store_batch import store_batch
from driveagent.server.ingest.wire import read_batch
from driveagent.server.ingest.wire_records import MAX_NAME
from driveagent.server.service import Service
from driveagent.server.storage import bundles
from driveagent.server.storage.database import writing
from driveagent.server.storage.values import text
from driveagent.server.web.access import Agent, Joiner, TheService
from driveagent.server.web.metrics import Counters
from driveagent.server.web.responses import Json
from driveagent.support.json_fields import Document

# This bounds the memory that unpacked bodies take, and leaves threads for the dashboard.
BATCHES_AT_ONCE = 4
_DIGEST = "^[0-9a-f]{64}$"

router = APIRouter(prefix="/v1", tags=["agents"])


@router.post("/reports", summary="Store a batch of events")
async def post_reports(request: Request, service: TheService, caller: Agent) -> Response:
    """The body is JSON, gzipped or not. The reply comes after the commit, and a repeat is harmless."""
    body, state = await request.body(), request.app.state
    return Json(
        await to_thread.run_sync(_ingest, service, caller, body, state.counters, limiter=state.batches)
    )


def _ingest(service: Service, caller: Caller, body: bytes, counters: Counters) -> Document:
    """Answers a check-in, or stores a batch and queues its notifications. Returns the reply."""
    now = service.now()
    batch, binding = read_batch(body, now), Binding(caller.host, caller.enrolled)
    if batch.is_check_in:
        # It ends with a commit, which keeps psycopg's prepared statements.
        with service.engine.begin() as connection:
            return {"schema": SCHEMA, **answer_check_in(connection, batch, now, binding)}
    with writing(service.engine) as connection:
        stored = store_batch(connection, batch, now, service.config, binding)
        service.tell(connection, stored.changes)
        cut_offs, published = fresh_cut_offs(connection, now), bundles.current(connection)
    counters.count_batch(stored.events, len(batch.events) - stored.events, len(batch.rejected))
    return {
        "schema": SCHEMA,
        "stored": stored.events,
        "rejected": [each._asdict() for each in batch.rejected],
        "cut_offs": [each._asdict() for each in cut_offs],
        "bundles": {kind: {"version": row.version, "sha256": row.sha256} for kind, row in published.items()},
        **stored.reply,
    }


class Applicant(BaseModel):
    """The body of a request to enrol."""

    host_id: str = Field(min_length=1, max_length=MAX_NAME)
    host: str = Field(min_length=1, max_length=MAX_NAME)
    token_sha256: str = Field(pattern=_DIGEST, description="Of the token that the host has made for itself.")
    current_sha256: str | None = Field(
        default=None, pattern=_DIGEST, description="Of the token that it has now."
    )


@router.post("/enroll", summary="Make a host's own token valid, with a join token")
def post_enroll(service: TheService, caller: Joiner, body: Applicant) -> Response:
    """Enrols the host that the body names."""
    if (text(body.host_id, MAX_NAME), text(body.host, MAX_NAME)) != (body.host_id, body.host):
        raise Refusal(422, "host_id and host must each be one line of text")
    application = Application(body.host_id, body.host, body.token_sha256, body.current_sha256)
    with writing(service.engine) as connection:
        is_new = enrol(
            connection, application, Signature(f"the join token {caller.name}", None, service.now())
        )
    return Json({"schema": SCHEMA, "enrolled": is_new})


@router.get(
    "/bundles/{kind}/{version}", summary="Fetch a published bundle, as a zip", response_class=Response
)
def get_bundle(kind: str, version: str, service: TheService, _caller: Agent) -> Response:
    """Returns a published bundle's zip."""
    with service.engine.connect() as connection:
        archive = bundles.archive_of(connection, text(kind) or "", text(version) or "")
    if archive is None:
        raise Refusal(404, "no such bundle is published")
    return Response(archive, media_type="application/zip")
