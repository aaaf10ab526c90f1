"""Each array's level, and one alert for an array that has more failing members than it can lose."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping

from driveagent.agent.alerts.conditions import AlertCondition, names
from driveagent.agent.state.alert import Alert
from driveagent.agent.state.drive import Drive
from driveagent.collector.topology.arrays.group import Group
from driveagent.collector.topology.arrays.membership import (
    BROKEN,
    EXPENDABLE,
    ArrayLevel,
    array_title,
    can_lose,
)
from driveagent.model.news import ARRAY
from driveagent.model.verdict import Reason, severity

AT_RISK = "array_at_risk"


def array_level(group: Group, failing: Mapping[str, Drive]) -> ArrayLevel:
    """A group's level. `failing` has the failing drives by id. Only `critical` can come with an alert."""
    if group.role in EXPENDABLE:
        return "ok"
    if group.state in BROKEN or _too_many(group, failing):
        return "critical"
    if not group.state or group.state == "inactive":
        return "unknown"
    # A ZFS pool is degraded as a whole, also where this group has all its members.
    is_short = group.state != "online" if group.parity is None else group.left_without(()) != group.parity
    is_rebuilding = group.is_syncing or any(member.state == "rebuilding" for member in group.members)
    return "warning" if is_short or is_rebuilding or any(map(group.serving, failing)) else "ok"


def array_conditions(groups: Iterable[Group], drives: Collection[Drive]) -> Iterator[AlertCondition]:
    """A condition for each array that would not outlive its failing members.

    An array that could not be read is taken to be as it last was, so its alert stays.
    """
    if not (failing := {drive.id: drive for drive in drives if drive.arrays and drive.is_failing}):
        return
    by_array = defaultdict(list)
    for group in groups:
        if members := _too_many(group, failing):
            # The volumes of one volume group share their drives, and so their alert.
            name = group.name.partition("/")[0] if group.type == "lvm" else group.uuid or group.name
            by_array[f"{ARRAY}{group.type}:{name}"].append((group, members))
    for subject, found in by_array.items():
        reasons = tuple(Reason(AT_RISK, _risk_text(*each), "critical") for each in found)
        group, (first, *_) = min(found, key=lambda each: each[0].left_without(failing) or 0)
        yield AlertCondition(
            subject,
            array_title(group.type, group.name),
            "critical",
            reasons,
            drives=list({drive.id: drive for _, members in found for drive in members}.values()),
            replace_first=first.handle,
        )


def has_recovered(alert: Alert, named: Iterable[Drive]) -> bool:
    """Whether an array whose condition is gone is well again, and has not failed or become unknown."""
    return not any(
        each.state == "failed" or each.redundancy is None
        for drive in named
        for each in (() if drive.hidden else drive.arrays or ())
        if alert.subject.startswith(f"{ARRAY}{each.type}:")
    )


def _too_many(group: Group, failing: Mapping[str, Drive]) -> list[Drive]:
    """The failing members, the worst first, where the group would not outlive them all."""
    if not group.parity or group.role in EXPENDABLE or group.state == "failed":
        return []
    if (group.left_without(failing) or 0) >= 0:
        return []
    return sorted((drive for drive in failing.values() if group.serving(drive.id)), key=_worst_first)


def _worst_first(drive: Drive) -> tuple[int, bool, float, int, str]:
    """The sort key for the order of replacement. Hard evidence comes before the model's."""
    faults = drive.faults
    level = max((severity(reason.level) for reason in faults), default=severity("critical"))
    is_predicted = all(reason.predicted for reason in faults if severity(reason.level) == level)
    return -level, is_predicted, -(drive.judged.score or 0), -len(faults), drive.id


def _risk_text(group: Group, members: list[Drive]) -> str:
    count = "1 of its members is" if len(members) == 1 else f"{len(members)} of its members are"
    first = members[0]
    bay = f" in {first.location.label}" if first.location and first.location.label else ""
    return (
        f"the {group.title} {can_lose(max(group.left_without(()) or 0, 0))}, and {count} failing: "
        f"{names(members)}; replace {first.name or first.handle}{bay} first"
    )
