"""A host's drives in one phrase and in one exit code, and the order of drives and alerts."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable

from driveagent.agent.state.alert import Alert
from driveagent.agent.state.drive import Drive
from driveagent.agent.views.exit_codes import CRITICAL, OK, UNKNOWN, WARNING
from driveagent.collector.topology.arrays.membership import CONSEQUENCES
from driveagent.model.news import ARRAY
from driveagent.model.verdict import Verdict, is_alarming, main_culprit

_PHRASES = {
    "critical": "to replace now",
    "missing": "missing",
    "warning": "to plan",
    "heat": "too hot",
    "enclosure": "in a faulty enclosure",
    "firmware": "to update",
    "unreadable": "unreadable",
    "unwatched": "unwatched",
    "watch": "to watch",
    "unknown": "unknown",
    "ok": "ok",
    "unsupported": "unsupported",
}
_ORDER = ("critical", "warning", "watch", "unknown", "ok")


def tally(drives: Iterable[Drive]) -> str:
    """Count the drives in one phrase, such as "1 to replace now, 1 to plan, 10 ok"."""
    counts = Counter(_heading(drive) for drive in drives)
    return (
        ", ".join(f"{counts[key]} {phrase}" for key, phrase in _PHRASES.items() if counts[key]) or "no drives"
    )


def _heading(drive: Drive) -> str:
    """The key of the phrase that a drive is counted under."""
    # A drive that must be replaced is still counted so, in a poll that could not read it.
    if drive.state == "unreadable" and is_alarming(drive.judged.level):
        return _what_to_do(drive.judged)
    if drive.is_unwatched:
        return "unwatched"
    return drive.state if drive.state in _PHRASES else _what_to_do(drive.verdict)


def _what_to_do(verdict: Verdict) -> str:
    """The culprit of an alarming verdict where that is not the drive, or else its level."""
    culprit = main_culprit(verdict.reasons)
    return culprit if is_alarming(verdict.level) and culprit in _PHRASES else verdict.level


def worst_first(drives: Iterable[Drive]) -> list[Drive]:
    return sorted(drives, key=_urgency)


def worst_alerts_first(alerts: Iterable[Alert], drives: Iterable[Drive]) -> list[Alert]:
    """Sort open alerts: those whose reasons stand, by level, arrays first, and then as their drives."""
    places = {drive.id: place for place, drive in enumerate(worst_first(drives))}

    def urgency(alert: Alert) -> tuple[bool, int, bool, int]:
        named = (places[key] for key in (alert.drive_id, *alert.drives) if key in places)
        is_on_array = alert.subject.startswith(ARRAY)
        return alert.cleared is not None, _ORDER.index(alert.level), not is_on_array, min(named, default=-1)

    return sorted(alerts, key=urgency)


def _urgency(drive: Drive) -> tuple[bool, int, int, float, float, list[str]]:
    """The sort key of `status`: the level, then what the drive's loss would mean, then its risk."""
    verdict = drive.verdict
    risk = 0.0 if verdict.level == "ok" else verdict.risk or 0.0
    degree = 1.0 if verdict.level == "ok" or verdict.health_degree is None else verdict.health_degree
    stake = 0 if verdict.level == "ok" else CONSEQUENCES.index(drive.consequence)
    # Padding puts sdz before sdaa, and nvme2 before nvme10.
    path = [part.rjust(12) for part in re.findall(r"\d+|\D+", drive.source)]
    return _has_nothing_to_watch(drive), _ORDER.index(verdict.level), stake, degree, -risk, path


def _has_nothing_to_watch(drive: Drive) -> bool:
    return drive.state == "unsupported" and not drive.is_unwatched


def exit_code(drives: Collection[Drive], is_incomplete: bool) -> int:
    """The exit code for these drives, as Nagios plugins have it.

    `is_incomplete` is for stale state, or input that could not be judged.
    """
    levels = {drive.verdict.level for drive in drives if not _has_nothing_to_watch(drive)}
    if "critical" in levels:
        return CRITICAL
    if is_incomplete:
        return UNKNOWN
    if "warning" in levels:
        return WARNING
    return UNKNOWN if "unknown" in levels else OK
