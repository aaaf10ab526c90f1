"""The API's JSON for what has happened: operators' actions and orders, and hosts' events and readings."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel, Field

from driveagent.server.core.orders import Action, State
from driveagent.server.fleet import activity, orders, telemetry
from driveagent.server.storage.event_compression import unpack_event
from driveagent.support.clock import date_of, timestamp


class Entry(BaseModel):
    time: str | None
    by: str | None = Field(description="null where it happened on the host.")
    action: str
    detail: str | None
    note: str | None
    host: str | None
    host_id: str | None
    drive: str | None
    drive_name: str | None

    @classmethod
    def of(cls, entry: activity.Entry) -> Entry:
        """The JSON of an entry of the action log."""
        named = {"by": entry.author, "host": entry.host_name, "drive": entry.drive_id}
        return cls(**{**entry._asdict(), **named, "time": timestamp(entry.time)})


class Order(BaseModel):
    id: str
    action: Action
    title: str = Field(description="What it asks for, such as `Turn the LED on`.")
    host: str
    host_id: str
    drive: str | None
    drive_name: str | None
    by: str | None
    given: str | None
    expires: str | None = Field(description="After this, it is no longer sent to its host.")
    state: State = Field(description="`done`, `refused` and `failed` are its host's answers.")
    answered: str | None
    message: str | None = Field(description="Its host's own words.")

    @classmethod
    def of(cls, listed: orders.ListedOrder, now: float) -> Order:
        """The JSON of an order."""
        order = listed.order
        return cls(
            id=order.id,
            action=order.action,
            title=orders.title_of(order),
            host=listed.host.name,
            host_id=listed.host.id,
            drive=listed.drive_id,
            drive_name=listed.drive_name,
            by=order.by,
            given=timestamp(order.given),
            expires=timestamp(order.expires),
            state=order.state(now),
            answered=timestamp(order.answered),
            message=order.message,
        )


class Event(BaseModel):
    host_id: str
    received: str | None
    event: dict[str, Any] = Field(description="As the agent sent it.")

    @classmethod
    def of(cls, event: telemetry.StoredEvent) -> Event:
        """The JSON of a stored event."""
        return cls(host_id=event.host_id, received=timestamp(event.received), event=unpack_event(event.body))


class Day(BaseModel):
    date: str
    event: dict[str, Any] = Field(description="The day's last reading, as the agent sent it.")

    @classmethod
    def of(cls, day: telemetry.StoredDay) -> Day:
        """The JSON of a drive's daily reading."""
        return cls(date=str(date_of(day.day)), event=unpack_event(day.body))
