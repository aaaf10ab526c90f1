"""Tells which known drive each reading belongs to, so that history follows the drive and not its path."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Container, Hashable, Sequence
from itertools import count
from typing import NamedTuple

from driveagent.agent.state.drive import SECOND_LOOK, Drive, not_seen, seen
from driveagent.collector.identity import is_real_serial
from driveagent.collector.reading import Identity, Poll, Reading
from driveagent.collector.reports.causes import LOST_SMART, OFFLINE
from driveagent.collector.reports.error_log import with_running_counts
from driveagent.collector.reports.fallback_identity import collapse_sign
from driveagent.collector.settings import DeviceRule
from driveagent.collector.smartctl.devices import is_excluded
from driveagent.model.judge import EVIDENCE


class Tracked(NamedTuple):
    """A drive as this poll left it, with its reading."""

    drive: Drive
    # Only where the drive was read in this poll.
    reading: Reading | None = None


class ExtraPoll(NamedTuple):
    """What sets a poll between two scheduled ones apart."""

    # The ids of the drives that an event or an order has named.
    concerned: Container[str]
    # The labels at which a drive is still there, and was not read.
    left: Container[str] = ()


def track(
    known: Collection[Drive],
    poll: Poll,
    rules: Sequence[DeviceRule],
    now: float,
    extra: ExtraPoll | None = None,
) -> list[Tracked]:
    """Match a poll's readings to the known drives, and update each drive's state.

    The result has one entry for each reading, in order, and then the other drives that are still expected.
    """
    left = {each.id for each in known if extra and each.source in extra.left and not each.absent_scans}
    matches = _match([drive for drive in known if drive.id not in left], poll.readings)
    unmatched = {drive.id: drive for drive in known}
    taken = {drive.id for drive in known if drive.last_read is not None} | {
        each.id for each in matches.values()
    }
    tracked = []
    for index, reading in enumerate(poll.readings):
        drive = matches.get(index)
        if drive:
            del unmatched[drive.id]
            reading = _keeping_unread_evidence(drive, _keeping_true_identity(drive, reading))
            if drive.last_read is not None:
                reading = with_running_counts(reading, drive.signals)
        is_read = reading.state == "active"
        # An id made before the first reading is only a guess, from a path or from sysfs.
        if drive and is_read and drive.last_read is None:
            taken.remove(drive.id)
            drive = None
        if drive is None:
            drive = Drive(_new_id(reading, taken), reading.identity, reading.source, now, {})
            taken.add(drive.id)
            unmatched.pop(drive.id, None)
        found = seen(drive, reading, now)
        tracked.append(Tracked(_uncounted(found, drive) if extra else found, reading if is_read else None))
    for drive in unmatched.values():
        if drive.hidden or is_excluded(rules, drive.source):
            tracked.append(Tracked(drive._replace(hidden=True)))
        elif extra and (drive.id in left or not _absence_counts(drive, extra, now)):
            tracked.append(Tracked(drive))
        elif poll.scan_error or _is_worth_missing(drive):
            tracked.append(Tracked(not_seen(drive, poll.scan_error, now)))
    return tracked


def _absence_counts(drive: Drive, extra: ExtraPoll, now: float) -> bool:
    """Whether an extra poll counts a drive's absence: when it is new, or at the second look at that drive.

    So the arrival of one drive says nothing of another that is still spinning up after a boot.
    """
    if not drive.absent_scans:
        return True
    is_due = abs(now - (drive.trouble_since or 0)) >= SECOND_LOOK
    return drive.id in extra.concerned and drive.state != "missing" and is_due


def _uncounted(found: Drive, before: Drive) -> Drive:
    """A drive after an extra poll, whose failed read does not count, as a link's reset may cause that.

    It counts where the kernel has given the drive up.
    """
    if not found.failed_polls or found.cause_code == OFFLINE.code:
        return found
    # A drive that was missing, and is back but does not answer, is still lost.
    return found if before.is_lost else found._replace(failed_polls=found.failed_polls - 1)


def _keeping_true_identity(drive: Drive, reading: Reading) -> Reading:
    """Keep the known model and size in a reading from a failed controller, which reports false ones."""
    if drive.hidden or drive.last_read is None or not reading.identity.model:
        return reading
    # smartctl leaves out a capacity of 0, and an ATA drive that was read has always stated one.
    is_stated = reading.state == "active" and reading.identity.protocol == "ata"
    capacity = reading.identity.capacity_bytes or (0 if is_stated else None)
    sign = reading.health.fallback or collapse_sign(drive.identity.capacity_bytes, capacity)
    if not sign:
        return reading
    identity = drive.identity._replace(firmware=reading.identity.firmware)
    return reading._replace(
        state="active",
        cause=None,
        cause_code=None,
        identity=identity,
        health=reading.health._replace(fallback=sign),
    )


def _keeping_unread_evidence(drive: Drive, reading: Reading) -> Reading:
    """Carry a drive's earlier bad signs into a partial reading, as what could not be read has not cleared."""
    if drive.hidden or not reading.is_partial:
        return reading
    lost_counters = drive.signals.keys() & EVIDENCE and not reading.signals.keys() & EVIDENCE
    if lost_counters and not reading.health.is_alarming:
        return reading._replace(state="unreadable", cause=LOST_SMART.text, cause_code=LOST_SMART.code)
    if "self_tests" in reading.raw:
        return reading
    # A milder reason with this code did not come from the log, and is given anew if it still holds.
    logged = (each for each in drive.judged.reasons if each.level == "critical")
    failure = next((each.text for each in logged if each.code == "self_test_failed"), None)
    return reading._replace(health=reading.health._replace(failed_self_test=failure))


