"""Turns the server's news into messages. The wording that it shares with the hosts is in model/message.py."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple
from urllib.parse import quote

from sqlalchemy import Connection

from driveagent.model import message
from driveagent.model.advice import sentence
from driveagent.model.news import WORSENINGS
from driveagent.model.verdict import Reason, Verdict
from driveagent.server.core.alert import Alert, AlertNews, RefusalNews
from driveagent.server.core.arrays import CONSEQUENCE_WORDS
from driveagent.server.core.drive import Drive
from driveagent.server.fleet.host_queries import HOST_BRIEFS, HostBrief
from driveagent.server.storage.drive_rows import DRIVES
from driveagent.server.storage.tables import drives, hosts
from driveagent.support.clock import utc_time

# A host's own words for this name a command on the host.
MISSING = (
    "missing; check its bay, its cables and the kernel's log. If you removed it, mark it as failed or retired"
)


class Subject(NamedTuple):
    """The host, and the drive if there is one, that a message is about."""

    host: HostBrief
    drive: Drive | None

    def link(self, public_url: str | None) -> str | None:
        """The address of the drive's page, or else of the host's."""
        page = f"/drives/{self.drive.id}" if self.drive else f"/hosts/{quote(self.host.id, safe='')}"
        return public_url and public_url + page

    @property
    def title(self) -> str:
        """The host's name, and the drive's place and identity."""
        if self.drive is None:
            return self.host.name
        report = self.drive.report
        bay, size = report.location.label if report.location else None, report.capacity_bytes or 0
        known = (report.model, size if 0 < size < 1e20 else None, report.serial, report.name)
        return f"{self.host.name}, {message.drive_title(bay, report.source or report.id, *known)}"


class Message(NamedTuple):
    """A message's first line, and the rest."""

    title: str
    body: str


def subjects_of(connection: Connection, about: Sequence[Alert | RefusalNews]) -> list[Subject]:
    """The host and the drive of each alert or refusal."""
    its_hosts = HOST_BRIEFS.where(hosts.c.number.in_({each.host for each in about})).all(connection)
    its_drives = DRIVES.where(drives.c.number.in_({each.drive for each in about} - {None})).all(connection)
    by_host, by_drive = {each.number: each for each in its_hosts}, {each.number: each for each in its_drives}
    return [Subject(by_host[each.host], by_drive.get(each.drive or 0)) for each in about]


def reasons_to_show(reasons: Sequence[Reason], by_server: bool) -> list[Reason]:
    """The reasons, with a host's advice on a missing drive put in the dashboard's terms."""
    return [
        each._replace(text=MISSING)
        if (each.code, each.level) == ("missing", "critical") and not by_server
        else each
        for each in reasons
    ]


def facts_of(alert: Alert, subject: Subject, public_url: str | None) -> message.AlertFacts:
    """What any message says of the alert as it is now."""
    drive, reasons = subject.drive, reasons_to_show(alert.reasons, alert.by_server)
    verdict = drive.health.verdict if drive and not alert.absent else Verdict()
    return message.AlertFacts(
        alert.id,
        alert.level,
        reasons,
        about=f"{subject.title}, {alert.title}" if alert.has_own_title and not drive else subject.title,
        opened=utc_time(alert.opened),
        resolution=alert.resolution,
        taken_over=alert.taken_over,
        risk=verdict._replace(reasons=tuple(reasons)).telling_risk,
        verdict=verdict,
        arrays=drive.report.arrays or () if drive else (),
        pull=drive.report.pull if drive else None,
        details=list(_details(subject)),
        link=subject.link(public_url),
    )


def alert_message(news: AlertNews, subject: Subject, public_url: str | None) -> Message:
    """The message that tells of an alert's change."""
    kind, alert, before = news
    facts = facts_of(alert, subject, public_url)
    if before and not alert.reasons:
        facts = facts._replace(reasons=before.reasons)
    if before and kind in WORSENINGS:
        new_codes = {each.code for each in alert.reasons} - {each.code for each in before.reasons}
        facts = facts._replace(changes=list(_changes(alert, before)), new_codes=new_codes)
    return Message(message.title(kind, facts), "\n\n".join(map("\n".join, message.paragraphs(kind, facts))))


def refusal_message(cause: str, started_by: str | None, subject: Subject, public_url: str | None) -> Message:
    """The message that says that a host has refused a drive's replacement."""
    started = f"the replacement that {started_by} started" if started_by else "the replacement"
    lines = (
        f"Its host has refused {started}, so that is called off.",
        sentence(cause),
        subject.link(public_url),
    )
    return Message(f"Do not pull: {subject.title}", "\n".join(filter(None, lines)))


def _details(subject: Subject) -> Iterator[str]:
    """The lines on what the drive's loss would mean, and on its host's tags."""
    if subject.drive and (words := CONSEQUENCE_WORDS.get(subject.drive.report.consequence or "")):
        yield sentence(words)
    if tags := subject.host.tags:
        yield "Tags: " + ", ".join(f"{name}={value}" for name, value in tags.items())


def _changes(alert: Alert, before: Alert) -> Iterator[str]:
    """The sentences that say how an alert has got worse, beside its new reasons."""
    if given := before.acknowledgement:
        who = f"by {given.by}" if given.by else "on its host"
        yield message.ended_acknowledgement(who, utc_time(given.time), given.note)
    elif before.level != alert.level:
        yield f"It has gone from {before.level} to {alert.level}."
    yield from map(sentence, alert.remarks)
