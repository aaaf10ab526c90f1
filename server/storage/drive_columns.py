"""Converts between a `Drive` and the values of its row."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from driveagent.collector.topology.arrays.membership import CONSEQUENCES
from driveagent.model.swap import Pull
from driveagent.model.verdict import LEVELS, Reason, severity
from driveagent.server.core.arrays import may_be_at_risk
from driveagent.server.core.drive import (
    Acknowledgement,
    Drive,
    Health,
    HostReport,
    HostSwap,
    KeptLevel,
    Label,
    Location,
    Plan,
    Position,
    Report,
    SwapRefusal,
)
from driveagent.server.core.kept_level import worst_level
from driveagent.server.storage.json_columns import (
    as_record,
    from_json,
    read_arrays,
    read_reasons,
    read_record,
    to_json,
)

# The fields of a report that are stored as they are, and the columns for the others.
_PLAIN = Report._fields[: Report._fields.index("health")]
_HEALTH = ("severity", "reasons", "risk", "score", "health_degree", "top_percent")
_REPORT = (*_PLAIN, *_HEALTH, "damage", "location", "arrays", "consequence", "pull", "replacement")
_HOST_REPORT = (*_REPORT, *Position._fields, "gone", "omissions")
_OWN = ("number", "host", "removed_until", "muted_until", "arrived", "predecessor", "successor")
_ACTIONS = (
    "acknowledged",
    "acknowledged_by",
    "note",
    "outcome",
    "outcome_time",
    "outcome_note",
    "outcome_by",
)
READ_COLUMNS = (*_OWN, *_HOST_REPORT, "sightings", "held", "plan", "refused", "refusal", *_ACTIONS)
# These follow from a report, and are stored only for queries to filter and sort by.
_DERIVED = ("hard_evidence", "culprit", "bay", "degraded")
WRITTEN_COLUMNS = (*READ_COLUMNS, *_DERIVED)
# The keys in the column `sightings`, by the field of a host's report.
_NOTES = {
    **{name: name for name in HostReport._fields[HostReport._fields.index("host_id") :]},
    "host_name": "host",
    "has_history": "informed",
    "rejected": "refused",
}


def read_drive(values: Sequence[Any]) -> Drive:
    """The drive in a row of READ_COLUMNS."""
    number, host, removed_until, muted_until, arrived, predecessor, successor, *rest = values
    report, position, gone, omissions = _read_host_report(rest[: len(_HOST_REPORT)])
    by_host, kept, plan, refused, refusal, acknowledged, by, note, *label = rest[len(_HOST_REPORT) :]
    return Drive(
        number,
        host,
        report,
        position,
        gone,
        omissions,
        by_host=_read_by_host(by_host) if by_host else {},
        kept=_read_kept(kept) if kept else None,
        acknowledgement=None if acknowledged is None else Acknowledgement(acknowledged, by, note),
        label=Label(*label) if label[0] else None,
        plan=read_record(Plan, plan),
        refusal=SwapRefusal(refused, refusal) if refusal else None,
        removed_until=removed_until,
        muted_until=muted_until,
        arrived=arrived,
        predecessor=predecessor,
        successor=successor,
    )


def drive_values(drive: Drive) -> tuple[object, ...]:
    """The drive as a row of WRITTEN_COLUMNS."""
    return (
        *(getattr(drive, name) for name in _OWN),
        *_host_report_values(HostReport(drive.report, drive.position, drive.gone, drive.omissions)),
        _by_host_json(drive.by_host) if drive.by_host else None,
        _kept_json(drive.kept) if drive.kept else None,
        to_json(drive.plan),
        *(drive.refusal or (None, None)),
        *(drive.acknowledgement[:3] if drive.acknowledgement else (None, None, None)),
        *(drive.label or (None, None, None, None)),
        *_derived_values(drive.report),
    )


def _read_host_report(values: Sequence[Any]) -> tuple[Report, Position, bool, int]:
    """The first four fields of a host's report, from the values of _HOST_REPORT."""
    level, reasons, *scores, damage, location, arrays, rank, pull, swap = values[len(_PLAIN) : len(_REPORT)]
    time, seq, epoch, gone, omissions = values[len(_REPORT) :]
    answer = from_json(pull, None)
    decoded = (
        Health(LEVELS[level], read_reasons(reasons), *scores),
        from_json(damage, {}),
        read_record(Location, location),
        None if arrays is None else read_arrays(arrays),
        None if rank is None else CONSEQUENCES[rank],
        answer and Pull(answer["verdict"], tuple(answer["reasons"])),
        read_record(HostSwap, swap),
    )
    return Report._make((*values[: len(_PLAIN)], *decoded)), Position(time, seq, epoch), gone, omissions or 0


def _host_report_values(each: HostReport) -> tuple[object, ...]:
    """A host's report as the values of _HOST_REPORT."""
    report, health = each.report, each.report.health
    return (
        *report[: len(_PLAIN)],
        severity(health.level),
        to_json(health.reasons),
        health.risk,
        health.score,
        health.degree,
        health.top_percent,
        to_json(report.damage or None),
        to_json(report.location),
        to_json(report.arrays),
        CONSEQUENCES.index(report.consequence) if report.consequence else None,
        to_json(report.pull),
        to_json(report.replacement),
        *each.position,
        each.gone,
        each.omissions or None,
    )


def _derived_values(report: Report) -> tuple[object, ...]:
    """A report's values for the columns that only queries use."""
    is_troubled = any(map(may_be_at_risk, report.arrays or ()))
    return report.health.has_hard_evidence, report.health.culprit, report.bay, is_troubled


def _read_by_host(stored: str) -> dict[int, HostReport]:
    """Each host's report, from the column `sightings`."""
    return {
        int(host): HostReport(
            *_read_host_report([each.get(name) for name in _HOST_REPORT]),
            **{field: each[key] for field, key in _NOTES.items() if key in each},
        )
        for host, each in from_json(stored, {}).items()
    }


def _by_host_json(by_host: Mapping[int, HostReport]) -> str | None:
    """Each host's report, for the column `sightings`."""
    return to_json(
        {
            str(host): {
                **dict(
                    zip(
                        (*_HOST_REPORT, *_DERIVED),
                        (*_host_report_values(each), *_derived_values(each.report)),
                    )
                ),
                **{
                    key: value for field, key in _NOTES.items() if (value := getattr(each, field)) is not None
                },
            }
            for host, each in by_host.items()
        }
    )


def _read_kept(stored: str) -> KeptLevel:
    """The kept level in the column `held`."""
    kept = from_json(stored, {})
    reasons = tuple(as_record(Reason, each) for each in kept["reasons"])
    health = Health(worst_level(reasons), reasons, kept["risk"], kept["score"], kept["health_degree"])
    return KeptLevel(
        health, from_json(kept["damage"], {}), kept["last_read"], kept["since"], kept["has_moved"]
    )


def _kept_json(kept: KeptLevel) -> str | None:
    """The kept level, for the column `held`."""
    health = kept.health
    scores = {"risk": health.risk, "score": health.score, "health_degree": health.degree}
    times = {"last_read": kept.last_read, "since": kept.since, "has_moved": kept.has_moved}
    return to_json({**scores, **times, "reasons": health.reasons, "damage": to_json(kept.damage or None)})