def _is_worth_missing(drive: Drive) -> bool:
    """Whether to track a drive's absence. Virtual disks, and paths that never named a drive, are dropped."""
    return drive.last_read is not None or (drive.state != "unsupported" and bool(_serial(drive.identity)))


def _serial(identity: Identity) -> str | None:
    """Return the serial number, unless it is absent or a placeholder."""
    return identity.serial if identity.serial and is_real_serial(identity.serial) else None


def _new_id(reading: Reading, taken: Container[str]) -> str:
    """Make an unused id from the model and the serial number, as Ceph does, or from the path without one."""
    parts = (reading.identity.model, _serial(reading.identity) or reading.source)
    base = "_".join(re.sub(r"[^A-Za-z0-9.-]+", "_", part).strip("_")[:80] for part in parts if part)
    candidates = (base if number == 1 else f"{base}_{number}" for number in count(1))
    return next(candidate for candidate in candidates if candidate not in taken)


# What a reading and a drive must share to be one, from the best evidence to the weakest. Masked or
# invented serials, and WWNs that several drives share, are why a serial or a WWN alone is not the key.
_KEYS: tuple[Callable[[Identity, str], tuple[Hashable, ...]], ...] = (
    lambda identity, source: (_serial(identity), identity.wwn or "", source),
    lambda identity, source: (_serial(identity), identity.wwn),
    lambda identity, source: (_serial(identity), source),
    lambda identity, source: (_serial(identity),),
    lambda identity, source: (identity.wwn, identity.serial or ""),
    lambda identity, source: (source,),
)


def _match(known: Collection[Drive], readings: Sequence[Reading]) -> dict[int, Drive]:
    """Find the known drive for each reading, by the reading's index. No drive is matched twice."""
    matches: dict[int, Drive] = {}
    # Of several drives that were last at one path, the one still there comes first.
    free = {drive.id: drive for drive in sorted(known, key=lambda drive: (drive.hidden, drive.absent_scans))}
    for key_of in _KEYS:
        candidates = defaultdict(list)
        for drive in free.values():
            candidates[key_of(drive.identity, drive.source)].append(drive)
        for index, reading in enumerate(readings):
            if index in matches or None in (key := key_of(reading.identity, reading.source)):
                continue
            for drive in candidates[key]:
                if drive.id in free and _can_be_same_drive(drive, reading):
                    matches[index] = free.pop(drive.id)
                    break
    return matches


def _can_be_same_drive(drive: Drive, reading: Reading) -> bool:
    """Whether a reading's serial number and model allow it to be of this drive."""
    ours, theirs = _serial(drive.identity), _serial(reading.identity)
    if reading.health.fallback and not drive.hidden:
        return ours == theirs or drive.source == reading.source
    if reading.state == "active" and drive.last_read is not None:
        return ours == theirs and _is_same_model(drive.identity.model, reading.identity.model)
    if ours and theirs:
        # sysfs shows a USB bridge's serial, not that of the drive behind it.
        return ours == theirs or (reading.removable and drive.removable)
    # With only a path to go by, a forgotten drive must not come back as its successor.
    return not drive.hidden and _is_same_model(drive.identity.model, reading.identity.model)


def _is_same_model(one: str | None, other: str | None) -> bool:
    """Whether two model names can mean one model. Bridges and sysfs cut a name short, or drop its vendor."""
    short, long = sorted((re.sub(r"[\W_]", "", name or "").lower() for name in (one, other)), key=len)
    return short in long
