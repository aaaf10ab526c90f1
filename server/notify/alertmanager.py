"""Keeps Alertmanager's view equal to the open alerts. It forgets an alert that is not sent again."""

from __future__ import annotations

import json
import logging
import re
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from urllib.parse import urlsplit

import requests
from sqlalchemy import Connection, Engine, bindparam

from driveagent.model import message
from driveagent.model.wording import plural
from driveagent.server.core.alert import SILENT, Alert, RefusalNews
from driveagent.server.notify.messages import Subject, facts_of, refusal_message, subjects_of
from driveagent.server.storage.alert_rows import ALERTS, IS_OPEN
from driveagent.server.storage.database import chunks, writing
from driveagent.server.storage.drive_rows import DRIVES
from driveagent.server.storage.query import Query, records
from driveagent.server.storage.tables import alerts, drives
from driveagent.support.clock import HOUR, timestamp
from driveagent.support.json_fields import Document

# Long enough that a restart of the server resolves nothing.
LIFETIME = HOUR
TEST_LIFETIME = 300
TIMEOUT = 10
# These blame the request. It is then split, to find the alert at fault, but only so often in one round.
BAD_REQUEST, MOST_SPLITS = (400, 413, 422), 30
_DRIVE_LABELS = ("drive", "serial", "model", "kind")
_LABEL = re.compile(r"[A-Za-z][A-Za-z0-9_]*")

log = logging.getLogger("driveagent")

# Each alert, with the labels under which it was last sent as firing.
_DUE: Query[tuple[Alert, str | None]] = records(lambda *pair: pair, ALERTS, alerts.c.forwarded).where(
    IS_OPEN | alerts.c.forwarded.is_not(None)
)
_NOTE_FORWARDED = (
    alerts.update()
    .where(alerts.c.host == bindparam("its_host"), alerts.c.id == bindparam("its_id"))
    .values(forwarded=bindparam("labels"))
)


def forward_alerts(engine: Engine, urls: Sequence[str], public_url: str | None, now: float) -> bool:
    """Sends every firing alert, and the end of each that has stopped. Returns whether all Alertmanagers took
    them.
    """
    with engine.connect() as connection:
        due = _DUE.all(connection)
        subjects = subjects_of(connection, [alert for alert, _ in due])
        refusals = list(_refusal_posts(connection, public_url, now))
    firing, ended, changed = {}, {}, []
    for (alert, old), subject in zip(due, subjects):
        labels = json.dumps(_alert_labels(alert, subject)) if alert.is_firing(now) else None
        if labels:
            firing[labels] = _post(alert, subject, labels, public_url, now, ends=now + LIFETIME)
        if labels != old:
            changed.append((old, {"its_host": alert.host, "its_id": alert.id, "labels": labels}))
            # The labels are an alert's identity there, so a new severity ends the old alert.
            if old:
                ended[old] = _post(alert, subject, old, public_url, now, ends=now)
    # An alert that has taken another's place goes on under the same labels.
    posts = [*{**ended, **firing}.values(), *refusals]
    with ThreadPoolExecutor() as pool:
        missed = list(pool.map(lambda url: _send(url, posts), urls))
    # An alert that no Alertmanager has taken is still owed its change.
    owed = set.intersection(*({json.dumps(post["labels"]) for post in each} for each in missed))
    if noted := [change for old, change in changed if owed.isdisjoint((old, change["labels"]))]:
        with writing(engine) as connection:
            connection.execute(_NOTE_FORWARDED, noted)
    return not any(missed)


def send_test(url: str, title: str, body: str, now: float) -> bool:
    """Sends a test alert that ends by itself, and returns whether it was taken."""
    times = {"startsAt": timestamp(now - 1), "endsAt": timestamp(now + TEST_LIFETIME)}
    labels = {"alertname": "DriveTest", "severity": "warning"}
    return not _send(
        url, [{"labels": labels, "annotations": {"summary": title, "description": body}, **times}]
    )


