"""The JSON API."""

from __future__ import annotations

from collections.abc import Callable
from datetime import date as Date
from typing import Annotated, Any, NamedTuple
from urllib.parse import quote

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel
from sqlalchemy import Connection

from driveagent.server.fleet import (
    activity,
    alert_queries,
    drive_queries,
    host_queries,
    orders,
    sort_queries,
    telemetry,
)
from driveagent.server.fleet.arrays import arrays_at_risk
from driveagent.server.fleet.mutes import tag_mutes
from driveagent.server.storage.query import Page, Record, page_of_list
from driveagent.server.storage.query import Query as RecordQuery
from driveagent.server.storage.values import mapping
from driveagent.server.web import drive_documents, history_documents, host_documents, sort_documents
from driveagent.server.web.access import TheService, reader
from driveagent.server.web.documents import Paged
from driveagent.server.web.parameters import (
    Offset,
    Tags,
    Wanted,
    WantedAlerts,
    WantedHosts,
    ignored_in,
    to_replace,
    typed,
)
from driveagent.server.web.responses import Json
from driveagent.server.web.sub_path import root
from driveagent.support.clock import date_of, day_number
from driveagent.support.json_fields import Document

MAX_PAGE = 1000

router = APIRouter(prefix="/api/v1", tags=["fleet"], dependencies=[Depends(reader)])


class _Pager(NamedTuple):
    """The part of a list that a request asks for."""

    request: Request
    offset: int
    limit: int

    def fetch(self, connection: Connection, wanted: RecordQuery[Record]) -> Page[Record]:
        """Runs the query for this page."""
        return wanted.page(connection, self.offset, self.limit)

    def reply(self, page: Page[Record], describe: Callable[[Record], BaseModel], **more: Any) -> Response:
        """The page as JSON, with its records, the total, the next page and the unknown parameters."""
        following = self.request.url.include_query_params(offset=self.offset + self.limit)
        path = root(self.request) + quote(self.request.scope["path"])
        link = f"{path}?{following.query}" if self.offset + self.limit < page.total else None
        items = [plain(describe(row)) for row in page.rows]
        return Json(
            {**more, "items": items, "total": page.total, "next": link, "ignored": ignored_in(self.request)}
        )


async def _pager(
    request: Request, offset: Offset = 0, limit: Annotated[int, Query(ge=1, le=MAX_PAGE)] = 100
) -> _Pager:
    """Reads `offset` and `limit`."""
    return _Pager(request, offset, limit)


Pager = Annotated[_Pager, Depends(_pager)]


def plain(document: BaseModel) -> Document:
    """An API document as a dict. What agents sent is passed on as it is, as pydantic would refuse some."""
    sent = {name: value for name, value in document if name in ("event", "signals", "raw")}
    return {**document.model_dump(exclude=set(sent)), **sent}


@router.get(
    "/replace-list", response_model=Paged[drive_documents.Drive], summary="The drives to replace, worst first"
)
def replace_list(service: TheService, wanted: Wanted, pager: Pager) -> Response:
    """Lists the drives at `warning` or `critical` for a fault of their own."""
    return list_drives(service, to_replace(wanted), pager)


@router.get("/drives", response_model=Paged[drive_documents.Drive], summary="All drives, worst first")
def list_drives(service: TheService, wanted: Wanted, pager: Pager) -> Response:
    """Lists the drives that match the filter."""
    with service.engine.connect() as connection:
        page = drive_queries.page_of_drives(connection, wanted, pager.offset, pager.limit)
    return pager.reply(page, drive_documents.Drive.of)


@router.get(
    "/drives/{drive_id}",
    response_model=drive_documents.DriveDetail,
    summary="One drive, with its last reading",
)
def get_drive(service: TheService, drive_id: str) -> Response:
    """Returns one drive with its last reading, its neighbours in its bay, its log and its orders."""
    with service.engine.connect() as connection:
        listed = drive_queries.find_drive(connection, drive_id)
        drive = listed.drive
        reading = telemetry.last_reading(connection, drive)
        done = activity.select_actions(drive.number).limit(MAX_PAGE).all(connection)
        given = orders.select_orders(drive.number).all(connection)
        before, after = drive_queries.neighbours(connection, drive)
    return Json(
        {
            **plain(drive_documents.Drive.of(listed)),
            **{key: mapping(reading.get(key)) for key in ("signals", "raw")},
            "replaces": before and before.id,
            "replaced_by": after and after.id,
            "actions": [plain(history_documents.Entry.of(each)) for each in done],
            "orders": [plain(history_documents.Order.of(each, service.now())) for each in given],
        }
    )


@router.get(
    "/drives/{drive_id}/days", response_model=Paged[history_documents.Day], summary="A drive's daily readings"
)
def list_days(service: TheService, drive_id: str, pager: Pager) -> Response:
    """Lists a drive's last reading of each day."""
    with service.engine.connect() as connection:
        query = telemetry.select_days(drive_queries.find_drive(connection, drive_id).drive.number)
        return pager.reply(pager.fetch(connection, query), history_documents.Day.of)


