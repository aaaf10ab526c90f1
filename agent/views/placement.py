"""A drive's name, bay, arrays and swap, in words."""

from __future__ import annotations

from collections.abc import Iterator

from driveagent.agent.state.drive import Drive
from driveagent.collector.topology.arrays.membership import describe
from driveagent.support.clock import local_time


def name_cell(drive: Drive) -> str:
    return drive.name or ""


def bay_cell(drive: Drive) -> str:
    return (drive.location and drive.location.label) or ""


def array_cell(drive: Drive) -> str:
    """A drive's first array for a table, with how many more it has, and any state other than `online`."""
    if not (arrays := drive.arrays):
        return ""
    first = next((each for each in arrays if each.state not in (None, "online")), arrays[0])
    remark = first.role if first.role != "data" else first.state if first.state != "online" else None
    more = len({(each.type, each.name) for each in arrays}) - 1
    return first.name + (f" +{more}" if more else "") + (f" ({remark})" if remark else "")


def whereabouts(drive: Drive) -> Iterator[str]:
    """The sentences that say where to find a drive."""
    location, verb = drive.location, "was" if drive.absent_scans else "is"
    by_path = location and location.by_path and f"/dev/disk/by-path/{location.by_path}"
    if location and location.label:
        yield f"It {verb} in {location.label}" + (f", at {by_path}" if by_path else ".")
        if location.is_shared:
            yield "Another drive reports the same bay, so go by the LED or the serial number."
    else:
        yield "Its bay is not known" + (
            f". It {verb} at {by_path}" if by_path else ": go by its serial number."
        )


def placement_facts(drive: Drive) -> Iterator[tuple[str, str | None]]:
    """The rows of `show` on a drive's bay, its arrays, its pull and its swap."""
    if location := drive.location:
        parts = (
            location.enclosure and f"enclosure {location.enclosure}",
            location.slot and f"slot {location.slot}",
        )
        yield "bay", location.label and f"{location.label} ({', '.join(filter(None, parts))})"
        yield "by-path", location.by_path
    yield "arrays", "none" if drive.arrays == () else "\n".join(map(describe, drive.arrays or ()))
    yield "arrays", drive.unread_arrays and f"unknown: {drive.unread_arrays}"
    yield "pull", "\n".join((drive.pull.heading, *drive.pull.reasons))
    if (swap := drive.replacement) and swap.is_planned:
        period = f"since {local_time(swap.started)}, until {local_time(swap.expires)}"
        yield "being replaced", f"{period} {swap.note or ''}".strip()
    yield "replaces", drive.replaces
