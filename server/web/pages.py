"""The dashboard's pages."""

from __future__ import annotations

from collections import Counter
from datetime import date as Date
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response
from sqlalchemy import Connection

from driveagent.server.access.tokens import token_of_host
from driveagent.server.core.orders import is_bay_lit
from driveagent.server.core.swaps import obstacle_to_swap, pull_of
from driveagent.server.fleet import (
    activity,
    alert_queries,
    drive_queries,
    host_queries,
    orders,
    sort_queries,
    telemetry,
)
from driveagent.server.fleet.arrays import arrays_at_risk, arrays_on
from driveagent.server.storage.drive_rows import drives_in_swap
from driveagent.server.storage.query import page_of_list
from driveagent.server.storage.values import mapping
from driveagent.server.web.access import TheService, reader
from driveagent.server.web.attributes import attributes_of, logs_of
from driveagent.server.web.charts import charts_of
from driveagent.server.web.heat_map import heat_map_of
from driveagent.server.web.networks import rankings
from driveagent.server.web.parameters import Offset, Tags, Wanted, to_replace, typed
from driveagent.server.web.rendering import render
from driveagent.support.clock import DAY, day_number

PAGE = 100
MOST_ALERTS, MOST_ARRAYS = 20, 10
MOST_DRIVES_OF_HOST = 1000

router = APIRouter(include_in_schema=False, dependencies=[Depends(reader)])


def _list_of(
    connection: Connection, wanted: drive_queries.DriveFilter, offset: int, limit: int = PAGE
) -> dict[str, Any]:
    """A template's values for a table of drives: the page, the drives' places, and the filter."""
    page = drive_queries.select_drives(wanted).page(connection, offset, limit)
    places = sort_queries.latest_places(connection, [each.drive.number for each in page.rows])
    return {"page": page, "places": places, "wanted": wanted}


@router.get("/")
def replace_list(request: Request, service: TheService, wanted: Wanted, offset: Offset = 0) -> Response:
    """Shows the first page: the tiles, the arrays at risk, the drives to replace and other alerts."""
    with service.engine.connect() as connection:
        levels: Counter[str] = Counter()
        for (level, is_to_replace), count in drive_queries.count_by_culprit(connection, wanted.tags).items():
            levels["other" if level in drive_queries.ALARMING and not is_to_replace else level] += count
        hosts, silent = host_queries.count_hosts(
            connection, service.config.silent_after, service.now(), wanted.tags
        )
        return render(
            request,
            "replace",
            **_list_of(connection, to_replace(wanted), offset),
            levels=levels,
            hosts=hosts,
            silent=silent,
            arrays=arrays_at_risk(connection, wanted),
            most_arrays=MOST_ARRAYS,
            blameless=drive_queries.select_drives(to_replace(wanted)._replace(culprit="other")).page(
                connection,
                0,
                MOST_ALERTS,
            ),
            models=drive_queries.common_models(connection, to_replace(drive_queries.DriveFilter())),
            tags=host_queries.known_tags(connection),
            alerts=alert_queries.select_other_alerts(wanted).page(connection, 0, MOST_ALERTS),
        )


@router.get("/arrays")
def array_list(request: Request, service: TheService, wanted: Wanted, offset: Offset = 0) -> Response:
    """Shows all arrays at risk."""
    with service.engine.connect() as connection:
        arrays = arrays_at_risk(connection, wanted)
    return render(request, "arrays", page=page_of_list(arrays, offset, PAGE))


@router.get("/drives")
def drive_list(request: Request, service: TheService, wanted: Wanted, offset: Offset = 0) -> Response:
    """Shows the drives that match the filter."""
    with service.engine.connect() as connection:
        models = drive_queries.common_models(
            connection, drive_queries.DriveFilter(removed=bool(wanted.removed))
        )
        return render(
            request,
            "drives",
            **_list_of(connection, wanted, offset),
            models=models,
            tags=host_queries.known_tags(connection),
        )


