"""The API's JSON for drives and arrays."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel, Field

from driveagent.model.swap import PullVerdict
from driveagent.server.core import arrays
from driveagent.server.core import drive as core
from driveagent.server.core.swaps import pull_of
from driveagent.server.fleet import drive_queries
from driveagent.server.web.documents import Acknowledgement, Reason
from driveagent.server.web.history_documents import Entry, Order
from driveagent.support.clock import timestamp


class Label(BaseModel):
    outcome: str
    time: str | None
    note: str | None
    by: str | None = Field(description="null where it was given on the host.")


class Location(BaseModel):
    label: str | None
    enclosure: str | None
    slot: str | None
    by_path: str | None


class Membership(BaseModel):
    type: str | None
    name: str | None
    group: str | None
    state: str | None
    member_state: str | None
    redundancy: int | None = Field(description="How many more members the group can lose now.")
    role: str
    level: str | None
    array_level: str | None = Field(description="The host's level for the group. null from an older agent.")


class Replacement(BaseModel):
    started: str | None
    note: str | None
    by: str | None = Field(description="null where it was started on the host.")
    confirmed: bool = Field(description="Whether its host knows of it.")

    @classmethod
    def of(cls, drive: core.Drive) -> Replacement | None:
        """The JSON of the drive's replacement, if one is under way."""
        if not (swap := drive.swap):
            return None
        by, confirmed = drive.plan.by if drive.plan else None, drive.report.replacement is not None
        return cls(started=timestamp(swap.started), note=swap.note, by=by, confirmed=confirmed)


class Pull(BaseModel):
    verdict: PullVerdict
    reasons: list[str] = Field(description="What stands against it. A safe drive has none.")


class SwapRefusal(BaseModel):
    time: str | None
    cause: str


class Claim(BaseModel):
    host_id: str
    host: str
    source: str | None
    state: str
    level: str
    listed: bool = Field(description="Whether that host has the drive now.")
    rejected: bool

    @classmethod
    def of(cls, each: core.HostReport) -> Claim:
        """The JSON of one host's report on a drive."""
        return cls(
            host_id=each.host_id,
            host=each.host_name,
            source=each.report.source,
            state=each.report.state,
            level=each.report.health.level,
            listed=each.is_listed,
            rejected=each.rejected,
        )


class Drive(BaseModel):
    id: str = Field(
        description="As on its host. Without a real serial number, it ends in @ and the host's id."
    )
    host: str
    host_id: str
    source: str | None
    model: str | None
    serial: str | None
    name: str | None = Field(description="The user's own, from its host's config.")
    firmware: str | None
    capacity_bytes: int | None
    kind: str
    state: str
    level: str
    risk: float | None = Field(description="The probability of failure within 30 days.")
    score: float | None = Field(description="The model's output. It is no probability where `risk` is null.")
    health_degree: float | None = Field(description="From 1, sound, to -1, about to fail. Often null.")
    top_percent: float | None = Field(description="Its score for lost data is among this top percentage.")
    bundle: str | None
    reasons: list[Reason]
    last_read: str | None
    acknowledgement: Acknowledgement | None
    label: Label | None
    removed: bool
    culprit: str = Field(
        description="`drive`, or what is at fault instead: heat, enclosure, link, firmware or lock."
    )
    location: Location | None
    arrays: list[Membership] | None
    consequence: str | None = Field(
        description="Of its loss: data_loss, unknown, no_redundancy, less_redundancy or none."
    )
    pull: Pull = Field(description="Whether its host says that it can be pulled now.")
    replacement: Replacement | None
    refusal: SwapRefusal | None = Field(
        description="Its host's refusal of the last replacement started here."
    )
    power_on_hours: float | None
    temperature_celsius: float | None
    wear_percent: float | None
    tags: dict[str, str] = Field(description="Its host's.")
    hosts: list[Claim] = Field(description="What each host says of it, where several have reported it.")
    held: bool = Field(description="Whether the server keeps up a level that its host cannot see yet.")
    muted_until: str | None = Field(description="As set on the server.")

    @classmethod
    def of(cls, listed: drive_queries.ListedDrive) -> Drive:
        """The JSON of a drive."""
        drive, host = listed
        report, health, label, refusal = drive.report, drive.health, drive.label, drive.refusal
        derived = {
            "host": host.name,
            "host_id": host.id,
            "capacity_bytes": report.capacity_bytes and int(report.capacity_bytes),
            "health_degree": health.degree,
            "reasons": [each._asdict() for each in health.reasons],
            "last_read": timestamp(report.last_read),
            "acknowledgement": Acknowledgement.of(drive.acknowledgement),
            "label": label and {**label._asdict(), "time": timestamp(label.time)},
            "removed": not drive.is_listed,
            "culprit": health.culprit,
            "location": report.location and report.location._asdict(),
            "arrays": report.arrays
            and [
                {**each._asdict(), "type": each.type or None, "name": each.name or None}
                for each in report.arrays
            ],
            "pull": pull_of(drive)._asdict(),
            "replacement": Replacement.of(drive),
            "refusal": refusal and SwapRefusal(time=timestamp(refusal.time), cause=refusal.cause),
            "temperature_celsius": report.temperature,
            "wear_percent": report.wear,
            "tags": host.tags,
            "hosts": [Claim.of(each) for each in drive.claims.values()],
            "held": drive.kept is not None,
            "muted_until": timestamp(drive.muted_until),
        }
        return cls(**{**report._asdict(), **health._asdict(), **derived})


class DriveDetail(Drive):
    signals: dict[str, Any]
    raw: dict[str, Any]
    replaces: str | None = Field(description="The id of the drive that was in its bay before.")
    replaced_by: str | None
    actions: list[Entry] = Field(description="The newest first.")
    orders: list[Order] = Field(description="The latest of each kind, the newest first.")


class Array(BaseModel):
    host: str
    host_id: str
    type: str
    name: str
    group: str | None
    state: str | None
    redundancy: int | None
    level: str
    failing: list[str] = Field(description="The ids of the members that still serve, and are to be replaced.")

    @classmethod
    def of(cls, array: arrays.Array) -> Array:
        """The JSON of an array."""
        derived = {"level": array.level, "failing": [each.id for each in array.failing]}
        return cls(**{**array.about._asdict(), **derived}, host=array.host, host_id=array.host_id)
