"""What the agent knows of one drive, and the level that follows from its verdict and its state."""

from __future__ import annotations

from typing import Literal, NamedTuple

from driveagent.agent.state.replacement import Replacement
from driveagent.collector.identity import is_real_serial
from driveagent.collector.reading import SCAN_FAILED, Identity, Reading, ReadState
from driveagent.collector.reports.causes import SET_UP_FAULTS, UNWATCHED
from driveagent.collector.signals import Signals
from driveagent.collector.topology.arrays.membership import CONSEQUENCES, Consequence, Membership
from driveagent.collector.topology.bays.location import Location
from driveagent.model.swap import Pull
from driveagent.model.verdict import Reason, Verdict, is_alarming, severity, worst
from driveagent.model.vote import Hold
from driveagent.model.wording import plural
from driveagent.support.clock import DAY, HOUR

UNREADABLE_POLLS = 3
ABSENT_SCANS = 2
# An extra poll calls a drive missing only after so many seconds, as one whose link was reset is back by then.
SECOND_LOOK = 25
# Three hourly polls, which come a little early or late.
LASTING_HEAT = 1.75 * HOUR
# After this long, the last reading of a drive at rest no longer vouches for it. One that is asleep is woken
# well before, unless the config forbids that, but nothing of ours starts one that is stopped.
STOPPED_TRUST, ASLEEP_TRUST = 7 * DAY, 30 * DAY


class ArrayErrors(NamedTuple):
    """What ZFS or btrfs has counted on a drive: in all, and lately, with the time of the last."""

    total: int
    growth: int = 0
    grew: float | None = None


class Drive(NamedTuple):
    """A drive as the state stores it from poll to poll."""

    id: str
    identity: Identity
    source: str
    first_seen: float
    signals: Signals
    other_sources: tuple[str, ...] = ()
    removable: bool = False
    state: ReadState | Literal["missing"] = "active"
    # Why it gave no health data, in words and as the code of a `Cause`.
    cause: str | None = None
    cause_code: str | None = None
    notes: tuple[str, ...] = ()
    # When it was last read, and what was made of that reading.
    last_read: float | None = None
    judged: Verdict = Verdict()
    hold: Hold = Hold()
    # Since when, and for how many polls in a row, it could not be read or was not there.
    trouble_since: float | None = None
    failed_polls: int = 0
    absent_scans: int = 0
    # Forgotten or excluded. Its history stays for a while, in case it returns.
    hidden: bool = False
    # Asleep or stopped for so long that its last reading says too little.
    is_overdue: bool = False
    # Since when every reading has been over its temperature limit.
    hot_since: float | None = None
    # The last of those readings that was not from an extra poll.
    hot_until: float | None = None
    location: Location | None = None
    # None where the host cannot tell. `unread_arrays` then has the cause, if that is a failed read.
    arrays: tuple[Membership, ...] | None = None
    unread_arrays: str | None = None
    pull: Pull = Pull()
    # What its loss would mean for all that it holds outside arrays.
    own_consequence: Consequence = "none"
    io_errors: ArrayErrors | None = None
    checksum_errors: ArrayErrors | None = None
    array_reasons: tuple[Reason, ...] = ()
    replacement: Replacement | None = None
    # The ids of the drives before it and after it in its bay.
    replaces: str | None = None
    replaced_by: str | None = None
    # What the user calls it, under `drives:` in the config.
    name: str | None = None

    @property
    def title(self) -> str:
        """How a sentence refers to it: by its name, path, model and serial number."""
        known = " ".join(filter(None, (self.identity.model, self.identity.serial)))
        place = f"{self.name} at {self.source}" if self.name else self.source
        return f"{place} ({known})" if known else place

    @property
    def is_lost(self) -> bool:
        """Whether it has been gone or unreadable for long enough to tell someone."""
        if self.is_leaving:
            return False
        if self.state == "missing":
            return not self.removable
        return self.failed_polls >= UNREADABLE_POLLS and (
            self.last_read is not None or not self.is_misconfigured
        )

    @property
    def is_leaving(self) -> bool:
        """Whether an operator has said that it will be pulled."""
        return self.replacement is not None and self.replacement.finished is None

    @property
    def faults(self) -> list[Reason]:
        """Its alarming reasons that a new drive would fix."""
        reasons = (each for each in self.verdict.reasons if is_alarming(each.level))
        excused = "unreadable" if self.is_misconfigured else None
        return [each for each in reasons if each.culprit == "drive" and each.code != excused]

    @property
    def is_failing(self) -> bool:
        """Whether it has a fault that a new drive would fix, or had one when its swap began."""
        return bool(self.faults or (self.replacement and self.replacement.was_failing))

    @property
    def consequence(self) -> Consequence:
        """What its loss would mean: the gravest of CONSEQUENCES that holds for any of its uses."""
        found = [self.own_consequence, *(each.consequence for each in self.arrays or ())]
        if self.arrays is None:
            found.append("unknown")
        return min(found, key=CONSEQUENCES.index)

    @property
    def is_misconfigured(self) -> bool:
        """Whether it is unreadable for a fault in our own set-up, which says nothing about the drive."""
        return self.state == "unreadable" and self.cause_code in SET_UP_FAULTS

    @property
    def handle(self) -> str:
        """Its name in a command: the serial number, or else the id."""
        return (
            self.identity.serial if self.identity.serial and is_real_serial(self.identity.serial) else self.id
        )

    @property
    def is_unwatched(self) -> bool:
        """Whether it is a real drive, or a volume of them, that smartctl cannot reach as it is set up."""
        return self.state == "unsupported" and self.cause_code in UNWATCHED

    @property
    def verdict(self) -> Verdict:
        """The last reading's verdict, made worse by what has happened since, and by what its arrays say."""
        own = self._own_verdict()
        if not self.array_reasons:
            return own
        return own._replace(
            level=worst([own.level, *(reason.level for reason in self.array_reasons)]),
            reasons=tuple(
                sorted((*own.reasons, *self.array_reasons), key=lambda each: -severity(each.level))
            ),
        )

    def _own_verdict(self) -> Verdict:
        """The last reading's verdict, made worse where the drive has not been read since."""
        if self.state == "active":
            unexplained = self.judged.level == "unknown"
            reason = Reason(
                "no_evidence", "the report has no health verdict and no error counters", "unknown"
            )
            return self.judged._replace(reasons=(reason,)) if unexplained else self._with_lasting_heat()
        reason = self._state_reason()
        # A removable drive that is gone needs no replacing, whatever its last reading said.
        judged = Verdict() if self.state == "missing" and self.removable else self._with_lasting_heat()
        level = worst([judged.level, reason.level])
        # `ok` needs evidence, which a drive that fails to answer does not give.
        is_vouched_for = self.state == "asleep" and not self.is_overdue
        return judged._replace(
            level="unknown" if level == "ok" and not is_vouched_for else level,
            reasons=tuple(sorted((reason, *judged.reasons), key=lambda each: -severity(each.level))),
        )

    def _with_lasting_heat(self) -> Verdict:
        """The last reading's verdict, with heat raised to a warning where it has lasted."""
        until = self.hot_until or self.last_read or 0
        if self.hot_since is None or (seconds := until - self.hot_since) < LASTING_HEAT:
            return self.judged
        span = f" for {plural(round(seconds / HOUR), 'hour')};"
        reasons = [
            Reason("heat", reason.text.replace(";", span, 1), "warning") if reason.code == "heat" else reason
            for reason in self.judged.reasons
        ]
        return self.judged._replace(
            level=worst([self.judged.level, "warning"]),
            reasons=tuple(sorted(reasons, key=lambda each: -severity(each.level))),
        )

    def _state_reason(self) -> Reason:
        """The reason that says why the last poll did not read it."""
        if self.state == "missing" and self.removable:
            return Reason("missing", "unplugged", "watch")
        if self.is_leaving and self.absent_scans:
            return Reason("pulled", "not there, as expected", "unknown")
        if self.state == "missing":
            checks = "check its bay, its cables and the kernel's log"
            text = f"missing; {checks}. If you removed it, run `driveagentctl forget`"
            return Reason("missing", text, "critical")
        if self.state == "asleep":
            text = self.cause or "asleep"
            if self.is_overdue or not self.last_read:
                text += ", and not read for too long" if self.last_read else ", and not yet read"
                text += "; start it with `sg_start DEVICE` to have it read" if self.cause else ""
            return Reason("asleep", text, "unknown")
        if self.is_lost:
            return Reason("unreadable", f"unreadable for {self.failed_polls} polls: {self.cause}", "warning")
        return Reason(self.state, f"{self.state}: {self.cause}" if self.cause else self.state, "unknown")