def address_of(url: str) -> str:
    """The URL's host and port, without any password."""
    return urlsplit(url).netloc.rpartition("@")[2]


def _alert_labels(alert: Alert, subject: Subject) -> dict[str, str]:
    """The labels by which Alertmanager knows and routes an alert."""
    on_host = "DriveHostSilent" if alert.subject == SILENT else "DriveHostTrouble"
    return _labels(
        "DriveFailing" if subject.drive else on_host, alert.level, alert.thread_id or alert.id, subject
    )


def _labels(name: str, level: str, alert_id: str | None, subject: Subject) -> dict[str, str]:
    """These labels, with those of the subject's host, drive and tags."""
    report = subject.drive.report if subject.drive else None
    about = (report.id, report.serial, report.model, report.kind) if report else (None,) * len(_DRIVE_LABELS)
    own = {"alertname": name, "severity": level, "host": subject.host.name, "alert_id": alert_id}
    labels = {**own, **dict(zip(_DRIVE_LABELS, about))}
    # A tag cannot pass for one of ours.
    tags = {
        f"tag_{key}" if key in labels else key: value
        for key, value in subject.host.tags.items()
        if _LABEL.fullmatch(key)
    }
    return {key: value for key, value in {**labels, **tags}.items() if value}


def _post(
    alert: Alert, subject: Subject, labels: str, public_url: str | None, now: float, ends: float
) -> Document:
    """An alert as Alertmanager's API takes it."""
    facts = facts_of(alert, subject, public_url)
    return {
        "labels": json.loads(labels),
        "annotations": {
            "summary": message.title("opened" if alert.is_open else "resolved", facts),
            "description": "; ".join(reason.text for reason in facts.reasons),
            "details": "\n".join(message.evidence(facts)),
            **({"resolution": alert.resolution} if alert.resolution else {}),
        },
        # An alert that ends before it starts is refused.
        "startsAt": timestamp(min(alert.opened, now - 1)),
        "endsAt": timestamp(ends),
        **({"generatorURL": facts.link} if facts.link else {}),
    }


def _refusal_posts(connection: Connection, public_url: str | None, now: float) -> Iterator[Document]:
    """An alert for each swap that a host has lately refused. It ends by itself."""
    refused = DRIVES.where(drives.c.refused > now - LIFETIME).all(connection)
    news = [RefusalNews(each.host, each.number, each.refusal, None) for each in refused if each.refusal]
    for each, subject in zip(news, subjects_of(connection, news) if news else ()):
        title, body = refusal_message(each.refusal.cause, None, subject, public_url)
        yield {
            "labels": _labels("DriveSwapRefused", "warning", None, subject),
            "annotations": {"summary": title, "description": body},
            "startsAt": timestamp(each.refusal.time),
            "endsAt": timestamp(each.refusal.time + LIFETIME),
        }


def _send(url: str, posts: Sequence[Document]) -> list[Document]:
    """Posts the alerts to one Alertmanager, and returns those that it did not take."""
    parts, missed, splits, cause = deque(chunks(posts)), list[Document](), 0, None
    try:
        while parts:
            reply = requests.post(
                f"{url}/api/v2/alerts", json=parts[0], timeout=TIMEOUT, allow_redirects=False
            )
            some = parts.popleft()
            if reply.status_code in BAD_REQUEST and len(some) > 1 and splits < MOST_SPLITS:
                splits += 1
                parts += (some[: len(some) // 2], some[len(some) // 2 :])
            elif reply.status_code != 200:
                missed += some
                cause = f"it answered {reply.status_code} {reply.text[:200].strip()!r}"
    except requests.RequestException as error:
        missed += chain.from_iterable(parts)
        cause = type(error).__name__
    if cause:
        log.warning(
            "could not send %s to Alertmanager at %s: %s",
            plural(len(missed), "alert"),
            address_of(url),
            cause,
        )
    return missed
