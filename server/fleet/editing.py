"""One operator's change to some drives and their alerts, locked and saved in the same way as a batch."""

from __future__ import annotations

from collections.abc import Collection

from sqlalchemy import Connection

from driveagent.server.core import older_agents
from driveagent.server.core.alert import Alert, AlertNews, Alerts
from driveagent.server.core.drive import Acknowledgement, Drive, Drives
from driveagent.server.core.host import Context, Host
from driveagent.server.core.leading_alerts import settle_alerts
from driveagent.server.core.log_entry import LogEntry, Signature, Target, target_of
from driveagent.server.core.orders import ACTIONS, GRACE, Request
from driveagent.server.errors import Refusal
from driveagent.server.storage.action_log import record
from driveagent.server.storage.alert_rows import ALERTS, lock_open_alerts, save_alerts
from driveagent.server.storage.drive_rows import lock_drives, save_drives
from driveagent.server.storage.host_rows import hosts_behind
from driveagent.server.storage.order_rows import give_order
from driveagent.server.storage.tables import alerts
from driveagent.support.yaml_settings import format_duration


class Edit:
    """The drives and alerts that an action works on: `lock` reads them, and `save` writes them back."""

    def __init__(self, connection: Connection, signature: Signature, silent_after: float) -> None:
        self.connection, self.signature, self.now = connection, signature, signature.time
        self.context = Context(signature.time, {}, silent_after)
        self.drives: Drives = {}
        self.alerts: Alerts = {}
        self._drives_before: Drives = {}
        self._alerts_before: Alerts = {}
        self.entries: list[LogEntry] = []

    @property
    def acknowledgement(self) -> Acknowledgement:
        """An acknowledgement by this edit's operator."""
        return Acknowledgement(self.now, self.signature.by, self.signature.note)

    def lock(self, ids: Collection[str], *hosts: Host) -> None:
        """Locks and reads these drives, their open alerts, and the open alerts on the hosts themselves.

        What was locked before stays as the edit has changed it.
        """
        drives = lock_drives(self.connection, [key for key in ids if key not in self.drives])
        on_drives = alerts.c.drive.in_([drive.number for drive in drives.values()])
        on_hosts = alerts.c.host.in_([host.number for host in hosts]) & alerts.c.drive.is_(None)
        found = lock_open_alerts(self.connection, on_drives | on_hosts)
        self._drives_before, self._alerts_before = drives | self._drives_before, found | self._alerts_before
        self.drives, self.alerts = drives | self.drives, found | self.alerts
        known = (*self.context.hosts.values(), *hosts)
        behind = hosts_behind(self.connection, drives.values(), found.values(), known)
        self.context = self.context._replace(hosts=behind)

    def save(self) -> list[AlertNews]:
        """Writes the changes and their log entries, and returns what people are to be told."""
        settled = settle_alerts(self._alerts_before, self.alerts.values(), self.drives, self.context)
        save_alerts(self.connection, self._alerts_before, settled.alerts)
        save_drives(self.connection, self._drives_before, settled.drives)
        # Only now, so that the log tells of nothing that was refused halfway.
        for entry in self.entries:
            record(self.connection, *entry)
        return settled.news

    def alerts_on(self, drive: Drive) -> list[Alert]:
        """The drive's open alerts."""
        return [alert for alert in self.alerts.values() if alert.drive == drive.number]

    def update(self, alert: Alert) -> None:
        """Keeps a changed alert, to be saved."""
        self.alerts[alert.key] = alert

    def reopen_alerts(self, drive: Drive, since: float) -> None:
        """Opens again the last alert of each of the drive's hosts, if it has ended since this time."""
        ended = ALERTS.where(alerts.c.drive == drive.number, alerts.c.resolved >= since, ~alerts.c.own)
        last = {each.host: each for each in ended.order_by(alerts.c.opened).all(self.connection)}
        for host in last.keys() & drive.listed_reports.keys():
            self.update(last[host]._replace(resolved=None, resolution=None))

    def acknowledge(self, alert: Alert) -> None:
        """Acknowledges the alert. Replies then tell its host, until that confirms."""
        self.update(
            alert._replace(
                acknowledgement=self.acknowledgement, unconfirmed=not alert.by_server, taken_back=False
            )
        )

    def unacknowledge(self, alert: Alert) -> None:
        """Takes the alert's acknowledgement back. Replies then tell its host, until that confirms."""
        self.update(alert._replace(acknowledgement=None, unconfirmed=False, taken_back=not alert.by_server))

    def order(self, host: int, drive: Drive | None, request: Request, expires: float) -> None:
        """Gives the host an order, if its agent knows that kind."""
        if ACTIONS[type(request)] in older_agents.known_orders(self.context.hosts[host]):
            give_order(
                self.connection, host, drive.number if drive else None, request, self.signature, expires
            )

    def order_at_once(self, host: Host, drive: Drive | None, request: Request) -> None:
        """Gives an order that only the host can carry out, and that expires unless it is fetched soon."""
        if host.retired:
            raise Refusal(409, f"the host {host.name} is retired, and fetches no orders")
        if ACTIONS[type(request)] not in older_agents.known_orders(host):
            version = f" ({host.agent})" if host.agent else ""
            raise Refusal(409, f"the agent on {host.name}{version} is too old for this order; upgrade it")
        self.order(host.number, drive, request, self.now + host.contact_interval + GRACE)

    def record(self, action: str, subject: Drive | Host, detail: str | None = None) -> None:
        """Notes an action on a drive or a host, for the log."""
        target = Target(subject.name, subject.number) if isinstance(subject, Host) else target_of(subject)
        self.entries.append(LogEntry(action, target, self.signature, detail))

    def record_mute(self, subject: Drive | Host, seconds: float) -> None:
        """Notes a mute for the log, or its end for a duration of zero."""
        self.record("mute" if seconds else "unmute", subject, format_duration(seconds) if seconds else None)
