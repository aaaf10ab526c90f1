"""Stores the orders for hosts, and their answers."""

from __future__ import annotations

import secrets
from collections.abc import Iterable

from sqlalchemy import Connection, bindparam, exists

from driveagent.server.core.batch import Answer
from driveagent.server.core.log_entry import Signature
from driveagent.server.core.orders import ACTIONS, CancelReplacement, Order, Request
from driveagent.server.storage.json_columns import as_record, from_json, read_record, to_json
from driveagent.server.storage.query import records
from driveagent.server.storage.tables import hosts, orders


def _read_request(action: str, body: str) -> Request:
    """The request with this action and body in its row."""
    stored = from_json(body, {})
    named = next(kind for kind, name in ACTIONS.items() if name == action)
    kind: type[Request] = CancelReplacement if stored.get("cancel") else named
    return as_record(kind, stored)


ORDERS = records(
    Order,
    *orders.c["id", "drive"],
    records(_read_request, *orders.c["action", "body"]),
    *orders.c["expires", "given", "author", "answered"],
    records(lambda answer: read_record(Answer, answer), orders.c.answer),
)
_IS_UNANSWERED = orders.c.answered.is_(None)
# In a query of hosts: whether a host has an order that it has not answered.
HAS_ORDERS = exists().where(orders.c.host == hosts.c.number, _IS_UNANSWERED)
_UNANSWERED = ORDERS.where(orders.c.host == bindparam("host"), _IS_UNANSWERED).order_by(orders.c.number)


def unanswered_orders(connection: Connection, host: int) -> list[Order]:
    """The orders that the host has not answered, the oldest first. Some may have expired."""
    return _UNANSWERED.all(connection, {"host": host})


def give_order(
    connection: Connection,
    host: int,
    drive: int | None,
    request: Request,
    signature: Signature,
    expires: float,
) -> None:
    """Stores an order for a host, in place of any of the same kind for the same drive.

    The same request as one that still waits keeps that one's id, so that a double click is carried out once.
    """
    kind = {"host": host, "drive": drive, "action": ACTIONS[type(request)]}
    replaced = connection.execute(
        orders.delete().filter_by(**kind).returning(*ORDERS.statement.selected_columns)
    )
    repeated = [
        each.id
        for each in map(ORDERS.decode, replaced)
        if each.request == request and each.state(signature.time) == "waiting"
    ]
    signed = {
        "id": repeated[0] if repeated else secrets.token_hex(6),
        "given": signature.time,
        "author": signature.by,
    }
    connection.execute(orders.insert(), {**kind, **signed, "body": to_json(request), "expires": expires})


def save_answers(connection: Connection, host: int, answered: Iterable[Order]) -> None:
    """Writes the host's answer to each of these orders."""
    for each in answered:
        update = orders.update().where(orders.c.host == host, orders.c.id == each.id)
        connection.execute(update.values(answered=each.answered, answer=to_json(each.answer)))
