"""The API's JSON for what has happened: operators' actions, and hosts' events and readings."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel, Field

from driveagent.server.fleet import activity, telemetry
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

    @classmethod
    def of(cls, entry: activity.Entry) -> Entry:
        """The JSON of an entry of the action log."""
        named = {"by": entry.author, "host": entry.host_name, "drive": entry.drive_id}
        return cls(**{**entry._asdict(), **named, "time": timestamp(entry.time)})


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
