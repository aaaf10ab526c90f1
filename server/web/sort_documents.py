"""The API's JSON for the daily sort."""

from __future__ import annotations

from pydantic import BaseModel, Field

from driveagent.server.fleet import sort_queries
from driveagent.server.web.documents import Paged
from driveagent.server.web.drive_documents import Drive
from driveagent.support.clock import timestamp


class Sort(BaseModel):
    kind: str
    bundle: str | None
    p: float
    drives: int
    cut_off: float | None = Field(description="null for fewer than 100 / p drives.")
    computed: str | None

    @classmethod
    def of(cls, sort: sort_queries.Sort) -> Sort:
        """The JSON of a day's sort."""
        return cls(**{**sort._asdict(), "bundle": sort.bundle or None, "computed": timestamp(sort.computed)})


class Place(BaseModel):
    kind: str
    bundle: str | None
    place: int
    score: float = Field(description="On that day.")
    drive: Drive = Field(description="As it is now.")

    @classmethod
    def of(cls, place: sort_queries.Place) -> Place:
        """The JSON of a drive's place in a sort."""
        return cls(**{**place._asdict(), "bundle": place.bundle or None, "drive": Drive.of(place.listed)})


class Ranking(Paged[Place]):
    date: str | None
    sorts: list[Sort]
