"""Posts to Alertmanager, which forgets an alert that is not sent again before it ends."""

from __future__ import annotations

import time
from collections.abc import Sequence

from driveagent.agent.config.defaults import Channel, Config
from driveagent.agent.delivery import DeferredError, UnconfirmedError
from driveagent.agent.delivery.channel_http import post, url_of
from driveagent.support.clock import timestamp
from driveagent.support.json_fields import Document

# Each poll renews an alert, so it outlives a few that are missed.
POLLS_TO_LIVE = 4
SHORTEST_LIFE = 300


def send(config: Config, channel: Channel, notification: Document, _recipients: Sequence[str]) -> None:
    """Post a notification as an Alertmanager alert, and end the one that it had at another level."""
    now, level = time.time(), notification["alert"]["level"]
    life = (
        SHORTEST_LIFE
        if notification["change"] == "test"
        else max(POLLS_TO_LIVE * config.poll_interval, SHORTEST_LIFE)
    )
    ends = {level: now if notification["change"] == "resolved" else now + life}
    # The labels are an alert's identity there, so one with another severity must be ended.
    for earlier in (
        notification["earlier_level"],
        *(each["level"] for each in notification.get("replaces", ())),
    ):
        ends.setdefault(earlier or level, now)
    alerts = [_alert(notification, severity, now, end) for severity, end in ends.items()]
    try:
        post(channel, f"{url_of(channel).rstrip('/')}/api/v2/alerts", alerts, channel.timeout)
    except UnconfirmedError as error:
        # A repeat only renews the alert, so it need not wait.
        raise DeferredError(str(error)) from None


def _alert(notification: Document, severity: str, now: float, end: float) -> Document:
    """Build one alert in the format of Alertmanager's API."""
    alert, drive = notification["alert"], notification["drive"] or {}
    labels = {
        "alertname": "DriveAtRisk" if drive else "DriveagentHostTrouble",
        "severity": severity,
        "instance": notification["host"],
        "alert_id": alert["id"],
        "serial": drive.get("serial"),
        "model": drive.get("model"),
    }
    annotations = {
        "summary": notification["title"],
        "description": notification["text"],
        "device": drive.get("source"),
        "name": drive.get("name"),
    }
    return {
        "labels": {name: value for name, value in labels.items() if value},
        "annotations": {name: value for name, value in annotations.items() if value},
        "startsAt": min(alert["opened"], timestamp(now)),
        "endsAt": timestamp(end),
    }