def seen(drive: Drive, reading: Reading, now: float) -> Drive:
    """The drive after a poll that found it, whether or not it could be read."""
    if drive.state == "missing" and not drive.removable:
        # One that is back but does not answer is still lost, and its alert must not resolve.
        drive = drive._replace(failed_polls=drive.failed_polls + drive.absent_scans)
    drive = drive._replace(
        source=reading.source,
        other_sources=reading.other_sources,
        removable=reading.removable or (drive.removable and reading.state != "active"),
        state=reading.state,
        cause=reading.cause,
        cause_code=reading.cause_code,
        absent_scans=0,
        hidden=False,
        is_overdue=reading.state == "asleep"
        and now - (drive.last_read or now) >= (STOPPED_TRUST if reading.cause else ASLEEP_TRUST),
    )
    if reading.state == "active":
        drive = drive._replace(signals=reading.signals, notes=reading.notes, last_read=now)
    if reading.state == "asleep":
        drive = drive._replace(hot_since=None)
    if reading.state == "active" or drive.last_read is None:
        drive = drive._replace(identity=reading.identity)
    # A drive that once gave SMART data and now gives none has not turned virtual.
    if reading.state == "unreadable" or (reading.state == "unsupported" and drive.last_read is not None):
        return _unreadable(drive, reading.cause, reading.cause_code, now)
    return drive._replace(trouble_since=None, failed_polls=0)


def not_seen(drive: Drive, scan_error: str | None, now: float) -> Drive:
    """The drive after a poll that did not find it. A failed scan proves no absence."""
    if scan_error:
        return (
            drive
            if drive.state in ("missing", "unsupported")
            else _unreadable(drive, scan_error, SCAN_FAILED, now)
        )
    if drive.absent_scans == 0:
        drive = drive._replace(trouble_since=now)
    drive = drive._replace(absent_scans=drive.absent_scans + 1, cause_code=None)
    if drive.absent_scans >= ABSENT_SCANS:
        return drive._replace(state="missing", cause=None, hot_since=None)
    return drive._replace(state="unreadable", cause="not found in the last scan")


def _unreadable(drive: Drive, cause: str | None, code: str | None, now: float) -> Drive:
    """The drive after one more poll that could not read it."""
    since = now if drive.trouble_since is None else drive.trouble_since
    drive = drive._replace(
        state="unreadable",
        cause=cause,
        cause_code=code,
        trouble_since=since,
        failed_polls=drive.failed_polls + 1,
    )
    return drive._replace(hot_since=None) if drive.is_lost else drive