@router.get("/drives/{drive_id}")
def drive_page(
    request: Request, service: TheService, drive_id: str, days: Annotated[int, Query(ge=1, le=36500)] = 30
) -> Response:
    """Shows one drive: its level, its place, its replacement, its charts and its last reading."""
    with service.engine.connect() as connection:
        drive, host = drive_queries.find_drive(connection, drive_id)
        reading = telemetry.last_reading(connection, drive)
        # Counted back from its last reading, so that a drive that is gone still shows how it went.
        since = min(drive.report.last_read or drive.position.time, service.now()) - days * DAY
        predecessor, successor = drive_queries.neighbours(connection, drive)
        given = orders.orders_beside(connection, drive)
        raw, signals = mapping(reading.get("raw")), telemetry.signals_of(reading)
        return render(
            request,
            "drive",
            drive=drive,
            host=host,
            by_network=rankings(connection, None, service.now(), drive.id),
            place=sort_queries.latest_places(connection, [drive.number]).get(drive.number),
            days=days,
            charts=list(charts_of(telemetry.history(connection, drive, since, service.now()))),
            signals=signals,
            heat_map=heat_map_of(raw.get("bit_errors")),
            attributes=attributes_of(raw, drive.report.kind, drive.report.model or "", signals),
            logs=logs_of(raw),
            alerts=alert_queries.select_alerts(True, drive.number).page(connection, 0, MOST_ALERTS),
            activity=activity.select_actions(drive.number).page(connection, 0, PAGE),
            pull=pull_of(drive),
            obstacle=obstacle_to_swap(drive, drives_in_swap(connection, drive).values()),
            home=host_queries.find_host(connection, host.id),
            orders=given,
            is_lit=drive.swap and is_bay_lit((each.order for each in given), drive.swap.started),
            predecessor=predecessor,
            successor=successor,
        )


@router.get("/hosts")
def host_list(request: Request, service: TheService, tags: Tags, q: str = "", offset: Offset = 0) -> Response:
    """Shows the hosts."""
    with service.engine.connect() as connection:
        query = host_queries.select_hosts(typed(q), service.config.silent_after, service.now(), tags)
        page = query.page(connection, offset, PAGE)
        levels = drive_queries.levels_by_host(connection, (each.host.number for each in page.rows))
        known = host_queries.known_tags(connection)
    return render(request, "hosts", page=page, search=typed(q), levels=levels, tags=known, chosen=tags)


@router.get("/hosts/{host_id:path}")
def host_page(request: Request, service: TheService, wanted: Wanted, host_id: str) -> Response:
    """Shows one host with its alerts, arrays and bays."""
    with service.engine.connect() as connection:
        host, silent = host_queries.find_listed_host(
            connection, host_id, service.config.silent_after, service.now()
        )
        drives = _list_of(
            connection,
            drive_queries.DriveFilter(host=host.id, sort=wanted.sort or "bay"),
            0,
            MOST_DRIVES_OF_HOST,
        )
        return render(
            request,
            "host",
            host=host,
            silent=silent,
            **drives,
            arrays=arrays_on(connection, host.number),
            orders=orders.select_orders(host=host.number).limit(MOST_ALERTS).all(connection),
            token=token_of_host(connection, host.number),
            alerts=alert_queries.select_alerts(host=host.number).page(connection, 0, MOST_ALERTS),
            activity=activity.select_actions(host=host.number).page(connection, 0, MOST_ALERTS),
        )


@router.get("/alerts")
def alert_list(
    request: Request, service: TheService, tags: Tags, resolved_too: bool = False, offset: Offset = 0
) -> Response:
    """Shows the open alerts, or all of them."""
    with service.engine.connect() as connection:
        page = alert_queries.select_alerts(resolved_too, tags=tags).page(connection, offset, PAGE)
    return render(request, "alerts", page=page, resolved_too=resolved_too)


@router.get("/activity")
def activity_list(request: Request, service: TheService, drive: str = "", offset: Offset = 0) -> Response:
    """Shows the action log, or its entries on one drive."""
    with service.engine.connect() as connection:
        query = activity.select_actions(
            drive_queries.find_drive(connection, drive).drive.number if drive else None
        )
        return render(request, "activity", page=query.page(connection, offset, PAGE))


@router.get("/ranking")
def ranking(request: Request, service: TheService, date: Date | None = None, offset: Offset = 0) -> Response:
    """Shows the top of a day's sort, and of each network's scores."""
    with service.engine.connect() as connection:
        day = day_number(date) if date else sort_queries.last_sorted_day(connection)
        page = sort_queries.select_places(day).page(connection, offset, PAGE)
        sorts, by_network = sort_queries.sorts_of(connection, day), rankings(connection, date, service.now())
    return render(request, "ranking", page=page, day=day, sorts=sorts, by_network=by_network)
