"""The API's JSON for hosts and their alerts."""

from __future__ import annotations

from typing import Literal

from pydantic import BaseModel, Field

from driveagent.server.core.older_agents import known_orders
from driveagent.server.fleet import alert_queries, host_queries, mutes
from driveagent.server.fleet.host_health import warnings_on
from driveagent.server.web.documents import Acknowledgement, Reason
from driveagent.support.clock import timestamp


class Host(BaseModel):
    id: str
    name: str
    agent: str | None
    state: Literal["reporting", "silent", "retired"]
    last_contact: str | None
    last_poll: str | None
    problems: list[str]
    drives: dict[str, int] = Field(description="How many it has at each level.")
    tags: dict[str, str]
    bundles: dict[str, str] = Field(description="The version that judges each kind of drive.")
    clock_skew_seconds: float | None = Field(description="How far its clock is ahead; 0 within 5 minutes.")
    clash: bool = Field(description="Whether several machines report under its id.")
    warnings: list[str] = Field(description="On its clock and on a clash.")
    muted_until: str | None
    tag_muted_until: str | None = Field(description="The end of the longest mute on one of its tags.")
    released: bool = Field(description="Whether a join token may enrol it again.")
    known_orders: list[str] = Field(description="The kinds of order that its agent can carry out.")
    check_in_seconds: float | None = Field(description="null where it fetches orders only after a poll.")

    @classmethod
    def of(cls, listed: host_queries.ListedHost, levels: dict[str, int], now: float) -> Host:
        """The JSON of a host that has so many drives at each level."""
        host, is_silent = listed
        return cls(
            id=host.id,
            name=host.name,
            agent=host.agent,
            state="retired" if host.retired else "silent" if is_silent else "reporting",
            last_contact=timestamp(host.last_contact),
            last_poll=timestamp(host.poll_time and min(host.poll_time, host.last_contact)),
            problems=list(host.problems),
            drives=levels,
            tags=dict(host.tags),
            bundles=dict(host.bundles),
            clock_skew_seconds=host.skew and round(host.skew),
            clash=host.clash is not None,
            warnings=list(warnings_on(host, now)),
            muted_until=timestamp(host.muted_until),
            tag_muted_until=timestamp(host.tag_muted_until),
            released=host.released is not None,
            known_orders=list(known_orders(host)),
            check_in_seconds=host.check_in_interval,
        )


class TagMute(BaseModel):
    tag: str = Field(description="NAME=VALUE.")
    until: str | None
    by: str | None
    note: str | None

    @classmethod
    def of(cls, mute: mutes.TagMute) -> TagMute:
        """The JSON of a mute on a tag."""
        return cls(tag=f"{mute.name}={mute.value}", until=timestamp(mute.until), by=mute.by, note=mute.note)


class Alert(BaseModel):
    id: str
    host: str
    host_id: str
    drive: str | None
    subject: str
    title: str
    level: str
    reasons: list[Reason]
    opened: str | None
    acknowledgement: Acknowledgement | None
    muted_until: str | None
    resolved: str | None
    resolution: str | None = Field(description="Why it resolved.")
    taken_over: bool = Field(description="Whether it ended because other alerts carry on its trouble.")
    cleared: str | None = Field(description="Since when its reasons have been gone, while it is still open.")
    drives: list[str] = Field(description="The host's ids of the drives that an alert on a host stands for.")

    @classmethod
    def of(cls, listed: alert_queries.ListedAlert) -> Alert:
        """The JSON of an alert."""
        alert = listed.alert
        derived = {
            "host": listed.host.name,
            "host_id": listed.host.id,
            "drive": listed.drive_id,
            "reasons": [each._asdict() for each in alert.reasons],
            "opened": timestamp(alert.opened),
            "acknowledgement": Acknowledgement.of(alert.acknowledgement),
            "muted_until": timestamp(alert.quiet_until or None),
            "cleared": timestamp(alert.cleared),
            "resolved": timestamp(alert.resolved),
        }
        return cls(**{**alert._asdict(), **derived})
