"""A drive as the server knows it: what its hosts report, and what operators have done to it."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import Literal, NamedTuple

from driveagent.collector.topology.arrays.membership import Consequence, Membership
from driveagent.model.news import LOST_CODES
from driveagent.model.swap import Outcome, Pull
from driveagent.model.verdict import CULPRITS, Culprit, Level, Reason, Verdict, is_alarming, main_culprit

DriveState = Literal["active", "asleep", "unsupported", "unreadable", "missing"]

# A drive that its host leaves out of so many polls is missing. One is enough where the host lists all it has.
MISSING_AFTER = 2


class Position(NamedTuple):
    """An event's place among the events of its host."""

    # On the host's clock.
    time: float
    seq: int
    # Counts the times that the host's state began anew.
    epoch: int | None


class Health(NamedTuple):
    """How bad a drive is, and why."""

    level: Level
    reasons: tuple[Reason, ...]
    risk: float | None
    score: float | None
    degree: float | None
    # For lost data: its score is among this top percentage of drives.
    top_percent: float | None = None

    @property
    def verdict(self) -> Verdict:
        """The same as a host's verdict, for the wording that hosts and the server share."""
        return Verdict(self.level, self.reasons, self.risk, top_percent=self.top_percent)

    @property
    def is_alarming(self) -> bool:
        """Whether the level is `warning` or `critical`."""
        return is_alarming(self.level)

    @property
    def alarming_reasons(self) -> tuple[Reason, ...]:
        """The reasons at `warning` or `critical`."""
        return tuple(each for each in self.reasons if is_alarming(each.level))

    @property
    def own_faults(self) -> tuple[Reason, ...]:
        """The alarming reasons that lie in the drive itself, and would go with it to any host."""
        return tuple(
            each
            for each in self.alarming_reasons
            if each.code not in (*LOST_CODES, *CULPRITS) and not each.code.startswith("array")
        )

    @property
    def culprit(self) -> Culprit:
        """What is at fault. It is the drive if any alarming reason blames it, whatever else is wrong."""
        alarming = self.alarming_reasons
        return "drive" if any(each.culprit == "drive" for each in alarming) else main_culprit(alarming)

    @property
    def needs_replacing(self) -> bool:
        """Whether the drive is at an alarming level for a cause that a new drive would fix."""
        return self.is_alarming and self.culprit == "drive"

    @property
    def has_hard_evidence(self) -> bool:
        """Whether a rule, and not only the model, gives the drive its level."""
        return any(not each.predicted and each.level == self.level for each in self.reasons)


class Location(NamedTuple):
    """The bay that a drive sits in."""

    label: str | None
    enclosure: str | None
    slot: str | None
    by_path: str | None


class HostSwap(NamedTuple):
    """A replacement that the drive's host reports as under way."""

    started: float
    note: str | None


class Report(NamedTuple):
    """What one event says of a drive."""

    # The drive's id in the fleet, and on its host. They are equal where `portable` is true.
    id: str
    local_id: str
    # Whether it has a real serial number, by which any host would know it.
    portable: bool
    source: str | None
    model: str | None
    serial: str | None
    # The user's own, from the host's config.
    name: str | None
    firmware: str | None
    capacity_bytes: float | None
    kind: str
    state: DriveState
    bundle: str | None
    power_on_hours: float | None
    temperature: float | None
    wear: float | None
    # The words that find it, in lower case.
    search: str
    last_read: float | None
    # The id of its host's open alert on it.
    alert: str | None
    health: Health
    # Its counts of damage above 0.
    damage: Mapping[str, float]
    location: Location | None
    # Each of these three is None where the host has not said. older_agents.py fills the gaps.
    arrays: tuple[Membership, ...] | None
    consequence: Consequence | None
    pull: Pull | None
    replacement: HostSwap | None

    @property
    def is_absent(self) -> bool:
        """Whether the drive is missing or unreadable."""
        return self.state in LOST_CODES

    @property
    def bay(self) -> str | None:
        """The bay's label, or else its path."""
        return (self.location.label or self.location.by_path) if self.location else None

    @property
    def title(self) -> str:
        """The drive's name, path, model and serial number, as an alert names it."""
        return " ".join(filter(None, (self.name, self.source, self.model, self.serial)))

    @property
    def short_name(self) -> str:
        """What a list calls the drive."""
        return short_name(self.name, self.serial or self.source or self.id)


