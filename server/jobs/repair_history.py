"""Finds in the alerts, the action log and the daily rows when each drive was swapped, and if it came back."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from math import inf
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from driveagent.collector.histories.backblaze import kind_of_model
from driveagent.collector.signals import KINDS
from driveagent.server.core.alert import Alert
from driveagent.server.core.drive import Drive
from driveagent.server.storage.alert_rows import ALERTS
from driveagent.server.storage.drive_rows import DRIVES
from driveagent.server.storage.query import records
from driveagent.server.storage.tables import actions, alerts, days, drives
from driveagent.support.clock import DAY, HOUR, date_of, day_of
from driveagent.training.reliability.repairs import Absence, AlertSpan

# An alert that opens this soon after another has ended carries it on.
_HANDOVER = HOUR
_IS_MARK = actions.c.action.in_(("mark", "replaced"))


class Repairs(NamedTuple):
    """The times under alert and out of service of one kind of drive."""

    spans: list[AlertSpan]
    absences: list[Absence]


class _Mark(NamedTuple):
    """A sign that a drive has left: an outcome, or a new drive in its bay. `in_service` takes it back."""

    time: float
    outcome: str | None


class _Sighting(NamedTuple):
    """The last time on one day that a host had the drive."""

    time: float
    host: int | None


class _Departure(NamedTuple):
    # When it was marked or last seen before that, whichever is earlier, and when it was out for certain.
    earliest: float
    left: float
    back: float | None
    has_failed: bool


def repairs(connection: Connection, now: float) -> defaultdict[str, Repairs]:
    """The repairs of every drive that has had an alert or has left, by the kind of drive."""
    alerts_on, marks_on = _alerts_by_drive(connection), _marks_by_drive(connection)
    oldest_day = connection.scalar(select(func.min(days.c.day))) or 0
    concerned = DRIVES.where(
        drives.c.outcome.is_not(None)
        | drives.c.number.in_(select(alerts.c.drive))
        | drives.c.number.in_(select(actions.c.drive).where(_IS_MARK))
    )
    found: defaultdict[str, Repairs] = defaultdict(lambda: Repairs([], []))
    for drive in concerned.all(connection):
        # A label from the first release has no entry in the log.
        label = [_Mark(drive.label.time, drive.outcome)] if drive.label else []
        marks = sorted([*marks_on[drive.number], *label], key=lambda mark: mark.time)
        departures = list(_departures(marks, _sightings(connection, drive), now)) if marks else []
        spans, swapped = _spans(alerts_on[drive.number], departures, now)
        report = drive.report
        own = found[report.kind if report.kind in KINDS else kind_of_model(report.model or "")]
        own.spans.extend(spans)
        own.absences.extend(
            _absence(drive, each, now)
            for each in departures
            # Without the days that followed, nobody can tell whether it came back.
            if (each.has_failed or each in swapped) and day_of(each.left) >= oldest_day
        )
    return found


def _alerts_by_drive(connection: Connection) -> defaultdict[int | None, list[Alert]]:
    """Each drive's alerts, the oldest first, except those that blame only heat, a cable or the like."""
    found = defaultdict(list)
    for alert in ALERTS.where(alerts.c.drive.is_not(None)).order_by(alerts.c.opened).stream(connection):
        if not alert.reasons or any(each.culprit == "drive" for each in alert.reasons):
            found[alert.drive].append(alert)
    return found


def _marks_by_drive(connection: Connection) -> defaultdict[int, list[_Mark]]:
    """Each drive's marks in the action log."""
    found = defaultdict(list)
    logged = select(*actions.c["drive", "time", "action", "detail"]).where(_IS_MARK)
    for drive, time, action, detail in connection.execute(logged):
        found[drive].append(_Mark(time, detail if action == "mark" else None))
    return found


def _sightings(connection: Connection, drive: Drive) -> list[_Sighting]:
    """The days on which a host had the drive, awake or asleep, in order."""
    query = records(_Sighting, *days.c["time", "host"]).where(days.c.drive == drive.number)
    return query.order_by(days.c.day).all(connection)


def _departures(marks: Sequence[_Mark], seen: Sequence[_Sighting], now: float) -> Iterator[_Departure]:
    """The times that the drive left. A marked drive has not left while its host goes on seeing it."""
    undone = [each.time for each in marks if each.outcome == "in_service"]
    away_until = -inf
    for mark in marks:
        if mark.outcome == "in_service" or mark.time < away_until:
            continue
        last = next((each for each in reversed(seen) if each.time <= mark.time), _Sighting(mark.time, None))
        left, back = _absence_after(last._replace(time=mark.time), seen)
        is_still_there = back is None and left > mark.time and not _is_gap(left, now)
        if is_still_there or any(mark.time <= time <= (left if back else inf) for time in undone):
            continue
        away_until = back or inf
        has_failed = any(each.outcome == "failed" and mark.time <= each.time < away_until for each in marks)
        yield _Departure(last.time, left, back, has_failed)


def _absence_after(last: _Sighting, seen: Iterable[_Sighting]) -> tuple[float, float | None]:
    """When the drive left the host that had it at this time, and when any host saw it next."""
    for each in seen:
        if each.time > last.time:
            if _is_gap(last.time, each.time) or last.host not in (None, each.host):
                return last.time, each.time
            last = each
    return last.time, None


def _is_gap(start: float, end: float) -> bool:
    """Whether a whole day lies between two times."""
    return day_of(end) - day_of(start) > 1


def _spans(
    raised: Sequence[Alert], departures: Sequence[_Departure], now: float
) -> tuple[list[AlertSpan], list[_Departure]]:
    """The drive's times under alert, and the departures that ended one."""
    spans, swapped = [], []
    for opened, ended in _joined(raised):
        swap = next((each for each in departures if opened < (each.back or inf)), None)
        if swap is None or swap.earliest > ended + _HANDOVER:
            spans.append(
                AlertSpan(max(min(ended, now) - opened, 0) / DAY, "open" if ended == inf else "ended")
            )
        # A marked drive that stays in its bay may alert again, and a pulled one may be missed.
        elif swap not in swapped and opened <= swap.left:
            spans.append(AlertSpan((swap.left - opened) / DAY, "swapped"))
            swapped.append(swap)
    return spans, swapped


def _joined(raised: Sequence[Alert]) -> list[tuple[float, float]]:
    """When each run of alerts without a break began and ended. One that is open ends at infinity."""
    runs: list[tuple[float, float]] = []
    for alert in raised:
        opened, ended = alert.opened, inf if alert.resolved is None else alert.resolved
        if runs and opened <= runs[-1][1] + _HANDOVER:
            opened, earlier_end = runs.pop()
            ended = max(ended, earlier_end)
        runs.append((opened, ended))
    return runs


def _absence(drive: Drive, departure: _Departure, now: float) -> Absence:
    """A departure as whole days out of service."""
    away = max(day_of(departure.back or now) - day_of(departure.left), 0)
    is_in_service = drive.is_listed and drive.report.state != "missing"
    left = date_of(day_of(departure.left))
    return Absence(drive.id, left, away, departure.back is not None, is_in_service)
