"""The pages that ask before a mark, a retirement or a release, and say what it would do."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from fastapi import Request, Response

from driveagent.server.access.tokens import token_of_host
from driveagent.server.fleet import alert_queries, drive_queries, host_queries
from driveagent.server.fleet.actions import TIME_TO_PULL
from driveagent.server.fleet.arrays import arrays_at_risk_on
from driveagent.server.service import Service
from driveagent.server.storage.tables import alerts, drives
from driveagent.server.web.access import Form
from driveagent.server.web.rendering import own_address, render
from driveagent.support.clock import DAY

# The actions on a host that ask first.
GRAVE_FOR_HOSTS = ("retire", "release")


def may_ask(form: Form) -> bool:
    """Whether a person has sent the form from a page, and has not confirmed it yet."""
    return "interactive" in form and "confirmed" not in form


def ask_before_mark(request: Request, service: Service, form: Form, ids: Sequence[str]) -> Response | None:
    """The page that asks before these drives are marked. A single drive that needs replacing gets none."""
    with service.engine.connect() as connection:
        named = drives.c.id.in_(drive_queries.ids_of(connection, ids))
        found = drive_queries.select_drives(drive_queries.DriveFilter(removed=None)).where(named)
        chosen = found.all(connection)
        if not chosen or (len(ids) == 1 and chosen[0].drive.health.needs_replacing):
            return None
        on_them = alerts.c.drive.in_([each.drive.number for each in chosen])
        ending = alert_queries.select_alerts(alert_queries.AlertFilter()).where(on_them).all(connection)
    return _ask(
        request,
        "confirm_mark",
        form,
        outcome=form["action"],
        chosen=chosen,
        sound=[each for each in chosen if not each.drive.health.needs_replacing],
        in_service=[drive for drive, _ in chosen if not drive.gone and drive.report.state != "missing"],
        alerts=ending,
        days_to_pull=TIME_TO_PULL / DAY,
    )


def ask_before_host_action(request: Request, service: Service, form: Form, action: str) -> Response:
    """The page that asks before the form's host is retired or released."""
    with service.engine.connect() as connection:
        host = host_queries.find_host(connection, form.get("host", ""))
        return _ask(
            request,
            f"confirm_{action}",
            form,
            host=host,
            silent=host.is_silent(service.config.silent_after, service.now()),
            levels=drive_queries.levels_by_host(connection, [host.number])[host.number],
            arrays=arrays_at_risk_on(connection, [host.number]),
            alerts=alert_queries.select_alerts(alert_queries.AlertFilter(host=host.id)).all(connection),
            token=token_of_host(connection, host.number),
        )


def _ask(request: Request, template: str, form: Form, **values: Any) -> Response:
    """The template as a page whose button sends the form again, confirmed."""
    return render(request, template, fields=form, back=own_address(request, form.get("next")), **values)
