"""The drives behind a RAID controller's volumes. The scan lists MegaRAID's, and HP's must be asked for."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

from driveagent.collector.reading import Device, Reading
from driveagent.collector.reports import causes

# A Smart Array numbers its drives from 0, and enclosures among them. The search ends at a gap this wide.
GAP = 4
MOST_MEMBERS = 128
_HP_VOLUME = re.compile(r"(HPE? +)?LOGICAL VOLUME", re.IGNORECASE)
_VOLUME = re.compile(r"logical volume|\bperc\b|\bmr\d", re.IGNORECASE)
_ABSENT = (causes.OFFLINE.code, causes.NO_DEVICE.code)


def is_volume(reading: Reading) -> bool:
    """Whether the device is a RAID volume with drives behind it that smartctl could reach."""
    return reading.state == "unsupported" and (
        reading.cause_code == causes.NEEDS_MEMBERS.code or bool(_VOLUME.search(reading.identity.model or ""))
    )


def is_hp_volume(reading: Reading) -> bool:
    return reading.state == "unsupported" and bool(_HP_VOLUME.match(reading.identity.model or ""))


def find_hp_members(
    path: str, known: Collection[str], read: Callable[[Sequence[Device]], Mapping[str, Reading]]
) -> list[str]:
    """Probes `cciss,0`, `cciss,1` and so on, and returns the labels of the drives behind an HP volume.

    `known` has the labels from earlier polls. `read` may skip excluded devices.
    """
    devices = [Device(path, f"cciss,{number}") for number in range(MOST_MEMBERS)]
    readings: dict[str, Reading] = {}

    def count(is_there: Callable[[str], bool]) -> int:
        """One more than the highest member number that has a drive."""
        return max((number + 1 for number, each in enumerate(devices) if is_there(each.label)), default=0)

    def is_there(label: str) -> bool:
        """Whether this member answered now, or is known from an earlier poll."""
        reading = readings.get(label)
        # A wrapper that drops `-d` answers every number with the volume itself.
        return label in known or bool(reading and reading.state != "unreadable" and not is_volume(reading))

    asked = 0
    while asked < (end := min(count(is_there) + GAP, MOST_MEMBERS)):
        readings.update(read(devices[asked:end]))
        asked = end
    # An unreadable member counts as a drive only if a higher number has one too.
    return list(_drives(readings, (device.label for device in devices[: count(is_there)])))


def _drives(readings: Mapping[str, Reading], labels: Iterable[str]) -> Iterable[str]:
    """The labels that were read, without empty numbers and enclosures."""
    for label in labels:
        if label in readings and readings[label].cause_code not in (*_ABSENT, causes.NOT_A_DRIVE.code):
            yield label
