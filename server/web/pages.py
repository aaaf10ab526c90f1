"""The dashboard's pages."""

from __future__ import annotations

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
from driveagent.server.fleet.arrays import arrays_at_risk, arrays_at_risk_on, arrays_on
from driveagent.server.fleet.level_history import levels_by_day
from driveagent.server.fleet.marks import count_marked
from driveagent.server.fleet.mutes import tag_mutes
from driveagent.server.fleet.totals import totals_by_tag, totals_of
from driveagent.server.fleet.urgency import most_urgent
from driveagent.server.storage.drive_rows import drives_in_swap
from driveagent.server.storage.query import page_of_list
from driveagent.server.storage.values import mapping
from driveagent.server.web.access import TheService, reader
from driveagent.server.web.attributes import attributes_of, logs_of
from driveagent.server.web.charts import charts_of, level_charts
from driveagent.server.web.heat_map import heat_map_of
from driveagent.server.web.networks import rankings
from driveagent.server.web.parameters import (
    Offset,
    Tags,
    Wanted,
    WantedAlerts,
    WantedHosts,
    to_replace,
    typed,
)
from driveagent.server.web.rendering import render
from driveagent.support.clock import DAY, day_number

PAGE = 100
MOST_CONCERNS, MOST_ALERTS = 50, 20
MOST_DRIVES_OF_HOST = 1000

Days = Annotated[int, Query(ge=1, le=36500)]

router = APIRouter(include_in_schema=False, dependencies=[Depends(reader)])


def _list_of(
    connection: Connection, wanted: drive_queries.DriveFilter, offset: int, limit: int = PAGE
) -> dict[str, Any]:
    """A template's values for a table of drives: the page, the drives' places, and the filter."""
    page = drive_queries.page_of_drives(connection, wanted, offset, limit)
    places = sort_queries.latest_places(connection, [each.drive.number for each in page.rows])
    return {"page": page, "places": places, "wanted": wanted}


@router.get("/")
def overview(request: Request, service: TheService, wanted: Wanted, offset: Offset = 0) -> Response:
    """Shows the first page: the tiles, and all that needs attention, the most urgent first."""
    wanted = wanted._replace(removed=False)
    with service.engine.connect() as connection:
        arrays = arrays_at_risk(connection, wanted)
        return render(
            request,
            "overview",
            wanted=wanted,
            page=most_urgent(connection, wanted, arrays, offset, MOST_CONCERNS),
            totals=totals_of(connection, wanted, arrays, service.config.silent_after, service.now()),
            models=drive_queries.common_models(connection, to_replace(drive_queries.DriveFilter())),
            tags=host_queries.known_tags(connection),
        )


@router.get("/fleet")
def fleet_page(
    request: Request, service: TheService, tags: Tags, by: str = "", days: Days = 30, offset: Offset = 0
) -> Response:
    """Shows the trend of the fleet's levels, and the fleet by the values of one tag, such as its sites."""
    wanted, now = drive_queries.DriveFilter(tags=tags), service.now()
    with service.engine.connect() as connection:
        known = host_queries.known_tags(connection)
        # Within one site, the next tag to go by is the rack.
        by = typed(by) or next((name for name in known if name not in dict(tags)), next(iter(known), ""))
        arrays = arrays_at_risk(connection, wanted)
        groups = totals_by_tag(connection, by, wanted, arrays, service.config.silent_after, now)
        return render(
            request,
            "fleet",
            by=by,
            tags=known,
            chosen=tags,
            page=page_of_list(groups, offset, PAGE),
            mutes=tag_mutes(connection, now),
            days=days,
            charts=list(level_charts(levels_by_day(connection, days, now))),
        )


@router.get("/arrays")
def array_list(request: Request, service: TheService, wanted: Wanted, offset: Offset = 0) -> Response:
    """Shows the arrays at risk."""
    with service.engine.connect() as connection:
        arrays, tags = arrays_at_risk(connection, wanted), host_queries.known_tags(connection)
    return render(request, "arrays", page=page_of_list(arrays, offset, PAGE), wanted=wanted, tags=tags)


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
def drive_page(request: Request, service: TheService, drive_id: str, days: Days = 30) -> Response:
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
            alerts=alert_queries.select_history(drive.number).page(connection, 0, MOST_ALERTS),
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
def host_list(request: Request, service: TheService, wanted: WantedHosts, offset: Offset = 0) -> Response:
    """Shows the hosts that match the filter, those in the most trouble first."""
    with service.engine.connect() as connection:
        query = host_queries.select_hosts(wanted, service.config.silent_after, service.now())
        page = query.page(connection, offset, PAGE)
        numbers = [each.host.number for each in page.rows]
        return render(
            request,
            "hosts",
            page=page,
            wanted=wanted,
            levels=drive_queries.levels_by_host(connection, numbers),
            arrays=arrays_at_risk_on(connection, numbers),
            troubles=alert_queries.troubles_by_host(connection, numbers),
            mutes=tag_mutes(connection, service.now()),
            states=host_queries.STATES,
            agents=host_queries.known_agents(connection),
            tags=host_queries.known_tags(connection),
        )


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
            alerts=alert_queries.select_alerts(alert_queries.AlertFilter(host=host.id)).page(
                connection, 0, MOST_ALERTS
            ),
            activity=activity.select_actions(host=host.number).page(connection, 0, MOST_ALERTS),
        )


@router.get("/alerts")
def alert_list(request: Request, service: TheService, wanted: WantedAlerts, offset: Offset = 0) -> Response:
    """Shows the alerts that match the filter, the worst first."""
    with service.engine.connect() as connection:
        page = alert_queries.select_alerts(wanted).page(connection, offset, PAGE)
        tags = host_queries.known_tags(connection)
    subjects, states = alert_queries.SUBJECTS, alert_queries.STATES
    return render(request, "alerts", page=page, wanted=wanted, tags=tags, subjects=subjects, states=states)


@router.get("/activity")
def activity_list(request: Request, service: TheService, drive: str = "", offset: Offset = 0) -> Response:
    """Shows the action log, or its entries on one drive."""
    with service.engine.connect() as connection:
        query = activity.select_actions(
            drive_queries.find_drive(connection, drive).drive.number if drive else None
        )
        page = query.page(connection, offset, PAGE)
        marked = count_marked(connection, {each.time for each in page.rows if each.action == "mark"})
    return render(request, "activity", page=page, marked=marked)


@router.get("/ranking")
def ranking(request: Request, service: TheService, date: Date | None = None, offset: Offset = 0) -> Response:
    """Shows the top of a day's sort, and of each network's scores."""
    with service.engine.connect() as connection:
        day = day_number(date) if date else sort_queries.last_sorted_day(connection)
        page = sort_queries.select_places(day).page(connection, offset, PAGE)
        sorts, by_network = sort_queries.sorts_of(connection, day), rankings(connection, date, service.now())
    return render(request, "ranking", page=page, day=day, sorts=sorts, by_network=by_network)
