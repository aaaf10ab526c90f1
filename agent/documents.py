"""Drives and alerts as the JSON that commands print. Keys may be added here, but never changed."""

from __future__ import annotations

from collections.abc import Iterable

from driveagent.agent.state.alert import REMARK, Alert
from driveagent.agent.state.drive import Drive
from driveagent.agent.state.mutes import Mutes, alert_muted_until, muted_until
from driveagent.agent.state.replacement import Replacement
from driveagent.agent.state.store import Label
from driveagent.collector.signals import SIGNALS, Signals
from driveagent.collector.topology.bays.location import Location
from driveagent.model.verdict import Reason
from driveagent.support.clock import timestamp
from driveagent.support.json_fields import NOTHING, Document

SCHEMA = 1


def drive_document(drive: Drive, alert: Alert | None = None, mutes: Mutes = NOTHING) -> Document:
    verdict = drive.verdict
    return {
        "id": drive.id,
        "name": drive.name,
        "source": drive.source,
        "other_sources": list(drive.other_sources),
        **drive.identity._asdict(),
        "state": drive.state,
        "level": verdict.level,
        "risk": verdict.risk,
        "score": verdict.score,
        "bundle": verdict.bundle,
        "validated": None if verdict.score is None else verdict.validated,
        "predicts": None if verdict.score is None else verdict.predicts,
        "top_percent": verdict.top_percent,
        "health_degree": verdict.health_degree,
        "reasons": _reasons(verdict.reasons),
        "signals": signals_document(drive.signals),
        "wear_out": timestamp(verdict.wear_out),
        "notes": list(drive.notes),
        "last_read": timestamp(drive.last_read),
        "alert": alert and alert.id,
        "acknowledged": bool(alert and alert.acknowledgement),
        "muted_until": timestamp(muted_until(mutes, drive.id)),
        "location": location_document(drive.location),
        "arrays": None if drive.arrays is None else [each._asdict() for each in drive.arrays],
        "consequence": drive.consequence,
        "pull": {"verdict": drive.pull.verdict, "reasons": list(drive.pull.reasons)},
        "replacement": _replacement(drive.replacement),
        "replaces": drive.replaces,
        "replaced_by": drive.replaced_by,
    }


def location_document(location: Location | None) -> Document | None:
    if location is None:
        return None
    return {key: getattr(location, key) for key in ("label", "enclosure", "slot", "by_path")}


def _replacement(swap: Replacement | None) -> Document | None:
    if swap is None or not swap.is_planned:
        return None
    return {
        "started": timestamp(swap.started),
        "note": swap.note,
        "expires": timestamp(swap.expires),
        "finished": timestamp(swap.finished),
    }


def signals_document(signals: Signals) -> Document:
    return {name: signals.get(name) for name in SIGNALS}


def alert_document(alert: Alert, mutes: Mutes = NOTHING) -> Document:
    acknowledgement = alert.acknowledgement
    return {
        "id": alert.id,
        "subject": alert.subject,
        "title": alert.title,
        "level": alert.level,
        "reasons": _reasons(alert.reasons),
        "opened": timestamp(alert.opened),
        "acknowledged": timestamp(acknowledgement.time) if acknowledgement else None,
        "note": acknowledgement.note if acknowledgement else None,
        "acknowledged_by": acknowledgement.by if acknowledgement else None,
        "acknowledged_until": timestamp(acknowledgement.until) if acknowledgement else None,
        "muted_until": timestamp(alert_muted_until(mutes, alert)),
        "resolved": timestamp(alert.resolved),
        "resolution": alert.resolution,
        "taken_over": alert.taken_over,
        "cleared": timestamp(alert.cleared),
        "news": [each.text for each in alert.standing_news],
        "remarks": [each.text for each in alert.standing_news if each.code == REMARK],
        "drives": list(alert.drives),
        "replace_first": alert.replace_first,
    }


def label_document(label: Label) -> Document:
    return {**label._asdict(), "time": timestamp(label.time)}


def _reasons(reasons: Iterable[Reason]) -> list[Document]:
    return [reason._asdict() for reason in reasons]
