"""Finds the host that a batch is from. A rename or a reinstall changes its id, but it stays one host."""

from __future__ import annotations

import logging
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, bindparam, exists, false, or_, select, tuple_

from driveagent.server.core.batch import Batch
from driveagent.server.core.host import Host
from driveagent.server.errors import Refusal
from driveagent.server.storage.database import insert, take_turn
from driveagent.server.storage.host_rows import HOSTS
from driveagent.server.storage.order_rows import HAS_ORDERS
from driveagent.server.storage.query import records
from driveagent.server.storage.tables import (
    actions,
    alerts,
    drives,
    events,
    host_aliases,
    host_tags,
    hosts,
    orders,
    tokens,
)

log = logging.getLogger("driveagent")


class LockedHost(NamedTuple):
    """A host whose row is locked. Few have orders, so asking with the same query spares the rest another."""

    host: Host
    has_orders: bool


_LOCKED = records(LockedHost, HOSTS, HAS_ORDERS).locked(hosts)
_BY_ID = _LOCKED.where(hosts.c.id == bindparam("id"))
_BY_ALIAS = _LOCKED.join(host_aliases, host_aliases.c.host == hosts.c.number).where(
    host_aliases.c.id == bindparam("id")
)


class Binding(NamedTuple):
    """The host for which a token may report: the one of a name, the one enrolled with it, or any."""

    name: str | None = None
    host: int | None = None


def lock_host(connection: Connection, host_id: str) -> LockedHost | None:
    """Locks and returns the host that has, or once had, this id."""
    return _BY_ID.first(connection, {"id": host_id}) or _BY_ALIAS.first(connection, {"id": host_id})


def add_host(connection: Connection, host_id: str, name: str, now: float) -> LockedHost:
    """Adds a host unless one has this id, and locks it."""
    blank = {"last_contact": now, "problems": "[]", "retired": False}
    statement = insert(connection.dialect.name, hosts).values(id=host_id, name=name, **blank)
    connection.execute(statement.on_conflict_do_nothing())
    return _BY_ID.all(connection, {"id": host_id})[0]


def add_alias(connection: Connection, host: Host, host_id: str) -> None:
    """Records a further id of a host."""
    statement = insert(connection.dialect.name, host_aliases).values(id=host_id, host=host.number)
    connection.execute(statement.on_conflict_do_nothing())


def identify(connection: Connection, batch: Batch, binding: Binding, now: float) -> LockedHost:
    """Finds or adds the batch's host, and refuses a token that is another host's.

    It locks the host's row, so the host's batches take turns on whichever replica they arrive.
    """
    check_binding(binding, batch, None)
    if (found := lock_host(connection, batch.host_id)) is None:
        take_turn(connection, f"host {batch.host_id}")
        found = lock_host(connection, batch.host_id) or _host_for_new_id(connection, batch, binding, now)
    elif batch.events and binding == Binding() and _is_placeholder(connection, found.host):
        # A renamed host's first batch may have been empty, with nothing to know the host by.
        for table in (alerts, host_tags, orders):
            connection.execute(table.delete().where(table.c.host == found.host.number))
        connection.execute(hosts.delete().where(hosts.c.number == found.host.number))
        found = _host_for_new_id(connection, batch, binding, now)
    host = found.host
    check_binding(binding, batch, host)
    if binding.host is None and host.current_id and _was_cloned(host, batch):
        connection.execute(host_aliases.delete().where(host_aliases.c.id == host.current_id))
        add_host(connection, host.current_id, host.name, host.last_contact)
    elif host.name != batch.host:
        log.info("the host %r is now called %r", host.name, batch.host)
    return found


def check_binding(binding: Binding, batch: Batch, host: Host | None) -> None:
    """Refuses a token that may not speak for the batch's host. `host` is its record, if it has one."""
    if binding.name not in (None, batch.host):
        raise Refusal(403, f'this token is bound to the host "{binding.name}", not "{batch.host}"')
    if host is None:
        return
    if binding.host not in (None, host.number):
        raise Refusal(403, "this token is another host's; run `driveagentctl enroll` on this one")
    if binding.name not in (None, host.name) and not (batch.instance and batch.instance == host.instance):
        raise Refusal(
            403, f'this token is bound to the host "{binding.name}", and this host_id is another\'s'
        )


def _host_for_new_id(connection: Connection, batch: Batch, binding: Binding, now: float) -> LockedHost:
    """The known host that now reports under the batch's id, or else a new host."""
    is_it = hosts.c.number == binding.host if binding.host else _is_predecessor(batch, binding)
    if found := _LOCKED.where(is_it).order_by(hosts.c.last_contact.desc()).limit(1).first(connection):
        add_alias(connection, found.host, batch.host_id)
        return found
    return add_host(connection, batch.host_id, batch.host, now)


def _is_placeholder(connection: Connection, host: Host) -> bool:
    """Whether the host has only ever sent empty batches, and nothing else refers to it."""
    if host.machines or host.instance:
        return False
    traces = (events.c.host, drives.c.host, tokens.c.enrolled, actions.c.host, host_aliases.c.host)
    return not connection.scalar(select(or_(*(exists().where(each == host.number) for each in traces))))


def _is_predecessor(batch: Batch, binding: Binding) -> ColumnElement[bool]:
    """The condition that a stored host is the batch's host from before a rename or a reinstall.

    A name alone proves nothing, and nor do drives alone, as two hosts may share a shelf.
    """
    attached = batch.attached_drives
    had_them = hosts.c.number.in_(select(drives.c.host).where(drives.c.id.in_(attached)))
    had_none = ~exists().where(drives.c.host == hosts.c.number, drives.c.portable, ~drives.c.gone)
    # Its state has outlived a rename, or its drives a reinstall.
    signs: list[ColumnElement[bool]] = [
        (hosts.c.instance == batch.instance) & (had_them | had_none | (not attached))
        if batch.instance
        else false(),
        (hosts.c.name == batch.host) & had_them,
    ]
    # Where a host sends no instance, the ids of its open alerts show that its state is the same.
    named = {
        (each.id, each.alert)
        for event in batch.events
        if (each := event.report) and each.alert and each.id in attached
    }
    if named and binding.name is None:
        raised = select(alerts.c.host).join(drives, drives.c.number == alerts.c.drive)
        signs.append(hosts.c.number.in_(raised.where(tuple_(drives.c.id, alerts.c.id).in_(named))))
    return or_(*signs)


def _was_cloned(host: Host, batch: Batch) -> bool:
    """Whether what looked like this host's rename was a clone, as the original still reports."""
    is_original = batch.present is not None and batch.instance == host.instance and batch.host != host.name
    return is_original and host.current_id not in (None, host.id, batch.host_id, *batch.former_ids)
