"""Links a drive that has gone to the new one in its bay."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from driveagent.server.core.batch import Event
from driveagent.server.core.drive import Drive, Drives, short_name
from driveagent.server.core.log_entry import LogEntry, Signature, target_of
from driveagent.server.core.sender import Sender
from driveagent.support.clock import DAY

# A bay that is filled again later than this was not a swap.
LONGEST_GAP = 90 * DAY


def stated_successors(events: Iterable[Event], drives: Drives) -> dict[str, str]:
    """The ids of the unlinked drives that the host calls successors, by its id for each one's predecessor."""
    return {
        event.replaces: event.report.id
        for event in events
        if event.report and event.replaces and not drives[event.report.id].predecessor
    }


def has_come_or_gone(before: Drives, after: Drives, host: int) -> bool:
    """Whether any drive has arrived at this host or left it."""
    pairs = ((before[key], drive) for key, drive in after.items() if drive.host == host)
    return any(old.is_new or old.host != host or _has_left(old) != _has_left(new) for old, new in pairs)


def link_successors(
    drives: Drives, stated: Mapping[str, str], sender: Sender
) -> tuple[Drives, list[LogEntry]]:
    """Links each drive that has left the sender to its successor. Returns the drives, and log entries."""
    after, entries = dict(drives), []
    vacated = [each for each in drives.values() if each.host == sender.number and _has_left(each)]
    for old in sorted(vacated, key=lambda drive: -(drive.report.last_read or 0)):
        if old.successor:
            continue
        new = after.get(stated.get(old.report.local_id, "")) or next(
            (each for each in after.values() if each.host == sender.number and _took_its_bay(each, old)), None
        )
        if new and new.host == sender.number:
            after[new.id] = new._replace(predecessor=old.number)
            after[old.id] = after[old.id]._replace(successor=new.number)
            signature = Signature(None, None, sender.now)
            entries.append(
                LogEntry(
                    "replaced",
                    target_of(old),
                    signature,
                    short_name(new.report.name, new.report.serial or new.id),
                )
            )
    return after, entries


def _has_left(drive: Drive) -> bool:
    """Whether the drive is missing, or off its host's list."""
    return drive.gone or drive.report.state == "missing"


def _took_its_bay(new: Drive, old: Drive) -> bool:
    """Whether the new drive sits where the old one sat. Without bays, the device path stands in for one."""
    if new.predecessor or new.gone or new.report.is_absent or new.report.serial == old.report.serial:
        return False
    gap = (new.arrived or 0) - (old.report.last_read or old.position.time)
    if new.report.bay and old.report.bay:
        return new.report.bay == old.report.bay and gap < LONGEST_GAP
    # Paths shift, so it must also have come when the old one was last read, or after.
    is_newer = new.arrived is not None and new.arrived > (old.arrived or 0)
    has_its_path = new.report.source is not None and new.report.source == old.report.source
    return has_its_path and is_newer and 0 <= gap < LONGEST_GAP
