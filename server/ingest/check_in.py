"""Answers a host that asks for its orders between polls.

A check-in locks nothing and writes nothing. It is no contact either, as it does not show that the host
still reads its drives: one that only checks in becomes silent.
"""

from __future__ import annotations

from typing import NamedTuple

from sqlalchemy import Connection, bindparam, exists, func, select

from driveagent.server.core.batch import Batch
from driveagent.server.core.host import Host
from driveagent.server.ingest import reply
from driveagent.server.ingest.host_identity import Binding, check_binding
from driveagent.server.storage.alert_rows import ALERTS, IS_OPEN
from driveagent.server.storage.host_rows import HOSTS
from driveagent.server.storage.order_rows import HAS_ORDERS, unanswered_orders
from driveagent.server.storage.query import records
from driveagent.server.storage.tables import alerts, host_aliases, hosts
from driveagent.support.json_fields import Document


class _Waiting(NamedTuple):
    """A host, and whether anything waits for it. Mostly nothing does, and this one query is all."""

    host: Host
    has_orders: bool
    has_acknowledgements: bool


_IS_UNCONFIRMED = IS_OPEN & (alerts.c.unconfirmed | alerts.c.taken_back)
_NUMBER = func.coalesce(
    select(hosts.c.number).where(hosts.c.id == bindparam("id")).correlate(None).scalar_subquery(),
    select(host_aliases.c.host).where(host_aliases.c.id == bindparam("id")).scalar_subquery(),
)
_WAITING = records(
    _Waiting, HOSTS, HAS_ORDERS, exists().where(alerts.c.host == hosts.c.number, _IS_UNCONFIRMED)
).where(hosts.c.number == _NUMBER)
_UNCONFIRMED = ALERTS.where(alerts.c.host == bindparam("host"), _IS_UNCONFIRMED)


def answer_check_in(connection: Connection, batch: Batch, now: float, binding: Binding) -> Document:
    """The reply to a check-in: the host's orders and acknowledgements. An unknown host has none."""
    found = _WAITING.first(connection, {"id": batch.host_id})
    check_binding(binding, batch, found.host if found else None)
    orders, unconfirmed = [], []
    if found and found.has_orders:
        orders = unanswered_orders(connection, found.host.number)
    if found and found.has_acknowledgements:
        unconfirmed = _UNCONFIRMED.all(connection, {"host": found.host.number})
    # Without `windows`, the host would take this server for one that keeps no histories.
    return {**reply.acknowledgements(unconfirmed), "windows": [], "orders": reply.waiting_orders(orders, now)}
