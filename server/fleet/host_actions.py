"""What an operator can do to a host, and to an alert that may be on no drive."""

from __future__ import annotations

from driveagent.model.news import HOST
from driveagent.server.core.departures import without_retired_host
from driveagent.server.core.host import Host
from driveagent.server.core.orders import Poll
from driveagent.server.errors import Refusal
from driveagent.server.fleet.actions import Options, act_on_drives
from driveagent.server.fleet.alert_queries import ListedAlert
from driveagent.server.fleet.editing import Edit
from driveagent.server.fleet.host_queries import find_host
from driveagent.server.fleet.mutes import pass_on_mutes
from driveagent.server.storage.drive_rows import listed_by
from driveagent.server.storage.tables import hosts


def act_on_alert(edit: Edit, listed: ListedAlert, action: str) -> None:
    """Does `acknowledge` or `unacknowledge` to an alert, and to its drive if it has one."""
    alert = listed.alert
    if not alert.is_open:
        raise Refusal(409, "this alert is resolved, so there is nothing to acknowledge")
    if listed.drive_id:
        act_on_drives(edit, [listed.drive_id], action, Options())
        return
    if action != "acknowledge" and not alert.acknowledgement:
        raise Refusal(409, "this alert is not acknowledged, so there is nothing to take back")
    host = find_host(edit.connection, listed.host.id)
    edit.lock((), host)
    if locked := edit.alerts.get(alert.key):
        (edit.acknowledge if action == "acknowledge" else edit.unacknowledge)(locked)
        edit.record(action, host, f"the alert {alert.subject.removeprefix(HOST)}")


def retire_host(edit: Edit, host: Host) -> None:
    """Takes the host and its drives off the lists, until they report again, and resolves its alerts."""
    edit.connection.execute(hosts.update().where(hosts.c.number == host.number).values(retired=True))
    edit.lock(listed_by(edit.connection, host.number), host._replace(retired=True))
    edit.drives = {
        key: without_retired_host(each, host.number, edit.context) for key, each in edit.drives.items()
    }
    for alert in [each for each in edit.alerts.values() if each.host == host.number]:
        edit.update(alert._replace(resolved=edit.now, resolution="its host was retired", outage=None))
    edit.record("retire", host)


def mute_host(edit: Edit, host: Host, seconds: float) -> None:
    """Mutes all of a host's alerts, on the server and on the host. A duration of zero ends the mute."""
    host = host._replace(muted_until=edit.now + seconds if seconds else None)
    edit.connection.execute(
        hosts.update().where(hosts.c.number == host.number).values(muted_until=host.muted_until)
    )
    edit.lock(listed_by(edit.connection, host.number), host)
    pass_on_mutes(edit, [host])
    edit.record_mute(host, seconds)


def poll_host(edit: Edit, host: Host) -> None:
    """Asks the host to poll its drives now."""
    edit.lock((), host)
    edit.order_at_once(host, None, Poll())
    edit.record("poll", host)
