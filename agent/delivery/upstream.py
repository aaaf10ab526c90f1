"""Sends the outbox to the server in batches, as docs/reference/wire-format.md describes."""

from __future__ import annotations

import gzip
import logging
from collections.abc import Sequence
from functools import partial

from driveagent.agent.config.defaults import Config
from driveagent.agent.delivery import http_client
from driveagent.agent.delivery.bundles import update_bundles
from driveagent.agent.delivery.fleet.envelope import envelope_of, present_of
from driveagent.agent.delivery.fleet.instructions import apply_reply
from driveagent.agent.delivery.fleet.server_reply import ServerReply, read_reply
from driveagent.agent.events import id_of_origin
from driveagent.agent.state import outbox
from driveagent.agent.state.database import Database, Storage, get_fact, to_json
from driveagent.agent.state.orders import ORDER_ANSWERS
from driveagent.agent.state.outbox import Item
from driveagent.support.clock import Clock
from driveagent.support.json_fields import Document

BATCH_EVENTS, BATCH_BYTES = 500, 512 * 1024
# These blame the batch, where other errors blame the server or the token.
TOO_LARGE, BAD_EVENT = 413, (400, 422)

log = logging.getLogger("driveagent")


def deliver_events(storage: Storage, config: Config, clock: Clock, is_check_in: bool = False) -> None:
    """Send the queued events to the server in batches, and apply its replies.

    With nothing queued, this sends an empty batch as a sign of life, or as a check-in that asks for orders.
    """
    most, answer, owes_answer = BATCH_EVENTS, None, False
    while True:
        take = partial(
            _next_batch,
            config=config,
            now=clock.now(),
            most=most,
            even_empty=not answer or owes_answer,
            is_check_in=is_check_in,
        )
        if not (batch := storage.transact(take)):
            break
        envelope, items = batch
        reply = _post(config, envelope, items)
        if reply.is_success:
            answer = read_reply(reply.body)
            settle = partial(_settle, config=config, items=items, answer=answer, now=clock.now())
            # Once at most after an empty batch, so that no reply can keep this loop going.
            owes_answer = storage.transact(settle) and not (owes_answer and not items)
            most = min(most + 1 + most // 4, BATCH_EVENTS)
        elif reply.status not in (TOO_LARGE, *BAD_EVENT) or not items:
            raise reply.error()
        elif len(items) > 1:
            most = len(items) // 2
        elif _post(config, {**envelope, "present": None}, []).is_success:
            refusal = ServerReply(rejected={items[0].seq: f"HTTP {reply.status}"}, windows=())
            storage.transact(partial(_settle, config=config, items=items, answer=refusal, now=clock.now()))
        else:
            raise reply.error()  # it refuses even an empty batch, so no event is to blame
    if config.upstream.accept_bundles and answer and answer.bundles is not None:
        update_bundles(storage, config, http_client.route_to(config.upstream), answer.bundles)


def _next_batch(
    state: Database, config: Config, now: float, most: int, even_empty: bool, is_check_in: bool
) -> tuple[Document, list[Item]] | None:
    """Take the next events from the outbox, with their envelope. Return None if nothing is to be sent.

    The last batch of a backlog also lists the host's present drives and alerts.
    """
    items = outbox.take(state, outbox.UPSTREAM, now, most, BATCH_BYTES)
    if not items and not even_empty:
        return None
    envelope = envelope_of(state, config, now)
    if items and (queued_as := id_of_origin(items[0].origin)) != envelope["host_id"]:
        envelope["host_id"] = queued_as
    elif is_check_in and not items and not get_fact(state, ORDER_ANSWERS):
        envelope["check_in"] = True
    elif envelope["poll"] and not outbox.has_more(state, outbox.UPSTREAM, now, len(items)):
        envelope["present"] = present_of(state, now)
    return envelope, items


def _post(config: Config, envelope: Document, items: Sequence[Item]) -> http_client.Reply:
    """Post one batch, compressed."""
    # The events are JSON already, and parsing them again would take ten times their memory.
    body = b'%s,"events":[%s]}' % (to_json(envelope)[:-1].encode(), b",".join(item.body for item in items))
    return http_client.post_json(
        http_client.route_to(config.upstream),
        f"{config.upstream.url}/v1/reports",
        gzip.compress(body, 6),
        "gzip",
    )


def _settle(state: Database, config: Config, items: Sequence[Item], answer: ServerReply, now: float) -> bool:
    """Remove the accepted events from the outbox, set aside the rejected, and apply the server's reply.

    Return whether the server now waits for answers to its orders.
    """
    rejected = [item.seq for item in items if item.seq in answer.rejected]
    if rejected:
        cause = answer.rejected[rejected[0]]
        log.warning("upstream: %d rejected events are set aside for a day: %r", len(rejected), cause)
    outbox.set_aside(state, rejected, now)
    outbox.remove(state, (item.seq for item in items if item.seq not in answer.rejected))
    return apply_reply(state, config, answer, now)
