"""Gathers drives into the arrays that their hosts say they are in. An array's level is its host's."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from driveagent.collector.topology.arrays.membership import EXPENDABLE, Membership, array_title, can_lose
from driveagent.model.news import ARRAY
from driveagent.model.swap import Outcome
from driveagent.model.verdict import LEVELS, Level, is_alarming, severity
from driveagent.server.core import older_agents
from driveagent.server.core.alert import Alert
from driveagent.server.core.drive import DriveState

CONSEQUENCE_WORDS = {
    "data_loss": "its loss would lose data",
    "no_redundancy": "its loss would leave no redundancy",
    "less_redundancy": "its loss would lower the redundancy",
}
# The states of a member that the array still uses. None is for a host that does not say.
_IN_USE = ("online", "degraded", None)


class Member(NamedTuple):
    """As much of a drive as a list of arrays needs."""

    host: int
    host_id: str
    host_name: str
    id: str
    local_id: str
    serial: str | None
    name: str | None
    # Its bay, or else its path.
    place: str | None
    state: DriveState
    time: float
    seq: int
    level: Level
    needs_replacing: bool
    # The outcome that an operator has given it, although it is still in service.
    mark: Outcome | None
    arrays: tuple[Membership, ...]


class Array(NamedTuple):
    """One redundant group on one host."""

    host_id: str
    host: str
    # As the member that was reported last has it.
    about: Membership
    level: Level
    members: Sequence[Member]
    # The members that are still in use, and are to be replaced.
    failing: Sequence[Member]

    @property
    def title(self) -> str:
        """The array's name for people, such as "ZFS pool tank (raidz2-0)"."""
        return title_of(self.about)

    @property
    def host_number(self) -> int:
        """The number of the array's host."""
        return self.members[0].host

    @property
    def is_exposed(self) -> bool:
        """Whether the array is at risk, and has no redundancy left."""
        left = self.about.redundancy
        return is_alarming(self.level) and left is not None and left <= 0

    def has_alert(self, alert: Alert) -> bool:
        """Whether this is an alert on the array."""
        is_on_type = alert.host == self.host_number and _type_of(alert) == self.about.type
        return is_on_type and any(each.local_id in alert.drives for each in self.members)

    @property
    def outlook(self) -> str:
        """The array's state and redundancy in words."""
        left = self.about.redundancy
        facts = [self.about.state, "redundancy unknown" if left is None else can_lose(max(left, 0))]
        return ", ".join(filter(None, facts))


def group_of(membership: Membership) -> tuple[str, str, str | None]:
    """What identifies the membership's redundant group on its host."""
    return membership.type, membership.name, membership.group


def title_of(membership: Membership) -> str:
    """The name of the membership's array for people, such as "md array md0 (raid1)"."""
    return array_title(membership.type, membership.name, membership.group or membership.level)


def may_be_at_risk(membership: Membership) -> bool:
    """Whether the host reports trouble with the array, so that it may be among the arrays at risk."""
    return is_alarming(membership.array_level or "") or membership.state in older_agents.TROUBLED_STATES


def arrays_of(members: Iterable[Member], alerts: Collection[Alert]) -> list[Array]:
    """The arrays that these drives are in, the gravest first. `alerts` are the open ones on arrays."""
    groups, short_groups = defaultdict(list), defaultdict(set)
    for member in members:
        for each in member.arrays:
            groups[member.host, group_of(each)].append((member, each))
            if each.member_state != "online":
                short_groups[member.host, each.type, each.name].add(each.group)
    alerting = {(alert.host, _type_of(alert), drive) for alert in alerts for drive in alert.drives}
    found = []
    for (host, (kind, name, _)), pairs in groups.items():
        latest, about = max(pairs, key=lambda pair: _freshness(*pair))
        failing = [member for member, each in pairs if member.needs_replacing and _holds_data(each)]
        level = next(
            (each for each in LEVELS if each == about.array_level), None
        ) or older_agents.array_level(
            about,
            has_failing=bool(failing),
            has_alert=any((host, kind, each.local_id) in alerting for each in failing),
            short_groups=short_groups[host, kind, name],
        )
        found.append(
            Array(latest.host_id, latest.host_name, about, level, [each for each, _ in pairs], failing)
        )
    return sorted(
        found,
        key=lambda each: (
            -severity(each.level),
            not each.is_exposed,
            each.about.redundancy or 0,
            -max((severity(member.level) for member in each.failing), default=0),
            -len(each.failing),
            each.host,
            each.title,
        ),
    )


def _type_of(alert: Alert) -> str:
    """The type of the array that an alert is on, such as `md`."""
    return alert.subject.removeprefix(ARRAY).partition(":")[0]


def _freshness(member: Member, membership: Membership) -> tuple[bool, bool, float, int]:
    """The key by which the member with the most telling report on its array sorts last."""
    return membership.role not in EXPENDABLE, member.state != "missing", member.time, member.seq


def _holds_data(membership: Membership) -> bool:
    """Whether the array relies on this member for data."""
    return membership.role not in EXPENDABLE and membership.member_state in _IN_USE
