"""Gives each drive its bay and its arrays, and the findings that the arrays have on it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import NamedTuple

from driveagent.agent.config.defaults import DriveOverride
from driveagent.agent.config.overrides import override_for
from driveagent.agent.state.drive import ArrayErrors, Drive
from driveagent.collector.reading import Reading
from driveagent.collector.reports.causes import NOT_READY, STOPPED, STOPPED_IN_USE
from driveagent.collector.topology.arrays.group import Group
from driveagent.collector.topology.arrays.membership import IN_SERVICE, THROWN_OUT, Membership, array_title
from driveagent.collector.topology.bays.location import Location
from driveagent.collector.topology.contents import Contents
from driveagent.model.verdict import Reason
from driveagent.support.clock import DAY
from driveagent.support.json_fields import NOTHING

# An array's errors count against a drive until it has had no more for this long.
ERRORS_COUNT_FOR = 7 * DAY


class Survey(NamedTuple):
    """What one look at the host found. The mappings are by drive id."""

    groups: Sequence[Group] = ()
    # A drive that is gone has what it last held.
    contents: Mapping[str, Contents] = NOTHING
    # The kernel's names of each drive that is there.
    disks: Mapping[str, Sequence[str]] = NOTHING
    locations: Mapping[str, Location] = NOTHING
    # The drives that the kernel shows, so that being in no group means being in no array.
    visible: Container[str] = ()
    # Why a drive that is in no group may be in an array all the same.
    doubts: Mapping[str, str] = NOTHING


def place(
    drives: Sequence[Drive], survey: Survey, overrides: Sequence[DriveOverride], now: float
) -> list[Drive]:
    """The drives with their bays, their arrays and the arrays' findings."""
    groups_of = defaultdict(list)
    for group in survey.groups:
        for drive_id in {each for member in group.members for each in member.drives}:
            groups_of[drive_id].append(group)
    return [
        drive if drive.hidden else _placed(drive, survey, groups_of[drive.id], overrides, now)
        for drive in drives
    ]


def with_use_known(reading: Reading, drive: str, survey: Survey) -> Reading:
    """The reading of a stopped drive, as that of a spare at rest or of a member that has stalled.

    sysfs alone cannot tell the two apart, as ZFS is no device's holder.
    """
    if reading.cause_code not in (NOT_READY.code, STOPPED.code, STOPPED_IN_USE.code):
        return reading
    states = {member.state for group in survey.groups for member in group.members if drive in member.drives}
    if states & {*IN_SERVICE, "rebuilding"}:
        return reading._replace(
            state=STOPPED_IN_USE.state, cause=STOPPED_IN_USE.text, cause_code=STOPPED_IN_USE.code
        )
    uses = survey.contents.get(drive, Contents()).uses
    is_spare = states == {"spare"} and not any(use.kind == "data" for use in uses)
    return (
        reading._replace(state=STOPPED.state, cause=STOPPED.text, cause_code=STOPPED.code)
        if is_spare
        else reading
    )


def _placed(
    drive: Drive, survey: Survey, groups: Sequence[Group], overrides: Sequence[DriveOverride], now: float
) -> Drive:
    """One drive with its bay, its arrays and their findings. `groups` are those that list it."""
    doubt = None if groups or drive.arrays == () else survey.doubts.get(drive.id)
    arrays: tuple[Membership, ...] | None = tuple(group.membership(drive.id) for group in groups)
    if not arrays and drive.absent_scans:
        arrays = drive.arrays and tuple(each._replace(state=None, redundancy=None) for each in drive.arrays)
    elif not arrays and (doubt or drive.id not in survey.visible):
        arrays = None
    drive = drive._replace(
        location=survey.locations.get(drive.id),
        arrays=arrays,
        unread_arrays=doubt,
    )
    io_errors, checksum_errors = _error_counts(drive.id, groups)
    drive = drive._replace(
        io_errors=_with_growth(drive.io_errors, io_errors, drive.is_leaving, now),
        checksum_errors=_with_growth(drive.checksum_errors, checksum_errors, drive.is_leaving, now),
    )
    # A drive that is gone has that as its finding, also if it has gone since this poll's scan.
    is_gone = drive.absent_scans or survey.contents.get(drive.id, Contents()).is_gone
    reasons = tuple(_findings(drive, () if drive.is_leaving or is_gone else groups))
    ignored = override_for(overrides, drive.identity).ignore if reasons else ()
    return drive._replace(array_reasons=tuple(reason for reason in reasons if reason.code not in ignored))


def _error_counts(drive: str, groups: Sequence[Group]) -> tuple[int | None, int | None]:
    """The I/O errors and the checksum errors that a drive's arrays have counted on it."""
    counted = [
        each.errors for group in groups for each in group.members if each.errors and drive in each.drives
    ]
    if not counted:
        return None, None
    return sum(each[0] + each[1] for each in counted), sum(each[2] for each in counted)


def _with_growth(
    before: ArrayErrors | None, count: int | None, is_leaving: bool, now: float
) -> ArrayErrors | None:
    """The record of an error count after this poll.

    The first count may be years old, and pulling a drive makes errors of its own. Neither is growth.
    """
    if before is None:
        return None if count is None else ArrayErrors(count)
    if before.grew is not None and abs(now - before.grew) >= ERRORS_COUNT_FOR:
        before = ArrayErrors(before.total)
    if count is None:
        return before
    # A count that has fallen was cleared, or began anew at an import.
    growth = count - before.total if count >= before.total else count
    if not growth or is_leaving:
        return before._replace(total=count)
    return ArrayErrors(count, before.growth + growth, now)


def _findings(drive: Drive, groups: Sequence[Group]) -> Iterator[Reason]:
    """What its arrays have against a drive."""
    for group in groups:
        title, state = array_title(group.type, group.name), group.membership(drive.id).member_state
        flaws = {member.flaw for member in group.members_on(drive.id)}
        if state in THROWN_OUT:
            yield Reason("array_dropped", f"the {title} has thrown it out ({state})", "warning")
        elif state == "offline":
            yield Reason("array_offline", f"it has been taken offline in the {title}", "watch")
        elif "too_many_errors" in flaws:
            yield Reason("array_degraded", f"the {title} calls it degraded, for too many errors", "warning")
        elif "write_errors" in flaws:
            yield Reason("array_degraded", f"the {title} has had write errors on it", "warning")
        # Neither need be the drive's fault: md hands its bad-block list on to a new member.
        elif "bad_blocks" in flaws:
            yield Reason("array_incomplete", f"the {title} lists bad blocks on it", "watch")
        elif "missed_writes" in flaws:
            yield Reason("array_incomplete", f"it has missed writes of the {title}; scrub that", "watch")
    counting = (
        array_title(each.type, each.name) for each in drive.arrays or () if each.type in ("zfs", "btrfs")
    )
    witness = next(counting, "array")
    if drive.io_errors and (growth := drive.io_errors.growth):
        text = f"the {witness} counted {growth:,} new read or write error{'s' * (growth > 1)} on it"
        yield Reason("array_errors", text, "warning")
    elif drive.checksum_errors and (growth := drive.checksum_errors.growth):
        text = f"the {witness} counted {growth:,} new checksum error{'s' * (growth > 1)} on it"
        yield Reason("array_checksums", f"{text}; the cable or the memory may be the cause", "watch")