class HostReport(NamedTuple):
    """One host's latest report on a drive, with what the server has noted about that host and drive."""

    report: Report
    position: Position
    # Whether the host has taken the drive off its list, and how many polls in a row have left it out.
    gone: bool = False
    omissions: int = 0
    # The rest is stored only in `Drive.by_host`.
    host_id: str = ""
    host_name: str = ""
    # When the host began to read the drive: on its clock, in power-on hours, and on the server's clock.
    first_read: float | None = None
    first_hours: float | None = None
    first_heard: float | None = None
    # When the server got the host's last two readings.
    heard: float | None = None
    heard_before: float | None = None
    # The host had the drive's history when it judged the drive.
    has_history: bool = False
    # The drive has moved to another host.
    moved: bool = False
    # An operator has rejected this host's claim, or has given the drive back to this host.
    rejected: bool = False
    reclaimed: bool = False

    @property
    def is_listed(self) -> bool:
        """Whether the host counts as having the drive now."""
        return not (self.gone or self.rejected)


class KeptLevel(NamedTuple):
    """The faults that an earlier report showed, kept while the drive's host lacks the history to see them."""

    health: Health
    damage: Mapping[str, float]
    last_read: float | None
    since: float
    has_moved: bool


class Acknowledgement(NamedTuple):
    """An operator's acceptance of an alert or of a drive's level."""

    time: float
    # None for someone on the host.
    by: str | None = None
    note: str | None = None
    until: float | None = None


class Label(NamedTuple):
    """How a drive left service."""

    outcome: Outcome
    time: float
    note: str | None
    # None for someone on the host.
    by: str | None


class Plan(NamedTuple):
    """A replacement that an operator has started on the server."""

    by: str | None
    note: str | None
    outcome: Outcome | None
    was_failing: bool
    started: float
    until: float
    # Whether the host has answered the order.
    confirmed: bool = False


class SwapRefusal(NamedTuple):
    """When a host refused the order to replace a drive, and the cause that it gave."""

    time: float
    cause: str


class Drive(NamedTuple):
    """One drive of the fleet."""

    number: int
    # The number of its home host: the one that has had it longest.
    host: int
    # The home host's report, with the worst health that any host or the kept level gives the drive.
    report: Report
    position: Position
    gone: bool = False
    omissions: int = 0
    # Each host's own report, by the host's number. Empty where `report` is all there is.
    by_host: Mapping[int, HostReport] = MappingProxyType({})
    kept: KeptLevel | None = None
    acknowledgement: Acknowledgement | None = None
    label: Label | None = None
    plan: Plan | None = None
    refusal: SwapRefusal | None = None
    # Set while it is off the lists. A reading from after this time brings it back.
    removed_until: float | None = None
    muted_until: float | None = None
    # When it came to its home host, and the numbers of the drives before and after it in its bay.
    arrived: float | None = None
    predecessor: int | None = None
    successor: int | None = None

    @property
    def id(self) -> str:
        """The drive's id in the fleet."""
        return self.report.id

    @property
    def health(self) -> Health:
        """The drive's level and reasons, as people see them."""
        return self.report.health

    @property
    def outcome(self) -> Outcome | None:
        """How the drive left service, if it has a label."""
        return self.label.outcome if self.label else None

    @property
    def is_listed(self) -> bool:
        """Whether the drive is in service, and so on the server's lists."""
        return self.removed_until is None

    @property
    def is_new(self) -> bool:
        """Whether the drive was only just added, and no event has been applied to it."""
        return self.position.seq < 0

    @property
    def is_omitted(self) -> bool:
        """Whether its host has stopped naming the drive, without having taken it off its list."""
        return self.omissions >= MISSING_AFTER

    @property
    def swap(self) -> Plan | HostSwap | None:
        """The replacement under way, whether it was started on the server or on the host."""
        return self.plan or self.report.replacement

    @property
    def host_reports(self) -> dict[int, HostReport]:
        """The latest report of each host that has ever reported the drive, by the host's number."""
        return dict(self.by_host) or {
            self.host: HostReport(self.report, self.position, self.gone, self.omissions)
        }

    @property
    def listed_reports(self) -> dict[int, HostReport]:
        """The reports of the hosts that have the drive now."""
        return {host: each for host, each in self.host_reports.items() if each.is_listed}

    @property
    def claims(self) -> Mapping[int, HostReport]:
        """Each host's report where several hosts have reported the drive, and else nothing."""
        return self.by_host if len(self.by_host) > 1 else {}

    @property
    def other_hosts(self) -> set[int]:
        """The numbers of the hosts that have the drive now, beside its home host."""
        return {host for host, each in self.by_host.items() if each.is_listed and host != self.host}


# By their ids.
Drives = dict[str, Drive]


def short_name(name: str | None, identity: str) -> str:
    """A drive's serial number or other identity, after its name if it has one: "backup A (Z0000001)"."""
    return f"{name} ({identity})" if name else identity
