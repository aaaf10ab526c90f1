"""The networks' scores: in the ranking, on a drive's page, on a page of their own and in the API."""

from __future__ import annotations

from datetime import date as Date
from typing import NamedTuple

from fastapi import APIRouter, Depends, Request, Response
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from driveagent.server.errors import Refusal
from driveagent.server.fleet import network_scores
from driveagent.server.fleet.network_scores import WINDOW_DAYS, Run, ScoredDrive, runs_of, select_scores
from driveagent.server.storage.query import Page
from driveagent.server.web import documents, drive_documents
from driveagent.server.web.access import TheService, reader
from driveagent.server.web.api import Pager
from driveagent.server.web.parameters import Offset, typed
from driveagent.server.web.rendering import render
from driveagent.support.clock import date_of, day_number, timestamp

PAGE, EXCERPT = 100, 10

router = APIRouter(dependencies=[Depends(reader)])


class Ranking(NamedTuple):
    """A network's run, with one page of its scores."""

    run: Run
    page: Page[ScoredDrive]
    window_days: int = WINDOW_DAYS


class NetworkRun(BaseModel):
    network: str
    kind: str
    simulated: bool = Field(description="Whether it was trained on simulated data.")
    updates: int = Field(description="On how many days it has learnt from this fleet's labels.")
    p: float
    drives: int
    computed: str | None

    @classmethod
    def of(cls, run: Run) -> NetworkRun:
        """The JSON of a run."""
        return cls(**{**run._asdict(), "computed": timestamp(run.computed)})


class NetworkScore(BaseModel):
    network: str
    simulated: bool
    score: float = Field(description="It orders the drives, and is no probability.")
    place: int | None = Field(description="null for a drive that was acknowledged or marked by then.")
    top: bool
    days_in_top: int = Field(description=f"Of the last {WINDOW_DAYS}.")
    drive: drive_documents.Drive = Field(description="As it is now.")

    @classmethod
    def of(cls, scored: ScoredDrive) -> NetworkScore:
        """The JSON of a drive's score."""
        return cls(**scored._asdict(), drive=drive_documents.Drive.of(scored.listed))


class NetworkScores(documents.Paged[NetworkScore]):
    date: str | None
    runs: list[NetworkRun]


def rankings(connection: Connection, date: Date | None, now: float, drive_id: str = "") -> list[Ranking]:
    """The head of each network's ranking, or one drive's row in it."""
    day = _day(connection, date, now)
    found = (
        Ranking(run, select_scores(day, run.network, drive_id).page(connection, 0, EXCERPT))
        for run in runs_of(connection, day)
    )
    return [each for each in found if each.page.rows]


@router.get("/ranking/network", include_in_schema=False)
def network_page(
    request: Request, service: TheService, network: str, date: Date | None = None, offset: Offset = 0
) -> Response:
    """Shows one network's whole ranking for a day."""
    with service.engine.connect() as connection:
        day = _day(connection, date, service.now())
        if not (run := next((each for each in runs_of(connection, day) if each.network == network), None)):
            raise Refusal(404, "this network has no scores for this day")
        page = select_scores(day, run.network).page(connection, offset, PAGE)
    return render(request, "network", ranking=Ranking(run, page))


@router.get(
    "/api/v1/network-scores",
    response_model=NetworkScores,
    tags=["fleet"],
    summary="The networks' scores on a day, highest first; by default the last",
)
def get_network_scores(
    service: TheService, pager: Pager, date: Date | None = None, network: str = "", drive: str = ""
) -> Response:
    """Lists the networks' scores and runs for a day."""
    with service.engine.connect() as connection:
        day = _day(connection, date, service.now())
        runs = [NetworkRun.of(row).model_dump() for row in runs_of(connection, day)]
        page = pager.fetch(connection, select_scores(day, typed(network), typed(drive)))
    return pager.reply(page, NetworkScore.of, date=None if day is None else str(date_of(day)), runs=runs)


def _day(connection: Connection, date: Date | None, now: float) -> int | None:
    """The number of the given date, or else of the last day on which a network ran."""
    return day_number(date) if date else network_scores.last_day(connection, now)
