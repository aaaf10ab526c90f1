"""What the API's JSON documents share. OpenAPI describes them from their classes, here and in *_documents.py.

Keys may be added, but never changed.
"""

from __future__ import annotations

from typing import Generic, TypeVar

from pydantic import BaseModel, Field

from driveagent.server.core import drive as core
from driveagent.support.clock import timestamp

Item = TypeVar("Item")


class Paged(BaseModel, Generic[Item]):
    items: list[Item]
    total: int
    next: str | None = Field(description="The path and query of the next page.")
    ignored: list[str] = Field(description="The parameters that this list does not know.")


class Reason(BaseModel):
    code: str
    text: str
    level: str
    predicted: bool = Field(description="From the model, where the others are hard evidence.")


class Acknowledgement(BaseModel):
    time: str | None
    by: str | None = Field(description="null where it was given on the host.")
    note: str | None

    @classmethod
    def of(cls, given: core.Acknowledgement | None) -> Acknowledgement | None:
        """The JSON of an acknowledgement, if there is one."""
        return cls(time=timestamp(given.time), by=given.by, note=given.note) if given else None
