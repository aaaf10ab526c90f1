"""The JSON API's actions, for operators' tokens."""

from __future__ import annotations

from collections.abc import Sequence

from fastapi import APIRouter, Response

from driveagent.server.access.tokens import Caller
from driveagent.server.fleet import alert_queries
from driveagent.server.service import Service
from driveagent.server.web import drive_documents, host_documents, operations
from driveagent.server.web.access import Operator, TheService
from driveagent.server.web.action_bodies import (
    Action,
    AlertAction,
    DriveAction,
    HostAction,
    ManyAlerts,
    ManyDrives,
    Options,
    TagAction,
)
from driveagent.server.web.api import get_drive, plain
from driveagent.server.web.parameters import tag_of
from driveagent.server.web.responses import Json

router = APIRouter(prefix="/api/v1", tags=["actions"])


def _act(service: Service, caller: Caller, ids: Sequence[str], action: str, body: Action | None) -> None:
    """Does an action to the drives, with the options in the request's body."""
    body = body or Action()
    operations.on_drives(
        service, caller, ids, action, operations.Asked(**body.model_dump(exclude={"drives"}))
    )


@router.post(
    "/drives/{drive_id}/{action}", response_model=drive_documents.DriveDetail, summary="Act on a drive"
)
def act_on_drive(
    service: TheService, caller: Operator, drive_id: str, action: DriveAction, body: Action | None = None
) -> Response:
    """Does an action to one drive, and returns the drive."""
    _act(service, caller, [drive_id], action, body)
    return get_drive(service, drive_id)


@router.post("/drives/{action}", status_code=204, summary="Act on all of these drives, or on none")
def act_on_drives(service: TheService, caller: Operator, action: DriveAction, body: ManyDrives) -> None:
    """Does an action to all the drives in the body, or to none."""
    _act(service, caller, body.drives, action, body)


@router.post(
    "/hosts/{host_id:path}/alerts/{alert_id}/{action}",
    response_model=host_documents.Alert,
    summary="Quiet an alert, or take that back",
)
def act_on_alert(
    service: TheService,
    caller: Operator,
    host_id: str,
    alert_id: str,
    action: AlertAction,
    body: Options | None = None,
) -> Response:
    """Does an action to one alert, and returns the alert."""
    asked = operations.Asked(**(body or Options()).model_dump())
    operations.on_alerts(service, caller, [(host_id, alert_id)], action, asked)
    with service.engine.connect() as connection:
        return Json(plain(host_documents.Alert.of(alert_queries.find_alert(connection, host_id, alert_id))))


@router.post("/alerts/{action}", status_code=204, summary="Act on all of these alerts, or on none")
def act_on_alerts(service: TheService, caller: Operator, action: AlertAction, body: ManyAlerts) -> None:
    """Does an action to all the alerts in the body, or to none."""
    names, asked = [(each.host_id, each.id) for each in body.alerts], body.model_dump(exclude={"alerts"})
    operations.on_alerts(service, caller, names, action, operations.Asked(**asked))


@router.post(
    "/hosts/{host_id:path}/{action}", status_code=204, summary="Retire, release, mute, unmute or poll a host"
)
def act_on_host(
    service: TheService,
    caller: Operator,
    host_id: str,
    action: HostAction,
    body: Action | None = None,
) -> None:
    """Does an action to a host."""
    operations.on_host(service, caller, host_id, action, operations.Asked(**(body or Action()).model_dump()))


@router.post("/tags/{tag:path}/{action}", status_code=204, summary="Mute or unmute the hosts with NAME=VALUE")
def act_on_tag(
    service: TheService, caller: Operator, tag: str, action: TagAction, body: Options | None = None
) -> None:
    """Mutes the hosts that have a tag, or ends that."""
    operations.on_tag(
        service, caller, tag_of(tag), action, operations.Asked(**(body or Options()).model_dump())
    )
