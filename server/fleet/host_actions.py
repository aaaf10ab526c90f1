"""What an operator can do to a host, and to an alert that may be on no drive."""

from __future__ import annotations

from collections.abc import Sequence

from driveagent.model.news import HOST
from driveagent.server.core.alert import Alert
from driveagent.server.core.departures import without_retired_host
from driveagent.server.core.host import Host
from driveagent.server.core.orders import Poll
from driveagent.server.errors import Refusal
from driveagent.server.fleet.actions import Options, act_on_drives
from driveagent.server.fleet.alert_queries import ListedAlert
from driveagent.server.fleet.editing import Edit
from driveagent.server.fleet.mutes import pass_on_mutes
from driveagent.server.storage.drive_rows import listed_by
from driveagent.server.storage.host_rows import hosts_behind
from driveagent.server.storage.tables import hosts


def act_on_alerts(edit: Edit, chosen: Sequence[ListedAlert], action: str, seconds: float = 0) -> None:
    """Acknowledges or mutes each alert, or ends that. A mute covers the alert's drive, or else its host."""
    for alert, host, _ in chosen:
        if cause := _obstacle(alert, action):
            named = f"{alert.title} on {host.name}: {cause}; nothing was changed"
            raise Refusal(409, named if chosen[1:] else cause)
    on_hosts = {each.alert.key: each.alert for each in chosen if not each.drive_id}
    homes = hosts_behind(edit.connection, (), on_hosts.values())
    if action in ("mute", "unmute"):
        for number in sorted(homes):
            mute_host(edit, homes[number], seconds)
    else:
        edit.lock((), *homes.values())
        for alert in [each for key, each in edit.alerts.items() if key in on_hosts]:
            (edit.acknowledge if action == "acknowledge" else edit.unacknowledge)(alert)
            edit.record(action, homes[alert.host], f"the alert {alert.subject.removeprefix(HOST)}")
    act_on_drives(edit, [each.drive_id for each in chosen if each.drive_id], action, Options(seconds=seconds))


def _obstacle(alert: Alert, action: str) -> str | None:
    """Why the alert cannot take the action, if it cannot."""
    if not alert.is_open:
        return "this alert has resolved already"
    if action == "unacknowledge" and not alert.acknowledgement:
        return "this alert is not acknowledged, so there is nothing to take back"
    return None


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