@router.get("/hosts", response_model=Paged[host_documents.Host], summary="All hosts, by trouble")
def list_hosts(service: TheService, pager: Pager, wanted: WantedHosts) -> Response:
    """Lists the hosts, each with its number of drives at each level."""
    with service.engine.connect() as connection:
        page = pager.fetch(
            connection, host_queries.select_hosts(wanted, service.config.silent_after, service.now())
        )
        levels = drive_queries.levels_by_host(connection, (each.host.number for each in page.rows))
    return pager.reply(
        page, lambda each: host_documents.Host.of(each, levels[each.host.number], service.now())
    )


@router.get("/hosts/{host_id:path}", response_model=host_documents.Host, summary="One host")
def get_host(service: TheService, host_id: str) -> Response:
    """Returns the host with this id or name."""
    with service.engine.connect() as connection:
        listed = host_queries.find_listed_host(
            connection, host_id, service.config.silent_after, service.now()
        )
        levels = drive_queries.levels_by_host(connection, [listed.host.number])[listed.host.number]
    return Json(plain(host_documents.Host.of(listed, levels, service.now())))


@router.get("/alerts", response_model=Paged[host_documents.Alert], summary="The open alerts, worst first")
def list_alerts(service: TheService, pager: Pager, wanted: WantedAlerts) -> Response:
    """Lists the alerts that match the filter."""
    with service.engine.connect() as connection:
        return pager.reply(
            pager.fetch(connection, alert_queries.select_alerts(wanted)),
            host_documents.Alert.of,
        )


@router.get("/actions", response_model=Paged[history_documents.Entry], summary="Who did what, newest first")
def list_actions(service: TheService, pager: Pager, host_id: str = "", drive: str = "") -> Response:
    """Lists the action log, or its entries on one host or drive."""
    with service.engine.connect() as connection:
        query = activity.select_actions(
            drive_queries.find_drive(connection, drive).drive.number if drive else None,
            host_queries.find_host(connection, host_id).number if host_id else None,
        )
        return pager.reply(pager.fetch(connection, query), history_documents.Entry.of)


@router.get("/orders", response_model=Paged[history_documents.Order], summary="Hosts' orders, newest first")
def list_orders(service: TheService, pager: Pager, host_id: str = "", drive: str = "") -> Response:
    """Lists the latest order of each kind for each host and drive, with how it stands."""
    with service.engine.connect() as connection:
        query = orders.select_orders(
            drive_queries.find_drive(connection, drive).drive.number if drive else None,
            host_queries.find_host(connection, host_id).number if host_id else None,
        )
        return pager.reply(
            pager.fetch(connection, query), lambda each: history_documents.Order.of(each, service.now())
        )


@router.get(
    "/arrays", response_model=Paged[drive_documents.Array], summary="The arrays at risk, the gravest first"
)
def list_arrays(service: TheService, pager: Pager, tags: Tags, host: str = "") -> Response:
    """Lists the arrays that their hosts put at `warning` or `critical`."""
    with service.engine.connect() as connection:
        found = arrays_at_risk(connection, drive_queries.DriveFilter(host=typed(host), tags=tags))
    return pager.reply(page_of_list(found, pager.offset, pager.limit), drive_documents.Array.of)


@router.get("/mutes", response_model=Paged[host_documents.TagMute], summary="The mutes on tags in force")
def list_mutes(service: TheService, pager: Pager) -> Response:
    """Lists the mutes on tags that have not ended."""
    with service.engine.connect() as connection:
        found = tag_mutes(connection, service.now())
    return pager.reply(page_of_list(found, pager.offset, pager.limit), host_documents.TagMute.of)


@router.get(
    "/events", response_model=Paged[history_documents.Event], summary="The events that are still kept"
)
def list_events(
    service: TheService, pager: Pager, host_id: str = "", drive: str = "", type: str = ""
) -> Response:
    """Lists the stored events as they were sent."""
    with service.engine.connect() as connection:
        query = telemetry.select_events(
            host_queries.find_host(connection, host_id).number if host_id else None,
            drive_queries.find_drive(connection, drive).drive.number if drive else None,
            type,
        )
        return pager.reply(pager.fetch(connection, query), history_documents.Event.of)


@router.get(
    "/ranking",
    response_model=sort_documents.Ranking,
    summary="A day's top p percent; by default the last sorted",
)
def get_ranking(service: TheService, pager: Pager, date: Date | None = None) -> Response:
    """Returns a day's sorts, and the drives in their top."""
    with service.engine.connect() as connection:
        day = day_number(date) if date else sort_queries.last_sorted_day(connection)
        sorts = [plain(sort_documents.Sort.of(row)) for row in sort_queries.sorts_of(connection, day)]
        page = pager.fetch(connection, sort_queries.select_places(day))
    return pager.reply(
        page, sort_documents.Place.of, date=None if day is None else str(date_of(day)), sorts=sorts
    )


@router.get("/openapi.json", include_in_schema=False)
def get_openapi(request: Request) -> Response:
    """Returns the API's OpenAPI description."""
    return Json(request.app.openapi())
