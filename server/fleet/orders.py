"""Reads back the orders that hosts were given, and puts them into words."""

from __future__ import annotations

from typing import NamedTuple

from sqlalchemy import Connection

from driveagent.server.core.drive import Drive
from driveagent.server.core.orders import CancelReplacement, Locate, Mute, Order, Poll, Replace, SelfTest
from driveagent.server.fleet.host_queries import HOST_BRIEFS, HostBrief
from driveagent.server.storage.order_rows import ORDERS
from driveagent.server.storage.query import Query, records
from driveagent.server.storage.tables import drives, hosts, orders

_TITLES: dict[type, str] = {
    Replace: "Start the replacement",
    CancelReplacement: "Cancel the replacement",
    Poll: "Poll now",
}


class ListedOrder(NamedTuple):
    """An order with its host, and with the id, serial number and name of its drive if it has one."""

    order: Order
    host: HostBrief
    drive_id: str | None
    serial: str | None
    drive_name: str | None


def select_orders(drive: int | None = None, host: int | None = None) -> Query[ListedOrder]:
    """The query for the orders, the newest first: all, or those for one drive or host."""
    query = (
        records(ListedOrder, ORDERS, HOST_BRIEFS, *drives.c["id", "serial", "name"])
        .join(hosts, hosts.c.number == orders.c.host)
        .join(drives, drives.c.number == orders.c.drive, outer=True)
        .order_by(orders.c.number.desc())
    )
    if drive is not None:
        query = query.where(orders.c.drive == drive)
    return query if host is None else query.where(orders.c.host == host)


def orders_beside(connection: Connection, drive: Drive) -> list[ListedOrder]:
    """The orders for the drive and the poll of its host, the newest first."""
    is_poll = (orders.c.host == drive.host) & (orders.c.action == "poll")
    return select_orders().where((orders.c.drive == drive.number) | is_poll).all(connection)


def title_of(order: Order) -> str:
    """What the order asks for, such as "Turn the LED on"."""
    request = order.request
    if isinstance(request, Mute):
        return "Unmute" if request.until == order.given else "Mute"
    if isinstance(request, Locate):
        return f"Turn the LED {'on' if request.on else 'off'}"
    if isinstance(request, SelfTest):
        return f"Start a {request.length} self-test"
    return _TITLES[type(request)]
