"""What a caller may ask for: the actions' names, and the JSON bodies that they take."""

from __future__ import annotations

from typing import Literal

from pydantic import BaseModel, Field


class Options(BaseModel):
    """The body of an action on an alert or a tag."""

    note: str | None = Field(default=None, max_length=500)
    duration: str | None = Field(default=None, description="For mute, such as 2h.")


class Action(Options):
    """The body of an action on a drive or a host."""

    outcome: Literal["failed", "retired", "in_service"] | None = Field(
        default=None, description="For mark and replace."
    )
    force: bool = Field(default=False, description="For replace, where it is not safe to pull the drive.")
    checked: bool = Field(
        default=False, description="For replace, where you have checked what the host cannot know."
    )
    host_id: str | None = Field(default=None, description="For reject-claim and accept-claim.")
    length: Literal["short", "long"] = Field(default="short", description="For self-test.")


class ManyDrives(Action):
    """The body of an action on several drives."""

    drives: list[str] = Field(min_length=1, max_length=1000)


class AlertName(BaseModel):
    """Names an alert, with the keys that the list of alerts gives it."""

    host_id: str = Field(description="Or the host's name.")
    id: str


class ManyAlerts(Options):
    """The body of an action on several alerts."""

    alerts: list[AlertName] = Field(min_length=1, max_length=1000)


DriveAction = Literal[
    "acknowledge",
    "unacknowledge",
    "mute",
    "unmute",
    "mark",
    "replace",
    "cancel-replacement",
    "locate",
    "locate-off",
    "self-test",
    "reject-claim",
    "accept-claim",
    "release-level",
    "note",
]


AlertAction = Literal["acknowledge", "unacknowledge", "mute", "unmute"]


TagAction = Literal["mute", "unmute"]


HostAction = Literal["retire", "release", "mute", "unmute", "poll"]
